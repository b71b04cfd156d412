#!/bin/sh
# Runs the shared power and frame cases, whose referee shares no code with the planner. Needs python3.
set -eu
exec python3 -B ../shared/tools/acceptance.py "${FAIRLINK:-target/release/fairlink}" powers paper search joint options
