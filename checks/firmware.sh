#!/usr/bin/env bash
# Builds and lints the firmware, and runs its images on the emulated chip. docs/emulated-chip.md says what it shows.
# With the names of cases it runs only those, and no lints.
# Needs cmake, libclang, pkg-config, jq and what firmware/build.sh needs.
set -euo pipefail
cd "$(dirname "$0")/.."
export FAIRLINK=${FAIRLINK:-target/release/fairlink}
[[ -x $FAIRLINK ]] || { echo "$FAIRLINK is missing; build it, or name today's binary in FAIRLINK" >&2; exit 1; }

# Among the gateway's files, some of whose compiled dependencies fit.
out=$(realpath -m "${CARGO_TARGET_DIR:-target}")

# Clippy lints the emulator as it compiles it, which spares a second pass over all its dependencies.
emulator() {
    RUSTC_WORKSPACE_WRAPPER=clippy-driver CLIPPY_ARGS=-Dwarnings CARGO_INCREMENTAL=0 \
        cargo "$1" --quiet --locked --manifest-path firmware/emulator/Cargo.toml --target-dir "$out"
}

# Much of its build is C on one core, so it runs beside that of the images.
emulator build &
building=$!
# The shipped images exactly as the package gets them, then the example.
firmware/build.sh
firmware/build.sh --features sht4x --bin xiao-sht4x
wait $building
if (($# == 0)); then
    firmware/build.sh lint
    NRF52840_SVD=$(cargo metadata --locked --format-version 1 --manifest-path firmware/Cargo.toml |
        jq -r '.packages[] | select(.name == "nrf-pac") | .manifest_path | sub("Cargo.toml$"; "svd/nrf52840.svd")')
    NRF52840_SVD=$NRF52840_SVD emulator test
fi

chip=$out/debug/fairlink-chip
cases=${*:-$("$chip" --list)}
# Two processes at a time. Each has three cases, which share their provisioned boards, and prints when it has ended.
# shellcheck disable=SC2016
xargs -P 2 -n 3 bash -c 'text=$("$@" 2>&1); status=$?; echo "$text"; exit $status' - "$chip" target/firmware <<<"${cases:?}"
