#!/bin/sh
# Builds the release binary for arm64 or armhf, and prints its path. Run it from the repository's root.
# $CROSS_PROFILE names another of Cargo's profiles, such as dev.
# Needs the cross compiler, and rustup's target or else Debian's rustc-web, cargo-web and rust-web-src.
set -eu
# shellcheck source=packaging/targets.sh
. packaging/targets.sh
set_target "${1:?name the architecture: arm64 or armhf}"

profile=${CROSS_PROFILE:-release}
set -- build --profile "$profile" --locked --package fairlink --target "$target" \
    --config "target.$target.linker='$tools-gcc'"
if [ -d "$(rustc --print sysroot)/lib/rustlib/$target" ]; then
    cargo "$@" >&2
elif [ -x /usr/bin/cargo ] && [ -d "$(/usr/bin/rustc --print sysroot)/lib/rustlib/src/rust/library" ]; then
    # Debian has the standard library only for the machine's own architecture, but has its source.
    RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 /usr/bin/cargo "$@" -Zbuild-std >&2
else
    echo "no compiler for $target: run 'rustup target add $target'," \
        "or install Debian's rustc-web, cargo-web and rust-web-src" >&2
    exit 1
fi
[ "$profile" != dev ] || profile=debug
echo "${CARGO_TARGET_DIR:-target}/$target/$profile/fairlink"
