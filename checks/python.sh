#!/bin/bash
# Lints and type-checks all Python, then runs the daemon against the example coordinator.
# Needs Python 3.11 or later with venv, curl and jq. Installs the example's pinned packages under target/.
set -euo pipefail
fairlink=${FAIRLINK:-target/release/fairlink}
example=examples/coordinator
venv=target/python

fail() {
    echo "$1" >&2
    exit 1
}

for program in python3 curl jq "$fairlink"; do
    command -v "$program" >/dev/null || fail "$program is missing"
done

work=$(mktemp -d)
daemon=
clean_up() {
    local status=$?
    if [ -n "$daemon" ]; then
        kill "$daemon" 2>/dev/null || true
        wait "$daemon" || true
    fi
    if [ "$status" != 0 ] && [ -f "$work/log" ]; then
        sed 's/^/daemon: /' "$work/log" >&2
    fi
    rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 1' INT TERM

"$venv/bin/python" -m pip --version >/dev/null 2>&1 || python3 -m venv --clear "$venv"
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check -r "$example/requirements-dev.txt"
PATH=$PWD/$venv/bin:$PATH

git ls-files -z '*.py' '*.pyi' | xargs -0 ruff check --no-cache
git ls-files -z '*.py' '*.pyi' | xargs -0 ruff format --no-cache --check
python -m grpc_tools.protoc -Iproto/schema --mypy_out="quiet:$work" fairlink.proto
git ls-files -z '*.py' '*.pyi' ':(exclude,glob)**/tests/**' ':(exclude,glob)**/test_*.py' ':!*_test.py' |
    MYPYPATH=$work xargs -0 mypy --strict --cache-dir target/mypy

address=127.0.0.1:$(python -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
"$fairlink" keygen "$work/key"
"$fairlink" run --port "$work/port" --key-file "$work/key" --state-dir "$work/state" \
    --listen "$address" --readings "$work/readings" >"$work/log" 2>&1 &
daemon=$!
python "$example/coordinator.py" --port "$work/port" --key-file "$work/key" >"$work/received"

routes=$(jq -rs 'map(select(.send) | "\(.node)>\(.peer)") | unique | join(" ")' "$work/received")
[ "$routes" = "mote-1>sink mote-2>mote-1 mote-3>mote-2 mote-4>mote-3" ] ||
    fail "the motes' cells do not form the line: $routes"

# Each cell of the API is two on the serial line, one for either end.
served_cells() {
    curl -fsS --noproxy '*' --max-time 10 "http://$address/api/plan" |
        jq -c '.cells[] | [.from, true, .to, .slot, .channel, .power_dbm + 0],
            [.to, false, .from, .slot, .channel, .ack_power_dbm + 0]' | sort
}
jq -c '[.node, .send, .peer, .slot, .channel, .power_dbm + 0]' "$work/received" | sort >"$work/cells"
# The API may lag the serial line by a moment.
for _ in {1..25}; do
    served_cells | cmp -s "$work/cells" - && break
    sleep 0.2
done
served_cells | diff "$work/cells" - >&2 || fail "the coordinator's cells (<) differ from those of /api/plan (>)"

kill "$daemon"
wait "$daemon" || fail "the daemon did not stop cleanly"
daemon=
jq -r '"\(.mote) \(.value)"' "$work/readings" | sort |
    diff <(for place in 1 2 3 4; do printf "mote-$place ${place}0%s\n" 0 1 2; done) - >&2 ||
    fail "the readings sent (<) differ from those in the file (>)"
echo "the example coordinator's $(wc -l <"$work/received") cells and $(wc -l <"$work/readings") readings match"
