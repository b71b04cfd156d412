#!/bin/sh
# Builds the .deb for arm64 and for armhf, and runs the binary from each under qemu-user. CI does not run it.
#
#   checks/extra/raspberry-pi.sh [ARCHITECTURE...]
#
# Needs what packaging/build-deb.sh needs, and Debian's qemu-user, gcc-aarch64-linux-gnu, libc6-dev-arm64-cross,
# gcc-arm-linux-gnueabihf and libc6-dev-armhf-cross. The packages stay in target/deb.
set -eu
cd "$(dirname "$0")/../.."
# shellcheck source=packaging/targets.sh
. packaging/targets.sh
unset FAIRLINK
work=$(mktemp -d) demo=''
trap 'kill $demo 2>/dev/null || true; rm -rf "$work"' EXIT
[ $# -gt 0 ] || set -- arm64 armhf

for architecture; do
    set_target "$architecture"
    package=$(ARCHITECTURE=$architecture packaging/build-deb.sh)
    root=$work/$architecture
    dpkg-deb --extract "$package" "$root"
    [ "$(dpkg-deb --field "$package" Architecture)" = "$architecture" ]
    dpkg-deb --field "$package" Depends | grep 'libc6 (>= 2\.'
    [ -s "$root/usr/lib/systemd/system/fairlink.service" ]
    [ ! -e "$root/lib" ]

    $qemu "$root/usr/bin/fairlink" check "$root/etc/fairlink/fairlink.toml"
    : >"$root/readings"
    $qemu "$root/usr/bin/fairlink" demo --duration 15m --listen 0 --readings "$root/readings" >"$root/demo" &
    demo=$!
    until [ "$(cut -d '"' -f 4 "$root/readings" | sort -u | wc -l)" -ge 24 ]; do
        kill -0 $demo || { cat "$root/demo" && echo "$architecture: not all 24 motes have delivered" && exit 1; } >&2
        sleep 2
    done
    kill $demo
    wait $demo
    demo=''
    echo "$architecture: all 24 motes have delivered, with $package"
done
