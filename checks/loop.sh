#!/usr/bin/env bash
# The control loop meets its targets on the testbed measurements in ../shared.
set -euo pipefail
benches/loop.py "${FAIRLINK:-target/release/fairlink}" ../shared --quick

output=$(cargo test --workspace --lib a_reboot_costs -- --ignored --nocapture 2>&1) || { echo "$output" >&2; exit 1; }
# A filter that matches nothing passes too.
grep 'mean and worst' <<<"$output"
