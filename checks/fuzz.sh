#!/usr/bin/env bash
# Lints the fuzz targets, which only `cargo fuzz` would build otherwise. Needs a C++ compiler.
set -euo pipefail
exec cargo clippy --quiet --locked --manifest-path fuzz/Cargo.toml --target-dir "${CARGO_TARGET_DIR:-target}" -- -D warnings
