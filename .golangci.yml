version: "2"
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocritic, lll, misspell, nolintlint, unconvert, unparam, usestdlibvars, wastedassign]
  settings:
    staticcheck:
      dot-import-whitelist: [graphconductor/conductor/internal/enginetest, graphconductor/conductor/internal/enginetest/layertest]
    lll:
      line-length: 120
      tab-width: 1
    # The directions in which packages may import each other. CONTRIBUTING.md draws them. In each rule the
    # longest matching prefix decides, and packages from other modules are always allowed.
    depguard:
      rules:
        base:
          list-mode: lax
          files: ["**/internal/base/**", "!$test"]
          allow: [graphconductor/internal/base/]
          deny: [{pkg: graphconductor/, desc: base imports nothing else of this project}]
        embedded-files:
          list-mode: lax
          files: ["${base-path}/schemas/*", "${base-path}/migrations/*", "${base-path}/skills/*", "!$test"]
          allow: [graphconductor/internal/base/]
          deny: [{pkg: graphconductor/, desc: "schemas, migrations and skills import only base"}]
        spec:
          list-mode: lax
          files: ["**/internal/spec/**", "!$test"]
          allow: [graphconductor/internal/base/, graphconductor/internal/spec/, graphconductor/schemas]
          deny: [{pkg: graphconductor/, desc: spec imports only base and schemas}]
        engine:
          list-mode: lax
          files: ["${base-path}/conductor/**", "!**/enginetest/**", "!$test"]
          allow:
            - graphconductor/conductor
            - graphconductor/internal/base/
            - graphconductor/internal/spec/
            - graphconductor/migrations
            - graphconductor/schemas
          deny: [{pkg: graphconductor/, desc: "the engine imports only base, spec, schemas and migrations"}]
        engine-without-layers:
          list-mode: lax
          files: ["${base-path}/conductor/*", "${base-path}/conductor/internal/**", "!**/enginetest/**", "!$test"]
          deny:
            - {pkg: graphconductor/conductor/runs, desc: the layers import the engine and not the other way round}
            - {pkg: graphconductor/conductor/workflows, desc: the layers import the engine and not the other way round}
        pure-core:
          list-mode: lax
          files: ["**/conductor/internal/{model,admit,decide}/*", "!$test"]
          allow: [graphconductor/conductor/internal/admit, graphconductor/conductor/internal/model]
          deny:
            - {pkg: graphconductor/conductor, desc: "model, admit and decide do no I/O"}
            - {pkg: database/sql, desc: "model, admit and decide do no I/O"}
            - {pkg: net/http, desc: "model, admit and decide do no I/O"}
            - {pkg: os, desc: "model, admit and decide do no I/O"}
        adapters:
          list-mode: lax
          files: ["**/internal/{graphio,memory,present}/**", "!$test"]
          deny:
            - {pkg: graphconductor/tools, desc: "graphio, memory and present are below the tools"}
            - {pkg: graphconductor/resources, desc: "graphio, memory and present are below the resources"}
            - {pkg: graphconductor/internal/console, desc: "graphio, memory and present are below the console"}
        below-server:
          list-mode: lax
          files:
            - "${base-path}/{tools,resources}/*"
            - "**/internal/{graphio,memory,present}/**"
            - "!$test"
          deny: [{pkg: graphconductor/internal/server/, desc: only cmd and cli import the servers}]
        console:
          list-mode: lax
          files: ["**/internal/console/**", "!$test"]
          allow: [graphconductor/internal/server/web]
          deny: [{pkg: graphconductor/internal/server/, desc: the server mounts the console and shares only web with it}]
        below-cli:
          list-mode: lax
          files: ["${base-path}/{tools,resources}/*", "**/internal/{graphio,memory,present,console,server}/**", "!$test"]
          deny: [{pkg: graphconductor/internal/cli/, desc: only cmd imports cli}]
        product:
          list-mode: lax
          files: ["$all", "!**/internal/{test,release}/**", "!**/enginetest/**", "!$test"]
          deny:
            - {pkg: graphconductor/internal/test/, desc: only tests import the test harnesses}
            - {pkg: graphconductor/conductor/internal/enginetest, desc: only tests import the test harnesses}
            - {pkg: graphconductor/internal/release/, desc: the product does not import its release tools}
  exclusions:
    presets: [std-error-handling]
    rules:
      # These test helpers assert, and return the refusal only for callers that want to look further.
      - path: _test\.go
        linters: [errcheck]
        source: ([rR]equireStatus|[rR]efused|[cC]onflicts?\w*)\(
      # A struct tag cannot be wrapped.
      - linters: [lll]
        source: '`(json|jsonschema\w*):"'
      # These names are deprecated only for other programs.
      - linters: [staticcheck]
        text: "SA1019: .* exists for the built-in servers"
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [graphconductor]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
