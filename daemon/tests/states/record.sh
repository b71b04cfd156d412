#!/bin/sh
# Keeps a state directory written by this release, for the tests of all later ones. Run it once for each release,
# from the repository's root. Needs curl and jq.
set -eu
fairlink=${FAIRLINK:-target/release/fairlink}
out=daemon/tests/states/$("$fairlink" --version | cut -d ' ' -f 2)
mkdir "$out"
work=$(mktemp -d) emulator='' daemon=''
trap 'kill $emulator $daemon 2>/dev/null || true; wait; rm -rf "$work"' EXIT
get() { curl -fsS --noproxy '*' "$url$1"; }

"$fairlink" keygen "$work/key"
"$fairlink" emulate --port "$work/radio" --key-file "$work/key" --profile mixed --speed 50 &
emulator=$!
"$fairlink" run --config /dev/null --port "$work/radio" --key-file "$work/key" --state-dir "$out/state" --listen 0 \
    2>"$work/log" &
daemon=$!
until url=$(grep -so 'http://[0-9.:]*' "$work/log"); do kill -0 $daemon; sleep 1; done
until get /api/status | jq -e '.dozing_s and .rollout == null' >/dev/null; do kill -0 $daemon; sleep 1; done
kill $emulator
emulator=''
sleep 3
get /api/status | sed "s#$work/##g" >"$out/status.json"
get /api/plan >"$out/plan.json"
kill $daemon
wait $daemon
rm "$out/state/state.previous"
