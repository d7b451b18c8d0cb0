version: "2"
linters:
  default: standard
  enable: [bodyclose, copyloopvar, errorlint, gocritic, misspell, nolintlint, unconvert, unparam, usestdlibvars, wastedassign]
  exclusions:
    presets: [std-error-handling]
    rules:
      # These test helpers assert, and return the refusal only for callers that want to look further.
      - path: _test\.go
        linters: [errcheck]
        source: (requireStatus|[rR]efused|[cC]onflicts?\w*)\(
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [graphconductor]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
