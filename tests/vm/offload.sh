#!/bin/sh
# The tests that page memory out. They run in a guest, which has swap and redis.
export CMOCKA_MESSAGE_OUTPUT=TAP

# Swap readahead would bring a refault's neighbours back without a major fault of their own.
echo 0 >/proc/sys/vm/page-cluster
insmod "$MODULE"
for backend in kmod bpf; do
	echo "# test_offload, with $backend"
	BACKEND=$backend test_offload || echo "not ok 0 - test_offload"
done
