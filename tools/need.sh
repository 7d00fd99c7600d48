#!/bin/bash
# Installs the Debian packages of the named groups that are missing, saying so first.
# With --check it installs nothing, and only says how to.
set -euo pipefail

declare -A groups=(
	[build]="gcc libc6-dev make clang bpftool libbpf-dev libelf-dev libzstd-dev zlib1g-dev
		libbz2-dev liblzma-dev libjansson-dev libncurses-dev scdoc"
	[demo]="sqlite3"
	[test]="libcmocka-dev python3 python3-selenium chromium chromium-driver zstd xz-utils bzip2
		redis-server redis-tools nginx-light valgrind util-linux pkg-config tmux"
	[vm]="qemu-system-x86 busybox-static cpio pahole kmod xz-utils libcmocka-dev sparse"
	[vm-arm64]="qemu-system-arm gcc-aarch64-linux-gnu libc6-dev-arm64-cross"
	[vm-idle]="bc bison flex libssl-dev"
	[lint]="clang-format clang-tidy shellcheck black pyflakes3 mypy node-typescript libcmocka-dev"
	[fuzz]="libclang-rt-dev zstd"
	[bench]="python3 time redis-server redis-tools valgrind sqlite3 bzip2 xz-utils postgresql"
	[deb]="dpkg-dev debhelper dh-dkms fakeroot"
	[image]="umoci"
	[fleet]="lintian prometheus prometheus-node-exporter runc python3-yaml"
	[vm-systemd]="mmdebstrap e2fsprogs"
)

check_only=false
if [[ ${1-} == --check ]]; then
	check_only=true
	shift
fi
command -v dpkg-query >/dev/null || exit 0

missing=()
for group; do
	for package in ${groups[$group]}; do
		[[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
			missing+=("$package")
	done
done
((${#missing[@]})) || exit 0

if $check_only; then
	echo "The build may fail without: ${missing[*]}. 'tools/need.sh $*' installs them." >&2
	exit 0
fi

echo "Installing missing Debian packages: ${missing[*]}" >&2
as_root=()
((EUID == 0)) || as_root=(sudo)

# The tests start their own servers. A policy keeps the packages from starting theirs.
policy=/usr/sbin/policy-rc.d
if [[ ! -e $policy ]]; then
	trap '"${as_root[@]}" rm -f $policy' EXIT
	printf '#!/bin/sh\nexit 101\n' | "${as_root[@]}" install -m 755 /dev/stdin $policy
fi
list_enabled() {
	find /etc/systemd/system /etc/rc?.d -type l \( -path '*.wants/*' -o -name 'S[0-9]*' \) 2>/dev/null | sort
}
enabled_before=$(list_enabled || true)
"${as_root[@]}" apt-get -qq update || echo "Some package lists are stale; going on." >&2
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
	apt-get -qq -y --no-install-recommends install "${missing[@]}" >/dev/null

# Nor should a server that was installed only for the tests start at the next boot.
comm -13 <(echo "$enabled_before") <(list_enabled) |
	{ grep -E 'redis|nginx|postgresql|prometheus|sysstat' || true; } |
	while read -r link; do
		if [[ $link == /etc/rc* ]]; then
			"${as_root[@]}" update-rc.d "${link##*/S[0-9][0-9]}" disable
		else
			"${as_root[@]}" rm -f "$link"
		fi
	done
