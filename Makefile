VERSION := 0.1.0
BUILD ?= build
PREFIX ?= /usr/local

ifeq ($(MAKELEVEL),0)
MAKEFLAGS += -j$(shell nproc 2>/dev/null || echo 1) --no-print-directory
# Goals that install, delete or build in a make of their own must not run beside another goal.
ifneq ($(filter deps% test% run demo deb image bench fuzz clean,$(MAKECMDGOALS)),)
.NOTPARALLEL:
endif
endif

# Where etc/deps.sh unpacks what it does not install.
TOOLS := build/tools
export PATH := $(CURDIR)/$(TOOLS)/bin:$(subst $(CURDIR)/$(TOOLS)/bin:,,$(PATH))

PACKAGES := libevent_core jansson libcurl libssl libcrypto libxxhash libidn2 glib-2.0 hiredis zlib

WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla -Wno-missing-field-initializers -Werror
IS_GCC := $(findstring Free Software Foundation,$(shell $(CC) --version 2>/dev/null))
ifdef SANITIZE
CFLAGS ?= -O1 -g1
SANITIZERS := -fsanitize=$(SANITIZE) -fno-sanitize-recover=all -fno-omit-frame-pointer
# Tests start thousands of processes. So linked, each has less to relocate and to search for leaks.
SANITIZERS += $(if $(IS_GCC),-static-libasan -static-libubsan -fno-pie -no-pie)
# Instrumented code gets these wrongly. The plain build has them on.
WARNINGS += $(if $(IS_GCC),-Wno-format-truncation -Wno-maybe-uninitialized)
else
CFLAGS ?= -O2 -g
# With GCC, the daemon is optimised as a whole. The tests link the same objects' ordinary code.
WHOLE_PROGRAM := $(if $(IS_GCC),-flto=auto -ffat-lto-objects -fno-plt)
endif

# The compiler and clang-tidy allocate much, and run faster with fewer page faults.
HUGE_PAGES := GLIBC_TUNABLES=glibc.malloc.hugetlb=1:glibc.malloc.top_pad=0x4000000

# Debian 12 has no libllhttp, but its node-llhttp package has the C sources.
ifeq ($(shell pkg-config --exists libllhttp 2>/dev/null && echo yes),yes)
PACKAGES += libllhttp
else
LLHTTP_ROOT := $(if $(wildcard /usr/share/llhttp),,$(TOOLS)/llhttp)
LLHTTP_FLAGS := -isystem $(LLHTTP_ROOT)/usr/share/include/llhttp
LLHTTP_OBJECTS := $(addprefix $(BUILD)/llhttp/,api.o http.o llhttp.o)
endif

SOURCE_FLAGS = -std=c17 -D_GNU_SOURCE -DLATERD_VERSION=\"$(VERSION)\" -I. $(LLHTTP_FLAGS) \
	$(patsubst -I%,-isystem %,$(shell pkg-config --cflags $(PACKAGES))) $(CPPFLAGS)
LIBS = $(shell pkg-config --libs $(PACKAGES)) -lcsv -lm -pthread

