# REDIS_SERVER=path picks the server for every target; the default is redis-server on PATH.
# Where that is too old to fold keys, `demo` and `run` look for a newer one.
#
#   make build     the module and the tool: target/release/libshardpack.so and shardpack
#   make module    the module alone, without the tool's dependencies
#   make install   both under PREFIX (/usr/local), with the docs and a sample config; DESTDIR is honoured
#   make dist      the same as a tarball in target/dist/
#   make demo      photos, sessions and objects on a plain server and on one that folds, and what each takes
#   make run       a server with the module on 127.0.0.1 (PORT=6379, ARGS="server options")
#   make test      the tests, against one server
#   make test-all  the same on Redis 7.4, Redis 8.8 and Valkey 9.1 as well (needs micromamba), and the client examples
#   make fuzz      each of FUZZ_TARGETS for FUZZ_SECONDS
#   make soak      every family under saves, rewrites, eviction, resyncs and kills, for SOAK_SECONDS
#   make bench     the tables and the chart of docs/benchmarks.md, on Redis 8 as well unless REDIS_SERVER is set
#                  ARGS=--help lists the sections, rows and flags; SHARDPACK_DATA=folder adds the public data
#                  TSV=path measures your own; TSV_COLUMNS=a,b picks the columns that form the value

PREFIX ?= /usr/local
FUZZ_TARGETS ?= stored folded transfers texts sequences commands
FUZZ_SECONDS ?= 300
SOAK_SECONDS ?= 120
PORT ?= 6379

ifdef REDIS_SERVER
# Tests run in their own package's directory, so a relative path has to be made absolute.
override REDIS_SERVER := $(if $(findstring /,$(REDIS_SERVER)),$(abspath $(REDIS_SERVER)),$(REDIS_SERVER))
export REDIS_SERVER
endif

# A shell opened before rustup was installed does not have this directory on its PATH yet.
export PATH := $(PATH):$(or $(CARGO_HOME),$(HOME)/.cargo)/bin

EXTENSION := $(if $(filter Darwin,$(shell uname -s)),dylib,so)
TARGET := $(abspath $(or $(CARGO_TARGET_DIR),target))
MODULE := $(TARGET)/release/libshardpack.$(EXTENSION)
TOOL := $(TARGET)/release/shardpack
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
RELEASE := shardpack-$(VERSION)-$(shell uname -sm | tr 'A-Z ' 'a-z-')
PAPERS := README.md LICENSE-APACHE LICENSE-MIT docs examples
# Builds the optimized module too. Depending on `build` as well would compile it twice on every run.
BENCH := cargo bench --bench bench --
TWO_SERVERS := redis8=$$(scripts/other-server redis8) && \
	set -- --server redis-server --server "$$redis8"

.PHONY: build module install dist test test-all fuzz soak demo run bench build-tools server-tools

build: build-tools
	cargo build --release

module: build-tools
	cargo build --release --lib --no-default-features

test: server-tools
	cargo test --workspace --all-features

test-all: test
	@scripts/install-missing clients
	cargo test --workspace --all-features --test server -- --ignored the_client_examples_run installed_clients
	for name in redis7 redis8 valkey9; do \
		server=$$(scripts/other-server $$name) && \
		REDIS_SERVER=$$server cargo test --workspace --all-features --test server --test tool && \
		REDIS_SERVER=$$server cargo test --workspace --all-features --test server -- --ignored installed_clients || exit; \
	done
	REDIS_SERVER=$$(scripts/other-server redis8) cargo test --workspace --all-features --test server -- --ignored a_plain_cluster

fuzz: server-tools
	scripts/fuzz $(FUZZ_SECONDS) $(FUZZ_TARGETS)

# On Redis 8 unless told otherwise: Debian's Redis is built without active defragmentation.
soak: build-tools
	server=$${REDIS_SERVER:-$$(scripts/other-server redis8)} && \
	REDIS_SERVER=$$server SOAK_SECONDS=$(SOAK_SECONDS) cargo test --test server -- --ignored --nocapture soak

install: build
	install -d "$(DESTDIR)$(PREFIX)/bin" "$(DESTDIR)$(PREFIX)/lib" "$(DESTDIR)$(PREFIX)/share/shardpack"
	install -m 755 "$(TOOL)" "$(DESTDIR)$(PREFIX)/bin"
	install -m 755 "$(MODULE)" "$(DESTDIR)$(PREFIX)/lib"
	cp -R $(PAPERS) "$(DESTDIR)$(PREFIX)/share/shardpack"
	sed 's|^loadmodule .*|loadmodule "$(abspath $(PREFIX))/lib/$(notdir $(MODULE))"|' examples/shardpack.conf \
		> "$(DESTDIR)$(PREFIX)/share/shardpack/shardpack.conf"

dist: build
	rm -rf "$(TARGET)/dist/$(RELEASE)"
	mkdir -p "$(TARGET)/dist/$(RELEASE)"
	cp -R "$(MODULE)" "$(TOOL)" examples/shardpack.conf $(PAPERS) "$(TARGET)/dist/$(RELEASE)"
	tar -czf "$(TARGET)/dist/$(RELEASE).tar.gz" -C "$(TARGET)/dist" $(RELEASE)
	@echo "$(TARGET)/dist/$(RELEASE).tar.gz"

demo: server-tools
	@$(BENCH) --demo --server "$$(scripts/folding-server)" $(ARGS)

run: server-tools build
	"$$(scripts/folding-server)" --bind 127.0.0.1 --port $(PORT) --dir "$(dir $(MODULE))" \
		--dbfilename run.rdb --loadmodule "$(MODULE)" $(ARGS)

# Where Redis 8 cannot be fetched, the one server will do.
bench: server-tools
	@$(if $(REDIS_SERVER)$(filter --server --help,$(ARGS)),,$(TWO_SERVERS);) \
	$(BENCH) "$$@" $(if $(TSV),--tsv "$(TSV)") $(if $(TSV_COLUMNS),--columns "$(TSV_COLUMNS)") $(ARGS)

build-tools:
	@scripts/install-missing

# After build-tools, so that `make -j` never runs two package installs at once.
server-tools: build-tools
	@scripts/install-missing server
