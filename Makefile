GO ?= go
GOLANGCI_LINT ?= golangci-lint

.PHONY: build test lint bench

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