objects = $(patsubst %.c,$(BUILD)/%.o,$(1))
SOURCES := $(sort $(shell find zset queue http daemon -name '*.c'))
ARCHIVED := $(call objects,$(filter-out daemon/main.c,$(SOURCES))) $(LLHTTP_OBJECTS)
UNIT_SOURCES := $(sort $(shell find tests/unit -name '*_test.c'))
UNIT_SUPPORT := $(call objects,$(wildcard tests/unit/support/*.c))
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(UNIT_SOURCES))

.PHONY: all run demo test test-all test-plain test-sanitized test-threads test-clients test-valkey test-cluster test-chaos test-fresh unit e2e e2e-redis soak fuzz fuzzers bench lint deps deps-build deps-lint libraries install install-libzset uninstall deb image clean
.SECONDARY:

all: $(BUILD)/laterd

$(BUILD)/laterd: $(BUILD)/daemon/main.o $(BUILD)/laterd.a
	@echo "  LD $@"
	@$(CC) $(WHOLE_PROGRAM) $(CFLAGS) $(SANITIZERS) $(LDFLAGS) -o $@ $^ $(LIBS)

$(BUILD)/laterd.a: $(ARCHIVED)
$(BUILD)/tests/unit/support.a: $(UNIT_SUPPORT)
$(BUILD)/%.a:
	@rm -f $@
	@$(AR) qcs $@ $^

$(BUILD)/%.o: %.c | libraries
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(HUGE_PAGES) $(CC) $(SOURCE_FLAGS) $(WARNINGS) $(WHOLE_PROGRAM) $(CFLAGS) $(SANITIZERS) -MMD -MP -c -o $@ $<

$(BUILD)/http/ui/files.o: $(filter-out %.c %.h,$(wildcard http/ui/*)) http/api/openapi.json
$(BUILD)/queue/store/redis/redis.o: $(wildcard queue/store/redis/lua/*.lua)
$(BUILD)/http/ui/files.o $(BUILD)/queue/store/redis/redis.o: WHOLE_PROGRAM :=
$(BUILD)/tests/unit/%.o: WHOLE_PROGRAM :=

$(LLHTTP_ROOT)/usr/share/llhttp/%.c: | libraries ;

$(LLHTTP_OBJECTS): $(BUILD)/llhttp/%.o: $(LLHTTP_ROOT)/usr/share/llhttp/%.c | libraries
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(CC) $(LLHTTP_FLAGS) $(WHOLE_PROGRAM) $(CFLAGS) -w -c -o $@ $<

QUICK_LINKER := $(if $(shell command -v ld.gold),-fuse-ld=gold)
$(BUILD)/tests/unit/%_test: $(BUILD)/tests/unit/%_test.o $(BUILD)/tests/unit/support.a $(BUILD)/laterd.a
	@$(CC) $(CFLAGS) $(SANITIZERS) $(QUICK_LINKER) $(LDFLAGS) -fno-lto -o $@ $^ $(LIBS) $(shell pkg-config --libs check)

$(BUILD)/tests/unit/zset/zset_memory_test: LIBS += -Wl,--wrap=malloc,--wrap=realloc,--wrap=free
$(BUILD)/tests/unit/queue/simulation_test $(BUILD)/tests/unit/queue/scheduler/claims_test: \
	LIBS += -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc
$(BUILD)/tests/unit/queue/scheduler/claims_test: LIBS += -Wl,--wrap=_mark_point
$(BUILD)/tests/unit/queue/simulation_test: LIBS += -Wl,--wrap=log_durable
$(BUILD)/tests/unit/queue/schedule_simulation_test: LIBS += -Wl,--wrap=plan_check,--wrap=clock_steps_cutoff_ms \
	-Wl,--wrap=schedule_job_holds_back,--wrap=schedule_job_soonest_retry_ms

# One object in which only the public names are global, so that the rest cannot clash with a user's.
$(BUILD)/libzset.o: $(wildcard zset/*.[ch])
	@mkdir -p $(@D)
	@echo "  CC $@"
	@$(CC) -std=c17 -I. $(WARNINGS) $(CFLAGS) -fPIC -r -nostdlib -o $@ $(filter %.c,$^)
	@objcopy --wildcard --keep-global-symbol='zset_*' $@

$(BUILD)/libzset.a: $(BUILD)/libzset.o
$(BUILD)/libzset.so.0: $(BUILD)/libzset.o
	@$(CC) $(CFLAGS) $(LDFLAGS) -shared -Wl,-soname,$(@F) -o $@ $<

ROOT = $(DESTDIR)$(PREFIX)

install-libzset: $(BUILD)/libzset.a $(BUILD)/libzset.so.0
	install -Dm644 -t '$(ROOT)/include/zset' zset/zset.h
	install -Dm644 -t '$(ROOT)/lib' $^
	ln -sf libzset.so.0 '$(ROOT)/lib/libzset.so'
	install -d '$(ROOT)/lib/pkgconfig'
	sed 's|@PREFIX@|$(PREFIX)|; s|@VERSION@|$(VERSION)|' etc/zset.pc.in >'$(ROOT)/lib/pkgconfig/zset.pc'
	ln -sf zset.pc '$(ROOT)/lib/pkgconfig/libzset.pc'

$(BUILD)/laterd.1: etc/laterd.1.in Makefile
	@mkdir -p $(@D)
	@sed 's|@VERSION@|$(VERSION)|' $< >$@

install: $(BUILD)/laterd $(BUILD)/laterd.1 install-libzset
	install -Dm755 -t '$(ROOT)/bin' $<
	install -Dm644 -t '$(ROOT)/share/man/man1' $(BUILD)/laterd.1
	install -Dm644 etc/laterd.bash '$(ROOT)/share/bash-completion/completions/laterd'

INSTALLED := bin/laterd share/man/man1/laterd.1 share/bash-completion/completions/laterd \
	include/zset/zset.h $(addprefix lib/,libzset.a libzset.so libzset.so.0 pkgconfig/zset.pc pkgconfig/libzset.pc)

uninstall:
	rm -f $(foreach file,$(INSTALLED),'$(ROOT)/$(file)')
	[ ! -d '$(ROOT)/include/zset' ] || rmdir --ignore-fail-on-non-empty '$(ROOT)/include/zset'

UNIT_RUNS := $(UNIT_TESTS:=.run)
.PHONY: $(UNIT_RUNS)

unit: $(UNIT_RUNS)
$(UNIT_RUNS): %.run: %
	@$<

# Files named dashboard* need a browser, and promtool* Prometheus's checker. Only test-all runs them.
E2E_ALL := $(sort $(wildcard tests/e2e/*.test.js))
E2E ?= $(filter-out tests/e2e/dashboard% tests/e2e/promtool%,$(E2E_ALL))
# The tests mostly wait, so more files run at once than there are cores.
E2E_JOBS ?= 4

# Suites run side by side, so each line says which it is from.
e2e e2e-redis: private SHELL := bash -o pipefail
e2e e2e-redis: private SUITE = $(or $(STORE),embedded)
e2e-redis: private STORE := redis
e2e: private FILES = $(or $(if $(SANITIZE),,$(E2E_PLAIN)),$(E2E))
e2e-redis: private FILES = $(E2E)
e2e e2e-redis: $(BUILD)/laterd
	@NODE_EXTRA_CA_CERTS= STORE=$(SUITE) LATERD=$< node --test --test-concurrency=$(E2E_JOBS) \
		--test-reporter=tap --test-reporter-destination=$(BUILD)/e2e-$(SUITE).tap \
		--test-reporter=spec --test-reporter-destination=stdout $(FILES) | sed -u 's/^/[$(SUITE)$(if $(SANITIZE), sanitized)] /'

libraries:
	@sh etc/deps.sh --check build

deps-build:
	@sh etc/deps.sh build

deps:
	@sh etc/deps.sh build client deb test

deps-lint:
	@sh etc/deps.sh build client deb test lint

# These build in a make of their own, which sees what has just been installed.
run:
	@sh etc/deps.sh build client
	@$(MAKE) all
	$(BUILD)/laterd $(ARGS)

demo:
	@sh etc/deps.sh build client
	@$(MAKE) all
	@sh etc/demo.sh $(BUILD)/laterd

deb:
	@sh etc/deps.sh build deb
	@$(MAKE) all $(BUILD)/laterd.1
	@sh etc/debian/build.sh $(BUILD)/laterd $(BUILD)/laterd.1 $(VERSION) $(BUILD)

image:
	@sh etc/deps.sh build image
	@$(MAKE) all
	@sh etc/image.sh $(BUILD)/laterd $(VERSION) $(BUILD)

test: deps
	@$(MAKE) test-plain

# The two builds are tested side by side. On the embedded store, the sanitized one runs every file,
# and the plain one those that treat the two differently.
test-all: deps
	@sh etc/deps.sh test-all
	@echo "Testing on Node $$(node --version)"
	@$(MAKE) E2E='$(E2E_ALL)' test-plain test-sanitized \
		E2E_PLAIN='$(shell grep -lE 'sanitized|preloading|shippedOnly' $(E2E_ALL))'
	@sh etc/skipped.sh $(addprefix $(BUILD)/,e2e-embedded.tap e2e-redis.tap sanitized/e2e-embedded.tap)

test-plain:
	@$(MAKE) all unit
	@$(MAKE) e2e e2e-redis

test-sanitized:
	@SIMULATION_SEEDS=100 $(MAKE) BUILD=$(BUILD)/sanitized SANITIZE=address,undefined all unit
	@$(MAKE) BUILD=$(BUILD)/sanitized SANITIZE=address,undefined e2e

test-fresh:
	@sh etc/deps.sh fresh
	@sh etc/fresh.sh

test-threads: deps
	@$(MAKE) BUILD=$(BUILD)/threads SANITIZE=thread e2e

test-valkey: deps
	@sh etc/deps.sh valkey
	@valkey-server --version
	@REDIS_SERVER=valkey-server $(MAKE) E2E='$(filter tests/e2e/nodes%,$(E2E_ALL))' e2e

test-cluster: deps
	@STORE=cluster $(MAKE) e2e

test-chaos: deps
	@$(MAKE) all
	LATERD=$(BUILD)/laterd node --test --test-concurrency=1 --test-reporter=spec tests/chaos/*.test.js

test-clients: deps
	@sh etc/deps.sh clients
	@$(MAKE) all
	LATERD=$(BUILD)/laterd node --test --test-reporter=spec tests/clients/*.test.js

SEEDS ?= 20000
soak: $(BUILD)/tests/unit/queue/simulation_test
	SIMULATION_SEEDS=$(SEEDS) $<

FUZZ_SECONDS ?= 60
FUZZERS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/fuzz/*_fuzz.c))

$(BUILD)/tests/fuzz/%_fuzz: $(BUILD)/tests/fuzz/%_fuzz.o $(BUILD)/tests/unit/support/fake_runtime.o $(BUILD)/laterd.a
	@$(CC) $(CFLAGS) $(SANITIZERS) -fsanitize=fuzzer $(LDFLAGS) -o $@ $^ $(LIBS)

fuzzers: $(FUZZERS)
	@sh tests/fuzz/run.sh $(FUZZ_SECONDS) $^

fuzz:
	@sh etc/deps.sh build fuzz
	@$(MAKE) CC=clang BUILD=$(BUILD)/fuzz SANITIZE=address,undefined,fuzzer-no-link fuzzers

BENCH_TOOLS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/bench/*.c))

$(BENCH_TOOLS): %: %.o
	@$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $< $(LIBS)

bench:
	@sh etc/deps.sh build bench
	@$(MAKE) all $(BENCH_TOOLS)
	LATERD=$(BUILD)/laterd node tests/bench/main.js $(ARGS)

C_FILES = $(shell find zset queue http daemon tests -name '*.[ch]' -not -path '*/node_modules/*')

lint:
	sh etc/layers.sh
	@echo clang-format
	@clang-format --dry-run --Werror $(C_FILES)
	@echo clang-tidy
	@echo $(filter %.c,$(C_FILES)) | $(HUGE_PAGES) xargs -n 1 -P $$(nproc) sh -c \
		'report=$$(clang-tidy --quiet "$$0" -- $(SOURCE_FLAGS) 2>&1) || { echo "$$report"; exit 1; }'
	node_modules/.bin/eslint .
	node_modules/.bin/tsc

clean:
	rm -rf $(BUILD)

-include $(patsubst %.o,%.d,$(call objects,$(SOURCES) $(UNIT_SOURCES) $(wildcard tests/fuzz/*.c)) $(UNIT_SUPPORT))
