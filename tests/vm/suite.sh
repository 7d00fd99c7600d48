#!/bin/sh
# The tests that run in a guest.
# shellcheck disable=SC2317 # the tests here are called through check
export CMOCKA_MESSAGE_OUTPUT=TAP

# Prints a test's result, in the form that the others have.
check() {
	if "$@"; then echo "ok 0 - $*"; else echo "not ok 0 - $*"; fi
}

# Runs a test program against each of the backends that follow it.
run() {
	program=$1
	shift
	for backend; do
		other=kmod
		if [ "$backend" = kmod ] && [ "$backends" != kmod ]; then other=bpf; fi
		echo "# $program, with $backend"
		BACKEND=$backend OTHER_BACKEND=$other $program || echo "not ok 0 - $program"
	done
}

a_module_that_does_not_flush_is_refused_and_fails_its_test() {
	insmod /without-flush.ko || return 1
	output=$(taskset 1 pagetrail record --backend kmod -o /disk/none -- true 2>&1; test_module 'each_round*')
	rmmod pagetrail
	echo "$output" | grep -q 'fails its check.*TLB flush' && echo "$output" | grep -q '^not ok' && test ! -e /disk/none
}

ebpf_is_refused_under_xen() {
	pagetrail record --backend bpf -o /disk/none -- true 2>&1 | grep -q 'Xen PV' && test ! -e /disk/none
}

# Lockdown lasts until the next boot.
lockdown_is_named() {
	mount -t securityfs securityfs /sys/kernel/security &&
		echo confidentiality >/sys/kernel/security/lockdown &&
		pagetrail record --backend bpf -o /disk/none -- true 2>&1 | grep -q 'locked down\|lockdown'
}

backends='kmod bpf'
if grep -qsx PV /sys/hypervisor/guest_type; then
	backends=kmod
	insmod "$MODULE"
	check ebpf_is_refused_under_xen
	test_module 'each_round*' || echo "not ok 0 - test_module"
	run 'test_capture hot_pages*' kmod
	run 'test_capture pages_touched_once*' kmod
	exit
fi

check a_module_that_does_not_flush_is_refused_and_fails_its_test
insmod "$MODULE"
run test_module kmod
for program in test_capture test_clearing test_budget test_sharing; do
	# shellcheck disable=SC2086
	run $program $backends
done
run test_pause kmod
# These switch MGLRU on and off.
# shellcheck disable=SC2086
run test_random $backends
run test_neighbours kmod
rmmod pagetrail
if [ -d /sys/kernel/security ]; then check lockdown_is_named; fi
