#!/usr/bin/env bash
# The control loop meets its targets on the testbed measurements in ../shared.
set -euo pipefail
benches/loop.py "${FAIRLINK:-target/release/fairlink}" ../shared --quick

checks/ignored-tests --lib a_reboot_costs
