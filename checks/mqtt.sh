#!/bin/sh
# Tests the MQTT outlet against a real Mosquitto, which the tests start on loopback.
# Needs Debian's mosquitto, mosquitto-clients and openssl.
set -eu
PATH=$PATH:/usr/sbin

for program in mosquitto mosquitto_sub openssl; do
    command -v "$program" >/dev/null || { echo "$program is not installed" >&2; exit 1; }
done

checks/ignored-tests --lib outlet::tests::broker
