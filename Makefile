BINARY := bin/graph-conductor
# The race detector needs a C compiler; the binary itself does not. Its pointer checks are off in
# SQLite's translated C, which they slow down many times over.
RACE := $(shell command -v $$(go env CC) >/dev/null 2>&1 && [ "$$(go env CGO_ENABLED)" = 1 ] && echo -race -gcflags=modernc.org/...=-d=checkptr=0)
LINTER := bin/golangci-lint-v2.15.0
PYTHON ?= python3
HAS_PYTHON = $(shell $(PYTHON) -c 'import ensurepip, sys; print("yes" * (sys.version_info >= (3, 11)))' 2>/dev/null)

.PHONY: build demo test servers stack install dist lint interop flowsint flowsint-compat torture peers bench soak

build:
	CGO_ENABLED=0 go build -trimpath -o $(BINARY) ./cmd/graph-conductor

demo: build
	$(BINARY) demo

# -count=1, because go's test cache cannot see the binary that some tests start.
# The TestLarge tests are built only without the race detector, under which they take many minutes.
test: servers
	go test $(RACE) -count=1 -timeout 45m ./...
	$(if $(RACE),go test -count=1 -run ^TestLarge ./internal/graphio ./internal/test/e2e)
	$(if $(HAS_PYTHON),$(MAKE) flowsint,@echo "The Python package is not tested: that needs Python 3.11 or newer, with venv.")

# The real PostgreSQL, Redis and Neo4j that the tests start.
servers:
	@sh internal/test/testservers/install-debian.sh
	@go run ./internal/test/testservers/stack -prepare

stack: servers
	@go build -o bin/stack ./internal/test/testservers/stack
	@bin/stack

install:
	CGO_ENABLED=0 go install -trimpath ./cmd/graph-conductor
	@echo "Installed in $$(go list -f '{{.Target}}' ./cmd/graph-conductor)"

# TARGETS="linux/amd64 darwin/arm64" builds only those.
dist:
	rm -rf dist
	go run ./internal/release/dist -targets "$(TARGETS)"

lint: $(LINTER)
	go vet ./...
	$(LINTER) run ./...

$(LINTER):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(@:bin/golangci-lint-%=%)
	mv bin/golangci-lint $@

interop: build internal/test/interop/node_modules/.package-lock.json
	cd internal/test/interop && GRAPH_CONDUCTOR_BINARY="$(CURDIR)/$(BINARY)" npm test

internal/test/interop/node_modules/.package-lock.json: internal/test/interop/package-lock.json
	cd internal/test/interop && npm ci --include=dev --include=optional --ignore-scripts --no-audit --no-fund --loglevel=error

# The Python package for Flowsint, installed as a user would and tested against a real conductor.
flowsint: export PATH := $(CURDIR)/bin/flowsint-venv/bin:$(PATH)
flowsint: build bin/flowsint-venv/installed
	cd examples/flowsint && ruff check . && ruff format --check . && mypy
	cd examples/flowsint && GRAPH_CONDUCTOR_BINARY="$(CURDIR)/$(BINARY)" pytest -q

bin/flowsint-venv/installed: $(addprefix examples/flowsint/,tests/requirements.txt pyproject.toml) $(wildcard examples/flowsint/src/*/*.py)
	[ -x $(@D)/bin/pip ] || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check -r $< ./examples/flowsint
	touch $@

# Flowsint's own enrichers and reader. FLOWSINT_SRC names a checkout, and PYTHON must be 3.12 or newer.
flowsint-compat: servers bin/flowsint-compat-venv/installed
	@[ -d "$(FLOWSINT_SRC)" ] || { echo "Name a checkout of Flowsint with FLOWSINT_SRC=FOLDER."; exit 1; }
	FLOWSINT_SRC="$(abspath $(FLOWSINT_SRC))" go test ./internal/test/e2e -count=1 -v -run '^TestWithFlowsintItself$$'

bin/flowsint-compat-venv/installed: examples/flowsint/compat/requirements.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 12) and "Flowsint needs Python 3.12 or newer: name one with PYTHON=.")'
	$(PYTHON) -m venv --clear $(@D) && $(@D)/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

torture: servers
	go test ./internal/test/torture -count=1 -v -timeout 60m -kills $(or $(KILLS),200) -seed $(or $(SEED),1)

# The other servers that the benchmarks measure.
peers: internal/test/interop/node_modules/.package-lock.json bin/peers/bin/mcp-neo4j-cypher
	@sh internal/test/testservers/install-debian.sh etcd

bin/peers/bin/mcp-neo4j-cypher:
	python3 -m venv bin/peers && bin/peers/bin/pip install --quiet mcp-neo4j-cypher==0.6.0

bench: servers peers
	go test ./internal/test/bench -run '^$$' -bench '$(or $(ONLY),.)' -benchtime 1x -timeout 90m -json-report "$(CURDIR)/bench.json"

soak: servers
	go test ./internal/test/bench -run '^$$' -bench Soak -benchtime 1x -timeout 30m -soak 10m
