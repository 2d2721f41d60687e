# REDIS_SERVER=path picks the server for every target; the default is redis-server on PATH.
#
#   make build   the module and the tool: target/release/libshardpack.so and shardpack
#   make module  the module alone, without the tool's dependencies
#   make test    every test
#   make demo    a million photo ids stored four ways, and what each way costs
#   make run     a server with the module on 127.0.0.1 (PORT=6379, ARGS="server options")
#   make bench   the benchmark tables (ARGS=--help lists the rows and flags)
#                TSV=path adds real data; TSV_COLUMNS=a,b picks the columns that form the value

PORT ?= 6379

ifdef REDIS_SERVER
# Tests run in their own package's directory, so a relative path has to be made absolute.
override REDIS_SERVER := $(if $(findstring /,$(REDIS_SERVER)),$(abspath $(REDIS_SERVER)),$(REDIS_SERVER))
export REDIS_SERVER
endif

# A shell opened before rustup was installed does not have this directory on its PATH yet.
export PATH := $(PATH):$(or $(CARGO_HOME),$(HOME)/.cargo)/bin

EXTENSION := $(if $(filter Darwin,$(shell uname -s)),dylib,so)
MODULE := $(abspath $(or $(CARGO_TARGET_DIR),target))/release/libshardpack.$(EXTENSION)
# Builds the optimized module too. Depending on `build` as well would compile it twice on every run.
BENCH := cargo bench --bench bench --

.PHONY: build module test demo run bench build-tools server-tools

build: build-tools
	cargo build --release

module: build-tools
	cargo build --release --lib --no-default-features

test: server-tools
	cargo test --workspace --all-features

demo: server-tools
	@$(BENCH) --demo $(ARGS)

run: server-tools build
	"$(or $(REDIS_SERVER),redis-server)" --bind 127.0.0.1 --port $(PORT) --dir "$(dir $(MODULE))" \
		--dbfilename run.rdb --loadmodule "$(MODULE)" $(ARGS)

bench: server-tools
	@$(BENCH) $(if $(TSV),--tsv "$(TSV)") $(if $(TSV_COLUMNS),--columns "$(TSV_COLUMNS)") $(ARGS)

build-tools:
	@scripts/install-missing

# After build-tools, so that `make -j` never runs two package installs at once.
server-tools: build-tools
	@scripts/install-missing server
