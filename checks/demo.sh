#!/bin/sh
# The demo on real testbeds' measurements, and on a terminal. Needs tmux.
set -eu
fairlink=$(realpath "${FAIRLINK:-target/release/fairlink}")
work=$(mktemp -d) demo=''
screen() { tmux -S "$work/tmux" "$@"; }
trap 'kill $demo 2>/dev/null || true; screen kill-server 2>/dev/null || true; wait; rm -rf "$work"' EXIT

# Waits until a command's output matches a pattern.
expect() {
    pattern=$1 tries=0
    shift
    until "$@" | grep -E -m 1 "$pattern"; do
        [ $((tries += 1)) -le 300 ] || { "$@" | tail -n 30 >&2; echo "never saw: $pattern" >&2; exit 1; }
        sleep 1
    done
}

for case in grenoble-50.k7.gz:49 grenoble-348.csv.gz:347; do
    motes=${case#*:}
    "$fairlink" demo "../shared/networks/${case%:*}" --speed 200 --listen 0 >"$work/output" &
    demo=$!
    expect "$motes of $motes motes joined.* plan [1-9].* readings from $motes motes" cat "$work/output"
    kill $demo
    wait $demo
done

screen -u -f /dev/null new-session -d -x 80 -y 24 "'$fairlink' demo --speed 100 --listen 0"
expect '^Plan +[1-9]' screen capture-pane -p
expect '^Readings +[0-9]+ from 24 motes' screen capture-pane -p
# Each panel must have erased the one before.
[ "$(screen capture-pane -p -S - | grep -c '^Time ')" -eq 1 ]
