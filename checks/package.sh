#!/bin/sh
# Builds the .deb, and installs, runs, upgrades and purges it in a private view of the system that is thrown away.
# Needs root, overlayfs, Debian's dpkg-dev, systemd, udev and man-db, and what firmware/build.sh needs.
set -eu
PATH=$PATH:/usr/sbin:/sbin
export FAIRLINK="${FAIRLINK:-target/release/fairlink}"

if [ $# -eq 0 ]; then
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    first=$(packaging/build-deb.sh "$work")
    second=$(REVISION=2 packaging/build-deb.sh "$work")
    # Version 0.1 kept its unit and its rule under /lib, which is a link to /usr/lib. An upgrade must not lose them.
    dpkg-deb --raw-extract "$first" "$work/first"
    [ ! -e "$work/first/lib" ]
    mv "$work/first/usr/lib" "$work/first/lib"
    dpkg-deb --root-owner-group -Znone --build "$work/first" "$first" >/dev/null
    unshare --mount --propagation private "$0" "$first" "$second" "$work/layers"
    exit
fi

first=$1 second=$2 layers=$3
mkdir "$layers"
mount -t tmpfs tmpfs "$layers"
for folder in etc usr var; do
    mkdir "$layers/$folder" "$layers/$folder.work"
    mount -t overlay overlay -o "lowerdir=/$folder,upperdir=$layers/$folder,workdir=$layers/$folder.work" "/$folder"
done
# Hides a running systemd from the package's scripts.
mount -t tmpfs tmpfs /run
repository=$PWD
cd /
unset TMPDIR
trap 'echo "the package check failed" >&2' EXIT
# Slim images leave man pages out.
unpack() { dpkg --path-include='/usr/share/*' -i "$1"; }
as_service() { setpriv --reuid fairlink --regid fairlink --clear-groups env STATE_DIRECTORY=/var/lib/fairlink "$@"; }

unpack "$first"
[ "$(stat -c '%U:%G %a' /etc/fairlink/master.key)" = "root:fairlink 640" ]
[ "$(stat -c '%U:%G %a' /etc/fairlink/token)" = "root:fairlink 640" ]
[ -L /etc/systemd/system/multi-user.target.wants/fairlink.service ]
[ -s /usr/share/bash-completion/completions/fairlink ]
man -l /usr/share/man/man1/fairlink-run.1.gz | grep -q -e --state-dir
complaints=$(systemd-analyze verify fairlink.service 2>&1)
[ -z "$complaints" ] || { echo "$complaints" >&2; exit 1; }
# The threshold is in tenths.
systemd-analyze security --offline=true --threshold=20 fairlink.service >/run/security
tail -n 1 /run/security
udevadm test /sys/class/tty/tty >/run/rules 2>&1
grep -q 'Reading rules file: .*70-fairlink.rules' /run/rules
if grep '70-fairlink.rules:[0-9]' /run/rules; then exit 1; fi
unshare --mount --propagation private "$repository/checks/package/udev.sh"

# Each image that the guide has a user install is the one that checks/firmware.sh runs.
grep -o '/usr/share/fairlink/firmware/[a-z]*\.[a-z0-9]*' /usr/share/doc/fairlink/docs/getting-started.md >/run/images
[ "$(sort -u /run/images | wc -l)" = 3 ]
while read -r image; do
    cmp "$image" "$repository/target/firmware/${image##*/}"
done </run/images

as_service fairlink check
as_service fairlink demo --speed 100 --duration 5s --listen 0 | grep 'first readings'

# As the unit runs it: its user, its config, its key and its state directory.
install -d -o fairlink -g fairlink /var/lib/fairlink /run/radio
sed -i 's#^port = .*#port = "/run/radio/port"#; s/^# listen = .*/listen = "127.0.0.1:0"/' /etc/fairlink/fairlink.toml
unit_command=$(sed -n 's/^ExecStart=//p' /usr/lib/systemd/system/fairlink.service)
as_service timeout 5 fairlink emulate --port /run/radio/port --key-file /etc/fairlink/master.key --speed 100 &
# shellcheck disable=SC2086 # It is a command with its arguments.
as_service timeout --preserve-status 5 $unit_command 2>/run/log
wait
grep -m 1 'has joined' /run/log

sha256sum /etc/fairlink/* /var/lib/fairlink/state >/run/sums
unpack "$second"
sha256sum -c /run/sums
[ -s /etc/systemd/system/multi-user.target.wants/fairlink.service ]
[ -s /usr/lib/udev/rules.d/70-fairlink.rules ]
dpkg --purge fairlink
[ ! -e /usr/bin/fairlink ]
[ ! -L /etc/systemd/system/multi-user.target.wants/fairlink.service ]
[ ! -e /etc/fairlink/token ]
grep -v -e fairlink.toml -e token /run/sums | sha256sum -c
trap - EXIT
