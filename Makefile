# `make` builds build/pagetrail and installs nothing. `make help` lists the other targets.

VERSION := 0.2.0
SONAME := libpagetrail.so.0
BUILD ?= build
CLANG ?= clang
BPFTOOL ?= $(firstword $(shell command -v bpftool) /usr/sbin/bpftool)
OBJCOPY ?= objcopy

CFLAGS ?= -O2 -g
WARNINGS := -Werror -Wall -Wextra -Wshadow -Wformat=2 -Wstrict-prototypes -Wmissing-prototypes \
	-Wundef -Wvla -Wpointer-arith -Wwrite-strings -Wimplicit-fallthrough -Wdouble-promotion \
	-Wno-unused-parameter -Wno-missing-field-initializers
INCLUDES := -Iuser -Iuser/include -iquote bpf -iquote kmod -isystem $(BUILD)/bpf
LANGUAGE := -std=c11 -D_GNU_SOURCE -DPAGETRAIL_VERSION='"$(VERSION)"' $(INCLUDES)
COMPILE = $(CC) $(LANGUAGE) $(WARNINGS) -fPIC -fno-semantic-interposition -ffunction-sections \
	-fstack-protector-strong -ftree-vectorize -pthread -MMD -MP $(CPPFLAGS) $(CFLAGS)
LINK = $(CC) $(CFLAGS) $(LDFLAGS) -pthread -Wl,-z,relro,-z,now,--gc-sections,--as-needed
READER_LIBS := -ljansson -lzstd -lz -lbz2 -llzma -lm
LIBS := -lbpf -lelf $(READER_LIBS)

objects = $(patsubst %.c,$(BUILD)/%.o,$(wildcard $(patsubst %,user/%/*.c,$(1))))
READER := $(call objects,base trace formats)
CORE := $(READER) $(call objects,reduce sim model report store capture capture/bpf)

.PHONY: all lib kmod clean help demo
.DELETE_ON_ERROR:
.SECONDARY:

all: $(BUILD)/pagetrail

$(BUILD)/pagetrail: $(call objects,cli cli/top) $(BUILD)/core.a
	$(LINK) -o $@ $^ $(LIBS) -lncursesw -ltinfo

$(BUILD)/core.a: $(CORE)
	rm -f $@ && $(AR) rcs $@ $^

$(BUILD)/%.o: %.c Makefile | $(BUILD)/checked
	@mkdir -p $(@D)
	$(COMPILE) -c -o $@ $<

$(BUILD)/checked:
	@tools/need.sh --check build
	@mkdir -p $(@D) && touch $@

$(BUILD)/user/report/html.o: $(wildcard user/report/page/*)
$(BUILD)/user/report/html.o: override CPPFLAGS += -Wa,-Iuser
$(BUILD)/user/capture/bpf/walker.o $(BUILD)/user/capture/bpf/program.o: $(BUILD)/bpf/walk.skel.h

BPF_FLAGS = -target bpf -std=gnu11 -O2 -g -Wall -Wextra -Wno-unused-parameter -Werror \
	$(if $(filter aarch64%,$(shell $(CC) -dumpmachine)),-D__aarch64__) \
	-fdebug-compilation-dir=. -idirafter /usr/include/$(shell gcc -print-multiarch)

$(BUILD)/bpf/walk.skel.h: bpf/walk.bpf.c bpf/walk.h | $(BUILD)/checked
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -c -o $(@D)/walk.debug.o $<
	$(BPFTOOL) gen object $(@D)/walk.bpf.o $(@D)/walk.debug.o
	{ echo // NOLINTBEGIN && $(BPFTOOL) gen skeleton $(@D)/walk.bpf.o && echo // NOLINTEND; } > $@

lib: $(BUILD)/$(SONAME)

$(BUILD)/$(SONAME): $(READER) user/include/pagetrail.map
	$(LINK) -shared -Wl,-soname,$(SONAME),--version-script=user/include/pagetrail.map \
		-o $@ $(READER) $(READER_LIBS)
	ln -sf $(SONAME) $(BUILD)/libpagetrail.so

KDIR ?= /lib/modules/$(shell uname -r)/build

kmod:
	mkdir -p $(BUILD)/kmod && cp -p kmod/Kbuild kmod/*.[ch] $(BUILD)/kmod
	$(MAKE) -C $(KDIR) M=$(abspath $(BUILD))/kmod modules

demo:
	@tools/need.sh build demo
	@$(MAKE) -s -j$(shell nproc) all
	@tools/demo.sh $(BUILD)

clean:
	rm -rf $(BUILD)

help:
	@echo 'demo           trace, reduce and simulate sqlite3'
	@echo 'test           unit, command-line and live tests on this kernel (test-user is the same)'
	@echo 'test-vm        the module and eBPF in QEMU guests (also test-vm-arm64, -idle, -xen, -offload, -systemd)'
	@echo 'test-fleet     the packages, the container image and the Prometheus rules'
	@echo 'lint, format   check or apply the formatters, linters and type checkers'
	@echo 'fuzz           run the fuzzers for FUZZ_SECONDS each'
	@echo 'bench          measure cost, speed and size (bench-vm: in a guest; bench-long: soak, accuracy)'
	@echo 'lib, kmod      build libpagetrail, or the module for this kernel'
	@echo 'install, uninstall, deb, image'

include tests/tests.mk tools/package/package.mk
-include $(wildcard $(BUILD)/user/*/*.d $(BUILD)/user/*/*/*.d $(BUILD)/tests/*/*.d $(BUILD)/tools/*/*.d)
