#!/bin/sh
# Wireshark must read the emulated air as well-formed IEEE 802.15.4. Needs tshark.
set -eu
fairlink=${FAIRLINK:-target/release/fairlink}
work=$(mktemp -d) emulator='' daemon=''
trap 'kill $emulator $daemon 2>/dev/null || true; wait; rm -rf "$work"' EXIT

"$fairlink" keygen "$work/key"
"$fairlink" emulate --port "$work/radio" --key-file "$work/key" --speed 100 --pcap "$work/air.pcap" &
emulator=$!
"$fairlink" run --config /dev/null --port "$work/radio" --key-file "$work/key" --state-dir "$work/state" --listen 0 \
    2>"$work/log" &
daemon=$!
tries=0
until grep -q 'is in force' "$work/log"; do
    [ $((tries += 1)) -le 120 ] || { cat "$work/log" >&2; exit 1; }
    sleep 1
done
sleep 1
kill $emulator
wait $emulator

count() {
    tshark -n -r "$work/air.pcap" -Y "$1" >"$work/frames" 2>"$work/errors" || { cat "$work/errors" >&2; exit 1; }
    wc -l <"$work/frames"
}
for kind in 'wpan.dst16 == 0xffff' 'wpan.frame_type == 1' 'wpan.frame_type == 2' 'wpan.security == 1' 'wpan-tap.ch_num == 26'; do
    frames=$(count "$kind")
    echo "$frames frames with $kind"
    [ "$frames" -gt 0 ]
done
faulty=$(count '!wpan || _ws.malformed || _ws.expert.severity == error')
[ "$faulty" -eq 0 ] || { head "$work/frames" >&2; echo "$faulty frames are faulty" >&2; exit 1; }
