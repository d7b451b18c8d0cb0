BINARY := bin/graph-conductor
LINTER := bin/golangci-lint-v2.15.0
GOTESTSUM := bin/gotestsum-v1.13.0
PYTHON ?= python3
HAS_PYTHON = $(shell $(PYTHON) -c 'import ensurepip, sys; print("yes" * (sys.version_info >= (3, 11)))' 2>/dev/null)

# Everything but the race detector is built with the binary's settings, so that each library is compiled only once.
PLAIN := CGO_ENABLED=0 GOFLAGS="$(strip $(shell go env GOFLAGS) -trimpath)"
# The linker and the tests are quicker if they seldom collect garbage. The large tests measure memory, and go without.
LESS_GC := GOGC=400
# The race detector needs a C compiler. It is off inside SQLite's translated C, which keeps its data outside Go's
# heap where the detector does not look, and which it would slow down many times over.
RACE_FLAGS := -race $(foreach library,sqlite/lib libc/... memory,-gcflags=modernc.org/$(library)=-race=false)
export GRAPH_CONDUCTOR_TEST_RACE_FLAGS := $(RACE_FLAGS)
RACE := $(shell command -v $$(go env CC) >/dev/null 2>&1 && [ "$$(go env CGO_ENABLED)" = 1 ] && echo $(RACE_FLAGS))

# These packages test the binary in another process, where the race detector of the test cannot see.
BLACK_BOX := $(addprefix graphconductor/internal/,test/e2e test/docs test/bench release/compat release/dist)
# These start no goroutines, so the race detector has nothing to find in them either.
NO_RACE := $(BLACK_BOX) $(addprefix graphconductor/,schemas examples examples/agent) \
	$(addprefix graphconductor/conductor/internal/,admit decide flowsint model terms) \
	$(addprefix graphconductor/internal/,base/% spec/% console/picture console/diagram cli/config cli/hosts release/aliasdoc)
# These have few or no tests that run without a server.
NEED_SERVERS := $(addprefix graphconductor/conductor/internal/,postgres redis neo4j) \
	$(addprefix graphconductor/internal/test/,testservers torture)
# Nearly all tests of these start the binary, and each would add some seconds to make quick.
NEED_BINARY := $(BLACK_BOX) $(addprefix graphconductor/,examples examples/agent skills internal/cli/demo internal/memory)
WITH_TESTS = $(shell go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./...)
WITH_LARGE_TESTS = $(sort $(dir $(shell grep -rl --include='*_test.go' --exclude-dir=node_modules '^func TestLarge' .)))

# -count=1, because go's test cache cannot see the servers. make lint runs vet. The limits keep a machine with many
# cores within the shared PostgreSQL server's connections.
GO_TEST = $(GOTESTSUM) --format $(or $(FORMAT),testname) -- -count=1 -vet=off -timeout 45m -p 2 -parallel 4

.PHONY: build demo quick test test-race test-plain test-large compat servers stack install dist lint interop
.PHONY: flowsint flowsint-compat torture peers bench soak

build:
	$(PLAIN) go build -o $(BINARY) ./cmd/graph-conductor

demo: build
	$(BINARY) demo

quick:
	@$(LESS_GC) $(PLAIN) go test -short -vet=off -p 4 $(filter-out $(NEED_BINARY) $(NEED_SERVERS),$(WITH_TESTS))

# The three passes share one set of servers. They run side by side, so that the cores are busy while one of them waits.
test: servers build $(GOTESTSUM)
	@bin/stack $(MAKE) --no-print-directory --keep-going -j3 test-race test-plain test-large
	$(if $(HAS_PYTHON),$(MAKE) flowsint,@echo "The Python package is not tested: that needs Python 3.11 or newer, with venv.")

# Without the GORACE setting, each test binary sleeps for a second before it exits.
test-race:
	@$(LESS_GC) $(if $(RACE),GORACE=atexit_sleep_ms=0,$(PLAIN)) $(GO_TEST) $(RACE) -skip ^TestLarge $(filter-out $(NO_RACE),$(WITH_TESTS))

test-plain:
	@$(LESS_GC) $(PLAIN) $(GO_TEST) -skip ^TestLarge $(filter $(NO_RACE),$(WITH_TESTS))

# The tests named TestLarge... would take many minutes under the race detector.
test-large:
	@$(PLAIN) $(GO_TEST) -run ^TestLarge $(WITH_LARGE_TESTS)

$(GOTESTSUM):
	$(PLAIN) GOBIN=$(CURDIR)/bin go install gotest.tools/gotestsum@$(@:bin/gotestsum-%=%)
	mv bin/gotestsum $@

# Only the guards of earlier releases' Go API, tools, routes, flags and stores. make test includes them.
compat: servers
	$(PLAIN) go test -count=1 -vet=off ./internal/release/compat

# The real PostgreSQL, Redis and Neo4j that the tests start.
servers:
	@sh internal/test/testservers/install-debian.sh
	@$(PLAIN) go build -o bin/stack ./internal/test/testservers/stack
	@bin/stack -prepare

stack: servers
	@bin/stack

install:
	$(PLAIN) go install ./cmd/graph-conductor
	@echo "Installed in $$(go list -f '{{.Target}}' ./cmd/graph-conductor)"

# TARGETS="linux/amd64 darwin/arm64" builds only those.
dist:
	rm -rf dist
	$(PLAIN) go run ./internal/release/dist -targets "$(TARGETS)"

lint: $(LINTER)
	$(PLAIN) go vet ./...
	$(PLAIN) $(LINTER) run ./...

$(LINTER):
	$(PLAIN) GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(@:bin/golangci-lint-%=%)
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
	FLOWSINT_SRC="$(abspath $(FLOWSINT_SRC))" $(PLAIN) go test ./internal/test/e2e -count=1 -v -run '^TestWithFlowsintItself$$'

bin/flowsint-compat-venv/installed: examples/flowsint/compat/requirements.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 12) and "Flowsint needs Python 3.12 or newer: name one with PYTHON=.")'
	$(PYTHON) -m venv --clear $(@D) && $(@D)/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

torture: servers
	$(PLAIN) go test ./internal/test/torture -count=1 -v -timeout 60m -kills $(or $(KILLS),200) -seed $(or $(SEED),1)

# The other servers that the benchmarks measure.
peers: internal/test/interop/node_modules/.package-lock.json bin/peers/bin/mcp-neo4j-cypher
	@sh internal/test/testservers/install-debian.sh etcd

bin/peers/bin/mcp-neo4j-cypher:
	python3 -m venv bin/peers && bin/peers/bin/pip install --quiet mcp-neo4j-cypher==0.6.0

bench: servers peers
	$(PLAIN) go test ./internal/test/bench -run '^$$' -bench '$(or $(ONLY),.)' -benchtime 1x -timeout 90m -json-report "$(CURDIR)/bench.json"

soak: servers
	$(PLAIN) go test ./internal/test/bench -run '^$$' -bench Soak -benchtime 1x -timeout 30m -soak 10m
