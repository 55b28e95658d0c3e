GO ?= go
GOLANGCI_LINT ?= golangci-lint
VERSION ?= $(shell git describe --tags --always --dirty)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
LONG_BENCHMARKS = bench-peers bench-day bench-storm bench-hosts bench-idle bench-replicas

.PHONY: bench-kehai bench-check $(LONG_BENCHMARKS)
.PHONY: build test lint bench dist

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o bin/ ./cmd/kehai

# Tests that use sockets make a network namespace for themselves, without root.
test:
	$(GO) test ./...

lint:
	$(GOLANGCI_LINT) run ./...

# One package at a time, so that benchmarks do not compete for the cores.
bench:
	$(GO) test -p 1 -run '^$$' -bench . -benchmem ./...

# docs/performance.md describes these. Give flags as in: make bench-day ARGS='--orders 100000'
bench-kehai: build
	unshare -rn sh -c 'ip link set lo up && exec bin/kehai bench $(ARGS)'

# -mod=mod has bench/go.mod follow what this module requires.
$(LONG_BENCHMARKS): bench-%: build
	CGO_ENABLED=0 $(GO) build -C bench -mod=mod -o ../bin/bench .
	bin/bench $* $(ARGS)

bench-check:
	cd bench && export GOOS=linux && $(GO) vet -mod=mod ./... && $(GOLANGCI_LINT) run ./...

# Release archives and SHA256SUMS, in dist/.
dist:
	$(GO) run ./internal/dist dist $(VERSION) $(PLATFORMS)
