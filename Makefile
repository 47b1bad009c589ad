VERSION := 0.1.0
BUILD ?= build

PACKAGES := libevent_core jansson libcurl libcrypto inih libxxhash

CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wformat=2 -Wvla -Wno-missing-field-initializers -Werror
ifdef SANITIZE
SANITIZERS := -fsanitize=$(SANITIZE) -fno-sanitize-recover=all -fno-omit-frame-pointer
endif

# Debian 12 has no libllhttp, but its node-llhttp package installs the C sources.
ifeq ($(shell pkg-config --exists libllhttp 2>/dev/null && echo yes),yes)
PACKAGES += libllhttp
else
LLHTTP_FLAGS := -isystem /usr/share/include/llhttp
LLHTTP_OBJECTS := $(addprefix $(BUILD)/llhttp/,api.o http.o llhttp.o)
endif

SOURCE_FLAGS = -std=c17 -D_GNU_SOURCE -DLATERD_VERSION='"$(VERSION)"' -I. $(LLHTTP_FLAGS) \
	$(shell pkg-config --cflags $(PACKAGES)) $(CPPFLAGS)
LIBS = $(shell pkg-config --libs $(PACKAGES)) -lm -pthread

objects = $(patsubst %.c,$(BUILD)/%.o,$(1))
SOURCES := $(sort $(shell find zset queue http daemon -name '*.c' 2>/dev/null))
ARCHIVED := $(call objects,$(filter-out daemon/main.c,$(SOURCES))) $(LLHTTP_OBJECTS)
UNIT_SOURCES := $(wildcard tests/unit/*_test.c)
UNIT_SUPPORT := $(call objects,$(wildcard tests/unit/support/*.c))
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(UNIT_SOURCES))

.PHONY: all unit clean
.SECONDARY:

all: $(BUILD)/laterd

$(BUILD)/laterd: $(BUILD)/daemon/main.o $(BUILD)/laterd.a
	$(CC) $(CFLAGS) $(SANITIZERS) $(LDFLAGS) -o $@ $^ $(LIBS)

$(BUILD)/laterd.a: $(ARCHIVED)
$(BUILD)/tests/unit/support.a: $(UNIT_SUPPORT)
$(BUILD)/%.a:
	@rm -f $@
	@$(AR) qcs $@ $^

$(BUILD)/%.o: %.c
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(CC) $(SOURCE_FLAGS) $(WARNINGS) $(CFLAGS) $(SANITIZERS) -MMD -MP -c -o $@ $<

$(BUILD)/llhttp/%.o: /usr/share/llhttp/%.c
	@mkdir -p $(@D)
	@echo "  CC $<"
	@$(CC) $(LLHTTP_FLAGS) $(CFLAGS) -w -c -o $@ $<

$(BUILD)/tests/unit/%_test: $(BUILD)/tests/unit/%_test.o $(BUILD)/tests/unit/support.a $(BUILD)/laterd.a
	@$(CC) $(CFLAGS) $(SANITIZERS) $(LDFLAGS) -o $@ $^ $(LIBS) $(shell pkg-config --libs check)

$(BUILD)/tests/unit/zset_memory_test: LIBS += -Wl,--wrap=malloc,--wrap=realloc,--wrap=free

unit: $(UNIT_TESTS)
	@set -e; for suite in $^; do $$suite; done

clean:
	rm -rf $(BUILD)

-include $(patsubst %.o,%.d,$(call objects,$(SOURCES) $(UNIT_SOURCES)) $(UNIT_SUPPORT))
