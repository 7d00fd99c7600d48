#!/bin/sh
# The tests that run in a guest.
export CMOCKA_MESSAGE_OUTPUT=TAP

# Prints a test's result, in the form that the others have.
check() {
	if "$@"; then echo "ok 0 - $*"; else echo "not ok 0 - $*"; fi
}

# shellcheck disable=SC2317 # it is called through check
the_tests_fail_without_the_flush() {
	insmod /without-flush.ko || return 1
	output=$(BACKEND=kmod test_capture 'hot_pages*'; test_module 'each_round*')
	rmmod pagetrail
	test "$(echo "$output" | grep -c '^not ok')" = 2
}

# shellcheck disable=SC2317
an_unsupported_cpu_is_named() {
	pagetrail record --backend bpf -o /disk/none -- true 2>&1 | grep -q 'only x86-64' && test ! -e /disk/none
}

check the_tests_fail_without_the_flush
insmod "$MODULE"
test_module || echo "not ok 0 - test_module"
if [ "$(uname -m)" = x86_64 ]; then
	BACKEND=kmod OTHER_BACKEND=bpf test_capture || echo "not ok 0 - test_capture"
	BACKEND=bpf OTHER_BACKEND=kmod test_capture || echo "not ok 0 - test_capture"
	BACKEND=bpf test_budget || echo "not ok 0 - test_budget"
	BACKEND=bpf test_sharing || echo "not ok 0 - test_sharing"
else
	check an_unsupported_cpu_is_named
	BACKEND=kmod test_capture || echo "not ok 0 - test_capture"
fi
BACKEND=kmod test_budget || echo "not ok 0 - test_budget"
BACKEND=kmod test_sharing || echo "not ok 0 - test_sharing"
rmmod pagetrail
