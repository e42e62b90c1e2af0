# `make test` needs only Go, and `make compat` also the git history. The other
# test targets install the Debian packages that they use.

GOLANGCI_VERSION := v2.15.0
GOLANGCI := $(CURDIR)/bin/golangci-lint-$(GOLANGCI_VERSION)
MODULES := $(patsubst %/go.mod,%,$(wildcard ./go.mod */go.mod */*/go.mod))
# The packages that have files behind build tags.
TAGS := faults,jepsen,compat
TAGGED := ./internal/faults ./jepsen ./e2e

.PHONY: build test vet lint compat crowd jepsen interop deploy-test bench image compose-up compose-down dist

build:
	go build -o bin/dsm ./cmd/dsm

test:
	go test ./...

vet:
	set -e; for module in $(MODULES); do (cd $$module && go vet ./... && go build -o /dev/null ./...); done
	go vet -tags $(TAGS) $(TAGGED)

lint: $(GOLANGCI)
	set -e; for module in $(MODULES); do (cd $$module && $(GOLANGCI) run --allow-serial-runners ./...); done
	$(GOLANGCI) run --allow-serial-runners --build-tags $(TAGS) $(TAGGED)

$(GOLANGCI):
	GOBIN=$(CURDIR)/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)
	mv bin/golangci-lint $@

# The tests read the whole tree through the go command, which its cache of results cannot see.
compat:
	cd compat && go test -count=1 -parallel 16 ./...
	go test -count=1 -tags compat ./e2e -run Released

# It needs a hard limit of 16,384 open files.
crowd:
	go test -count=1 -timeout 20m ./e2e/limits -run EachRoute -crowd 10000

jepsen:
	go test -tags faults ./internal/faults
	jepsen/run.sh

interop:
	interop/run.sh

deploy-test:
	deploy/test/run.sh

bench:
	cd bench && go run .

image:
	deploy/image.sh

compose-up:
	deploy/compose/up.sh

compose-down:
	deploy/compose/down.sh

dist:
	deploy/dist.sh
