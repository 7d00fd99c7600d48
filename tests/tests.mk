# Tests, linters and benchmarks. SANITIZE=1 runs the user-space tests under ASan and UBSan.

.PHONY: test test-user test-vm test-vm-arm64 test-vm-idle test-vm-xen test-vm-offload \
	test-vm-systemd test-fleet test-programs guest-programs lint format fuzz fuzzers \
	bench bench-vm bench-long bench-programs

JOBS := -j$(shell nproc)
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
TESTED := $(if $(SANITIZE),$(BUILD)/sanitized,$(BUILD))
FUZZ_SECONDS ?= 10
PYTHON := /usr/bin/python3 -B

UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/test_*.c))
LIVE_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/live/test_*.c))
FUZZERS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/fuzz/fuzz_*.c))

$(UNIT_TESTS): %: %.o $(patsubst %,$(BUILD)/tests/unit/%.o,support brute_force toy) $(BUILD)/core.a
	$(LINK) -o $@ $^ $(LIBS) -lcmocka

$(LIVE_TESTS): %: %.o $(BUILD)/tests/live/harness.o $(READER)
	$(LINK) -o $@ $^ $(LIBS) -lcmocka

$(FUZZERS): %: %.o $(BUILD)/tests/fuzz/exercise.o $(BUILD)/core.a
	$(LINK) -fsanitize=fuzzer -o $@ $^ $(LIBS)

$(BUILD)/workload: $(patsubst %,$(BUILD)/tests/live/%.o,workload ageing awkward churn family shuffle)
	$(LINK) -o $@ $^

$(BUILD)/synthesize: $(BUILD)/tools/bench/synthesize.o $(BUILD)/core.a
	$(LINK) -o $@ $^ $(LIBS)

$(BUILD)/example: examples/fifo.c $(BUILD)/$(SONAME)
	$(LINK) -std=c11 $(WARNINGS) -Iuser/include -o $@ $< -L$(BUILD) -lpagetrail -Wl,-rpath,'$$ORIGIN'

test-programs: all $(UNIT_TESTS) $(LIVE_TESTS) $(BUILD)/synthesize $(BUILD)/example
guest-programs: all $(LIVE_TESTS) $(BUILD)/workload
bench-programs: all $(BUILD)/workload $(BUILD)/synthesize
fuzzers: $(FUZZERS)

test test-user: SUITES := user
test-vm: SUITES := vm
test-vm-arm64: SUITES := vm-arm64
test-vm-idle: SUITES := vm-idle
test-vm-xen: SUITES := vm-xen
test-vm-offload: SUITES := vm-offload
test test-user test-vm test-vm-arm64 test-vm-idle test-vm-xen test-vm-offload:
	@tools/need.sh build $(if $(filter vm%,$(SUITES)),vm) $(filter-out vm vm-xen,$(patsubst vm-offload,test,$(SUITES:user=test)))
	@$(MAKE) -s $(JOBS) guest-programs
	@$(MAKE) -s $(JOBS) test-programs BUILD=$(TESTED) $(if $(SANITIZE),CFLAGS='-O1 -g $(SANITIZERS)')
	@$(PYTHON) tests/run.py $(BUILD) $(TESTED) $(SUITES)

# These two test the packages, and what is shipped with them.
test-fleet:
	@tools/need.sh build test fleet
	@$(MAKE) -s $(JOBS) all $(BUILD)/workload
	@$(MAKE) -s image
	@$(PYTHON) tests/run.py $(BUILD) $(BUILD) fleet

test-vm-systemd:
	@tools/need.sh build vm vm-systemd
	@$(MAKE) -s $(JOBS) $(BUILD)/workload
	@$(MAKE) -s deb
	@$(PYTHON) tests/run.py $(BUILD) $(BUILD) vm-systemd

# Limits and buffers are made small, so that short inputs reach their ends. Under ASan a large
# buffer also costs a mapping of its own, which takes far longer than the parsing.
FUZZ_LIMITS := -DSNAPSHOT_PAGES_MAX=2000UL -DFRAME_SIZE_MAX=100000 -DBATCH_REFERENCES=128 \
	-DINPUT_READ_SIZE=512 -DSAMPLE_BYTES=320UL -DLOOKAHEAD_BYTES=320 -DLINE_LENGTH_MAX=160 \
	-DREQUEST_PAGES_MAX=32 -DWINDOW_LOG_MAX=22

# Tracing the comparisons of single characters takes a third of the text fuzzer's time, and random
# changes find those characters anyway.
ifneq ($(findstring fuzzer-no-link,$(CFLAGS)),)
$(BUILD)/user/formats/%.o: override CFLAGS += -fno-sanitize=fuzzer-no-link \
	-fsanitize-coverage=inline-8bit-counters,pc-table
endif

fuzz:
	@tools/need.sh build fuzz
	@$(MAKE) -s $(JOBS) all
	@$(MAKE) -s $(JOBS) fuzzers BUILD=$(BUILD)/fuzz CC=$(CLANG) WARNINGS= \
		CFLAGS='-O2 -g $(SANITIZERS) -fsanitize=fuzzer-no-link -no-integrated-as' \
		CPPFLAGS='$(FUZZ_LIMITS)'
	@tests/fuzz/run.sh $(BUILD) $(FUZZ_SECONDS)

lint format:
	@tools/need.sh build lint
	@$(MAKE) -s $(BUILD)/bpf/walk.skel.h
	@tools/lint.sh $@ $(LANGUAGE)

bench bench-vm bench-long:
	@tools/need.sh build bench $(if $(filter bench-vm,$@),vm vm-idle)
	@$(MAKE) -s $(JOBS) bench-programs $(if $(filter bench-vm,$@),guest-programs)
	@$(PYTHON) tools/bench/bench.py $(BUILD) $(or $(ONLY),$@)
