#!/bin/sh
# Measures the daemon's memory over emulated days, and then its CPU time while its port is absent. Linux only.
#
#   daemon/benches/footprint.sh NETWORK [DAYS] [PERIOD]
#
# It prints figures and judges nothing. Needs curl.
set -eu
fairlink=${FAIRLINK:-target/release/fairlink}
network=${1:?give a network file} days=${2:-7} period=${3:-60s}
work=$(mktemp -d) emulator='' daemon=''
trap 'kill $emulator $daemon 2>/dev/null || true; wait; rm -rf "$work"' EXIT
trap 'exit 1' INT TERM

memory() { awk -v key="$1:" '$1 == key { printf "%.1f", $2 * 1024 / 1e6 }' "/proc/$daemon/status"; }
ticks() { awk '{ print $14 + $15 }' "/proc/$daemon/stat"; }
field() { grep -o "\"$1\":[0-9]*" "$work/status" | head -n 1 | cut -d : -f 2; }

: >"$work/config.toml"
"$fairlink" keygen "$work/key" 2>/dev/null
"$fairlink" emulate "$network" --port "$work/radio" --key-file "$work/key" --speed 1e6 &
emulator=$!
"$fairlink" run --config "$work/config.toml" --port "$work/radio" --key-file "$work/key" --state-dir "$work/state" \
    --listen 0 --period "$period" --readings "$work/readings" 2>"$work/log" &
daemon=$!
until url=$(grep -o 'http://[0-9.:]*' "$work/log"); do kill -0 $daemon; sleep 1; done

echo "day  motes  plan  readings  resident MB  peak MB  CPU s"
day=1
while [ "$day" -le "$days" ]; do
    sleep 2
    # As Prometheus and an open status page would.
    curl -fsS --noproxy '*' -o /dev/null "$url/metrics" -o /dev/null "$url/api/plan" -o "$work/status" "$url/api/status"
    kill -0 $emulator
    [ "$(field slot)" -ge $((day * 8640000)) ] || continue
    printf '%3d  %5d  %4d  %8d  %11s  %7s  %5d\n' "$day" "$(field motes_joined)" "$(field plan_epoch)" \
        "$(field readings_delivered)" "$(memory VmRSS)" "$(memory VmHWM)" $(($(ticks) / $(getconf CLK_TCK)))
    rm "$work/readings"
    day=$((day + 1))
done

kill $emulator
emulator=''
sleep 5
before=$(ticks)
sleep 60
awk -v ticks=$(($(ticks) - before)) -v hertz="$(getconf CLK_TCK)" \
    'BEGIN { printf "with the port absent: %.2f%% of a core over 60 s\n", 100 * ticks / hertz / 60 }'
