#!/bin/sh
# Runs the daemon's tests that need outside programs: faults with a broker outage, and jumps of the date.
# Needs Debian's mosquitto, mosquitto-clients and libfaketime.
set -eu
PATH=$PATH:/usr/sbin
LIBFAKETIME=$(find /usr/lib -name libfaketimeMT.so.1 | head -n 1)
export LIBFAKETIME
[ -n "$LIBFAKETIME" ] || { echo "libfaketime is not installed" >&2; exit 1; }

checks/ignored-tests --test daemon
