#!/usr/bin/env bash
# Builds `proto` and `mote` for a Cortex-M4 inside the example firmware, lints it, and prints flash and RAM.
# Needs Debian's rustc-web, cargo-web and rust-web-src, which can build the standard library for that target.
set -euo pipefail

target=thumbv7em-none-eabihf
out=$PWD/target/cortex-m
linker=$(rustc --print sysroot)/lib/rustlib/$(rustc --print host-tuple)/bin/rust-lld
manifest=examples/firmware/Cargo.toml

for features in "" coordinator; do
    name=${features:-mote}
    RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1 /usr/bin/cargo build --quiet --locked --release -Zbuild-std=core,alloc \
        --target $target --manifest-path $manifest --target-dir "$out" --features "$features"
    # The board's functions stay undefined: only our own code is measured.
    "$linker" -flavor gnu --gc-sections --entry fairlink_main --unresolved-symbols=ignore-all \
        -o "$out/$name.elf" "$out/$target/release/libfairlink_firmware_example.a"
    read -r text data _ < <(size "$out/$name.elf" | tail -n 1)
    echo "$name: $((text + data)) bytes of flash"
    if [[ $name == mote ]]; then
        ram=$(readelf -sW "$out/$target/release/libfairlink_firmware_example.a" | awk '$NF == "FAIRLINK_MOTE_RAM" { print $3 }')
        echo "$name: $((ram)) bytes of RAM for its state, and no heap"
        # A CC2538 has 32 kB in all.
        ((ram > 0 && ram < 24 * 1024))
    fi
    cargo clippy --quiet --locked --release --manifest-path $manifest --target-dir "$out/host" --features "$features" -- -D warnings
done
