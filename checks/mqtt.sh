#!/bin/sh
# Tests the MQTT outlet against a real Mosquitto, which the tests start on loopback.
# Needs Debian's mosquitto, mosquitto-clients and openssl.
set -eu
PATH=$PATH:/usr/sbin

for program in mosquitto mosquitto_sub openssl; do
    command -v "$program" >/dev/null || { echo "$program is not installed" >&2; exit 1; }
done

output=$(cargo test --workspace --lib outlet::tests::broker -- --ignored 2>&1) || { echo "$output" >&2; exit 1; }
# A filter that matches nothing passes too.
echo "$output" | grep -E 'test result: ok\. [1-9]'
