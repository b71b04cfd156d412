#!/bin/sh
# Builds a Debian package, and prints its path. Run it from the repository's root.
#
#   packaging/build-deb.sh [FOLDER]     FOLDER is target/deb by default
#
# $ARCHITECTURE is this machine's by default, or else arm64 or armhf. $REVISION is the package's own number.
# It packs the binary that $FAIRLINK names, or else builds one.
# Needs Debian's dpkg-dev, and what firmware/build.sh needs. For another architecture, see packaging/cross.sh too.
set -eu
umask 022
out=${1:-target/deb}
architecture=${ARCHITECTURE:-$(dpkg --print-architecture)}
qemu='' tools=''
if [ "$architecture" != "$(dpkg --print-architecture)" ]; then
    # shellcheck source=packaging/targets.sh
    . packaging/targets.sh
    set_target "$architecture"
    FAIRLINK=${FAIRLINK:-$(packaging/cross.sh "$architecture")}
elif [ -z "${FAIRLINK:-}" ]; then
    cargo build --release --locked >&2
    FAIRLINK=${CARGO_TARGET_DIR:-target}/release/fairlink
fi
firmware/build.sh >&2
fairlink() { $qemu "$FAIRLINK" "$@"; }
version=$(fairlink --version | cut -d ' ' -f 2)-${REVISION:-1}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root

put() { install -D -m 644 "$1" "$root/$2"; }
completions() { fairlink completions "$1" >"$work/script" && put "$work/script" "usr/share/$2"; }

install -D -s --strip-program="${tools:+$tools-}strip" "$FAIRLINK" "$root/usr/bin/fairlink"
put config/fairlink.toml etc/fairlink/fairlink.toml
put systemd/fairlink.service usr/lib/systemd/system/fairlink.service
put systemd/70-fairlink.rules usr/lib/udev/rules.d/70-fairlink.rules
for image in dongle.zip dk.hex xiao.uf2 dongle.elf dk.elf xiao.elf; do
    put "target/firmware/$image" "usr/share/fairlink/firmware/$image"
done
put packaging/logrotate etc/logrotate.d/fairlink
put packaging/copyright usr/share/doc/fairlink/copyright
find README.md CHANGELOG.md CONTRIBUTING.md LICENSE* docs config -type f 2>/dev/null | while read -r file; do
    put "$file" "usr/share/doc/fairlink/$file"
done
completions bash bash-completion/completions/fairlink
completions zsh zsh/vendor-completions/_fairlink
completions fish fish/vendor_completions.d/fairlink.fish
fairlink man "$root/usr/share/man/man1"
gzip -9n "$root"/usr/share/man/man1/*

if [ -z "$tools" ]; then
    # dpkg-shlibdeps insists on a source package around it.
    mkdir "$work/debian"
    : >"$work/debian/control"
    libraries=$(cd "$work" && dpkg-shlibdeps -O root/usr/bin/fairlink 2>"$work/log") || { cat "$work/log" >&2; exit 1; }
else
    # It would need that architecture's packages. The binary needs only these two, and names the glibc that it needs.
    glibc=$("$tools-objdump" -p "$FAIRLINK" | sed -n 's/.* GLIBC_\(2[0-9.]*\)$/\1/p' | sort -V | tail -n 1)
    libraries="libc6 (>= $glibc), libgcc-s1"
fi
size=$(du -sk "$root" | cut -f 1)

install -D -t "$root/DEBIAN" packaging/postinst packaging/prerm packaging/postrm
sed -e "s/@VERSION@/$version/; s/@ARCHITECTURE@/$architecture/; s/@SIZE@/$size/" \
    -e "s#@LIBRARIES@#${libraries#shlibs:Depends=}#" packaging/control >"$root/DEBIAN/control"
(cd "$root" && find etc -type f | sort | sed 's#^#/#' >DEBIAN/conffiles)
(cd "$root" && find usr -type f -exec md5sum {} + | sort -k 2 >DEBIAN/md5sums)

mkdir -p "$out"
package=$out/fairlink_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >&2
echo "$package"
