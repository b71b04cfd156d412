#!/bin/sh
# Has the real Home Assistant find and work an emulated network through a Mosquitto, all on loopback.
# Needs Debian's mosquitto, a C compiler, and Python 3.11 with venv. The first run installs Home Assistant from PyPI
# into $HOME_ASSISTANT_VENV, which takes minutes.
set -eu
cd "$(dirname "$0")/../.."
PATH=$PATH:/usr/sbin
venv=${HOME_ASSISTANT_VENV:-target/home-assistant}
export FAIRLINK="${FAIRLINK:-target/release/fairlink}"

for program in mosquitto python3 "$FAIRLINK"; do
    command -v "$program" >/dev/null || { echo "$program is missing" >&2; exit 1; }
done

[ -x "$venv/bin/python" ] || python3 -m venv "$venv"
"$venv/bin/python" -m pip install --quiet --disable-pip-version-check -r checks/extra/home-assistant/requirements.txt
exec "$venv/bin/python" -B checks/extra/home-assistant/discovery.py
