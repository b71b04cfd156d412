"""Pretends to be a coordinator with four motes in a line, and prints the plan that fairlink gives them."""

import argparse
import json
import os
import re
import signal
import sys
import time
import tty
from collections.abc import Iterable
from pathlib import Path

from link import VERSION, Link, pb
from motes import RADIO, line

MOTES = 4
READINGS_EACH = 3
SLOTS_PER_S = 100
SPEED = 20
TICK_S = 0.02


class Coordinator:
    def __init__(self, link: Link, master_key: bytes) -> None:
        self.link = link
        self.master_key = master_key
        self.revision = 0
        self.readings: list[pb.Reading] = []
        self.stored = 0
        self.form(pb.Start())

    def form(self, start: pb.Start) -> None:
        self.start = start
        self.started_at = time.monotonic()
        self.sink, self.motes = line(MOTES, self.master_key)
        self.nodes = [self.sink, *self.motes]

    def slot(self) -> int:
        if not self.start.session:
            return 0
        return self.start.slot + int((time.monotonic() - self.started_at) * SLOTS_PER_S * SPEED)

    def step(self) -> None:
        for envelope in self.link.receive(TICK_S):
            self.handle(envelope)
        if self.start.session:
            for mote in self.motes:
                self.report(mote.ask_to_join(self.start, self.slot()))
        if not self.readings and self.planned():
            self.take_readings()
            self.send_readings()
        self.link.flush(self.slot())

    def handle(self, envelope: pb.Envelope) -> None:
        match envelope.WhichOneof("message"):
            case "open":
                hello = pb.Hello(oldest_version=VERSION, eui=self.sink.eui, label=self.sink.label)
                hello.capabilities.CopyFrom(RADIO)
                hello.session, hello.revision = self.start.session, self.revision
                self.link.send(pb.Envelope(hello=hello))
                self.send_readings()
            case "start":
                self.form(envelope.start)
                self.report([self.sink.status(), self.sink.gains(self.start.channels)])
            case "configure":
                self.revision = envelope.configure.revision
            case "command":
                self.deliver(envelope.command)
            case "stored":
                self.stored = max(self.stored, envelope.stored.until)

    def deliver(self, command: pb.Command) -> None:
        if not command.route:
            self.report(self.sink.obey(command, self.start.channels))
            return
        for mote in self.motes:
            if command.route[-1] in (mote.address, mote.guest_address):
                self.report(mote.obey(command, self.start.channels))

    def report(self, reports: Iterable[pb.Report]) -> None:
        for report in reports:
            self.link.send(pb.Envelope(report=report))

    def planned(self) -> bool:
        """Whether a plan in which every mote sends has been in force for 2 s, with no other on its way."""
        return all(any(cell.send for cell in mote.cells) for mote in self.motes) and all(
            node.committed.at + 2 * SLOTS_PER_S <= self.slot()
            and all(part.epoch == node.committed.epoch for part in node.staged.values())
            for node in self.nodes
        )

    def take_readings(self) -> None:
        slot = self.slot()
        self.readings = [
            pb.Reading(origin=mote.address, boot=mote.boot & 0xFF, count=n, slot=slot, value=100 * place + n)
            for place, mote in enumerate(self.motes, 1)
            for n in range(READINGS_EACH)
        ]

    def send_readings(self) -> None:
        if held := self.readings[self.stored :]:
            self.link.send(pb.Envelope(readings=pb.Readings(first=self.stored, readings=held)))

    def waiting_for(self) -> str | None:
        if not self.link.id:
            return "Open: is the daemon running on this port?"
        if not self.start.session:
            return "Start: see the daemon's log"
        if guests := [mote.label for mote in self.motes if not mote.joined]:
            return f"a Welcome for {guests[0]}: does the daemon have the same key file?"
        if not self.readings or not self.planned():
            return "a plan in which every mote has cells"
        if self.stored < len(self.readings):
            return "Stored: can the daemon write its readings?"
        return None

    def print_plan(self) -> None:
        labels = {node.address: node.label for node in self.nodes}
        for node in self.nodes:
            for cell in node.cells:
                row = {"node": node.label, "send": cell.send, "peer": labels[cell.peer], "slot": cell.slot}
                power_dbm = RADIO.levels_deci_dbm[cell.level] / 10
                print(json.dumps(row | {"channel": cell.channel, "power_dbm": power_dbm}))


def read_key(path: Path) -> bytes:
    digits = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    if not re.fullmatch("[0-9a-fA-F]{32}", digits):
        sys.exit(f"{path} must hold 32 hex digits, as from `fairlink keygen`")
    return bytes.fromhex(digits)


def run(port: Path, master_key: bytes, deadline_s: float) -> None:
    # The daemon's end stays open here too, so that reads do not fail while the daemon is away.
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    coordinator = Coordinator(Link(ours), master_key)
    give_up_at = time.monotonic() + deadline_s
    port.symlink_to(os.ttyname(theirs))
    try:
        while missing := coordinator.waiting_for():
            if time.monotonic() > give_up_at:
                sys.exit(f"gave up after {deadline_s:g} s, waiting for {missing}")
            coordinator.step()
    finally:
        port.unlink(missing_ok=True)
    coordinator.print_plan()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=Path, required=True, help="where to link the pseudo-terminal")
    parser.add_argument("--key-file", type=Path, required=True, help="the daemon's master key")
    parser.add_argument("--deadline", type=float, default=60, help="seconds until it gives up (default: 60)")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        run(args.port, read_key(args.key_file), args.deadline)
    except OSError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
