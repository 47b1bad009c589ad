#!/bin/sh
# Usage: build.sh BINARY MAN_PAGE VERSION FOLDER. Leaves a Debian package in the folder.
set -eu
binary=$1 page=$2 version=$3 folder=$4

umask 022
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/laterd

install -Dsm755 "$binary" "$root/usr/bin/laterd"
install -Dm644 "$page" "$root/usr/share/man/man1/laterd.1"
gzip -9n "$root/usr/share/man/man1/laterd.1"
install -Dm644 etc/laterd.bash "$root/usr/share/bash-completion/completions/laterd"
install -Dm644 -t "$root/usr/share/doc/laterd" README.md
install -Dm644 -t "$root/usr/share/doc/laterd/docs" docs/*
install -Dm644 -t "$root/usr/share/doc/laterd/etc" etc/alerts.yml
install -Dm644 -t "$root/usr/share/doc/laterd/zset" zset/zset.h
install -Dm644 -t "$root/lib/systemd/system" etc/laterd.service etc/laterd.socket
install -Dm640 -t "$root/etc/laterd" etc/laterd.conf
size=$(du -sk --apparent-size "$root" | cut -f1)

install -Dm755 -t "$root/DEBIAN" etc/debian/postinst etc/debian/prerm etc/debian/postrm
install -m644 -t "$root/DEBIAN" etc/debian/conffiles
(cd "$root" && find lib usr -type f -exec md5sum {} + | sort -k2 >DEBIAN/md5sums)

# dpkg-shlibdeps works only in what looks like a source package.
echo 'Source: laterd' >"$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps -O debian/laterd/usr/bin/laterd)
architecture=$(dpkg --print-architecture)
sed "s/@VERSION@/$version/; s/@ARCHITECTURE@/$architecture/; s/@SIZE@/$size/
     s/@LIBRARIES@/${libraries#shlibs:Depends=}/" etc/debian/control >"$root/DEBIAN/control"

dpkg-deb --root-owner-group -Zgzip --build "$root" "$folder/laterd_${version}_$architecture.deb"
