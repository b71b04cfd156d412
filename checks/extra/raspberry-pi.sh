#!/bin/sh
# Builds the .deb for arm64 and for armhf, and runs the binary from each under qemu-user. CI does not run it.
#
#   checks/extra/raspberry-pi.sh [ARCHITECTURE...]
#
# Needs what packaging/build-deb.sh needs, and Debian's qemu-user, gcc-aarch64-linux-gnu, libc6-dev-arm64-cross,
# gcc-arm-linux-gnueabihf, libc6-dev-armhf-cross and jq. The packages stay in target/deb.
set -eu
cd "$(dirname "$0")/../.."
# shellcheck source=packaging/targets.sh
. packaging/targets.sh
unset FAIRLINK
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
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
    $qemu "$root/usr/bin/fairlink" demo --duration 60s --listen 0 --readings "$root/readings" >"$root/demo"
    motes=$(jq -r .mote "$root/readings" | sort -u | wc -l)
    [ "$motes" = 24 ] || { cat "$root/demo" && echo "$architecture: only $motes of 24 motes delivered" && exit 1; } >&2
    echo "$architecture: $(wc -l <"$root/readings") readings from $motes motes, with $package"
done
