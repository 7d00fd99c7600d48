#!/bin/bash
# deb.sh BUILD VERSION builds the tool's package and the module's DKMS package in BUILD.
set -euo pipefail
build=$(realpath -m "$1") version=$2
work=$build/deb
umask 022
rm -rf "$work" "$build"/pagetrail*.deb

# pack NAME ARCHITECTURE DEPENDS SUMMARY
pack() {
	cat >"$work/$1/DEBIAN/control" <<-END
		Package: $1
		Version: $version
		Architecture: $2
		Maintainer: ${DEBFULLNAME:-pagetrail maintainers}${DEBEMAIL:+ <$DEBEMAIL>}
		Installed-Size: $(du -sk "$work/$1" | cut -f1)
		Depends: $3
		Section: admin
		Priority: optional
		Description: $4
		 pagetrail records which pages a process touches, interval by interval,
		 and simulates page replacement on the result.
	END
	dpkg-deb --root-owner-group --build "$work/$1" "$build"
}

tool=$work/pagetrail
mkdir -p "$tool/DEBIAN" "$work/debian"
"${MAKE:-make}" -s install BUILD="$1" DESTDIR="$tool" PREFIX=/usr UNITDIR=/lib/systemd/system \
	LIBDIR="/usr/lib/$(dpkg-architecture -qDEB_HOST_MULTIARCH)" >/dev/null
binaries=("$tool/usr/bin/pagetrail" "$tool"/usr/lib/*/libpagetrail.so.0)
strip --strip-unneeded "${binaries[@]}"
gzip -9n "$tool/usr/share/man/man1/pagetrail.1"
echo 'activate-noawait ldconfig' >"$tool/DEBIAN/triggers"
touch "$work/debian/control"
depends=$(cd "$work" && dpkg-shlibdeps -O "${binaries[@]}")
pack pagetrail "$(dpkg --print-architecture)" "${depends#shlibs:Depends=}" 'page reference tracer and simulator'

module=$work/pagetrail-dkms
install -D -m 644 -t "$module/usr/src/pagetrail-$version" kmod/{Kbuild,dkms.conf,*.[ch]}
install -D -m 755 /dev/stdin "$module/DEBIAN/postinst" <<END
#!/bin/sh -e
[ "\$1" != configure ] || /usr/lib/dkms/common.postinst pagetrail $version /usr/share/pagetrail-dkms "" "\$2"
END
install -m 755 /dev/stdin "$module/DEBIAN/prerm" <<END
#!/bin/sh -e
[ -z "\$(dkms status -m pagetrail -v $version)" ] || dkms remove -m pagetrail -v $version --all
END
pack pagetrail-dkms all dkms 'kernel module for pagetrail, built by DKMS'
