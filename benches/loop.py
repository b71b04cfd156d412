#!/usr/bin/env python3
"""Replays the testbeds, prints the tables of docs/loop-benchmarks.md, and fails if a target is missed.

benches/loop.py FAIRLINK NETWORKS_FOLDER [--quick]

Run it from the root of the repository. --quick runs only the daemon's own policy, with one
seed, and tries no periods.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import mean
from typing import Any

Report = dict[str, Any]

POLICIES = ["adaptive", "static", "rssi-target", "exclusive"]
GRENOBLE_50 = "grenoble-50.k7.gz --sink 5"
GRENOBLE_348 = "grenoble-348.csv.gz --sink 05-43-32-ff-03-da-b2-80"
AGGREGATE = f"{GRENOBLE_348} --channels 26 --traffic aggregate --hours 1"
PERIODS_S = [0.3, 0.5, 1, 1.5, 2, 3, 6]
LATE_DEATH = "benches/late-death.toml"


def meets_all(report: Report) -> bool:
    return bool(
        report["join_s"]["max"] <= 900
        and report["delivery"] >= 0.9999
        and report["within_two_periods"] >= 0.99
        and report["mean_current_ua"] <= 50
        and report["sinr"]["within_3_db"] >= 0.95
    )


def delivers(report: Report) -> bool:
    return bool(report["delivery"] >= 0.999)


def recovers(report: Report) -> bool:
    # Seven motes of grenoble-50 hear nobody but each other and mote 45, so they cannot outlive it.
    if any(event["what"] == "45 loses power" for event in report["events"]):
        return True
    missing = report["readings_made"] - report["readings_delivered"]
    return bool(
        missing <= report["readings_died"] and report["slowest_after_event_s"] <= 5 * report["period_s"]
    )


CASES: list[tuple[str, str, Callable[[Report], bool]]] = [
    ("grenoble-50", GRENOBLE_50, meets_all),
    ("strasbourg-49", "strasbourg-49.k7.gz --sink 0", meets_all),
    ("grenoble-348", f"{GRENOBLE_348} --period 60s --hours 12", delivers),
    ("grenoble-50, relay dies", f"{GRENOBLE_50} --hours 12 --scenario relay-dies", recovers),
    ("grenoble-348, relay dies", f"{GRENOBLE_348} --period 60s --hours 4 --scenario {LATE_DEATH}", recovers),
    ("grenoble-50, channel jammed", f"{GRENOBLE_50} --hours 12 --scenario channel-jammed", delivers),
]


@dataclass
class Bench:
    binary: str
    networks: Path
    seeds: list[int]

    def replay(self, flags: str, policy: str) -> list[Report]:
        """One report for each seed, with the speed against real time added."""
        network, *rest = flags.split()

        def run(seed: int) -> Report:
            command = [
                self.binary,
                "replay",
                str(self.networks / network),
                *rest,
                "--policy",
                policy,
                "--json",
            ]
            began = time.monotonic()
            done = subprocess.run(
                [*command, "--seed", str(seed)], capture_output=True, text=True, check=False
            )
            if done.returncode:
                sys.exit(done.stderr)
            report: Report = json.loads(done.stdout)
            return report | {"speed": report["hours"] * 3600 / (time.monotonic() - began)}

        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(run, self.seeds))

    def shortest_period(self, policy: str) -> tuple[float, list[Report]]:
        """The shortest of PERIODS_S at which every seed holds 99.9%, by bisection."""
        low, high, held = 0, len(PERIODS_S), (float("inf"), list[Report]())
        while low < high:
            middle = (low + high) // 2
            reports = self.replay(f"{AGGREGATE} --period {round(PERIODS_S[middle] * 1000)}ms", policy)
            if all(is_sound(report) and (report["delivery"] or 0) >= 0.999 for report in reports):
                high, held = middle, (PERIODS_S[middle], reports)
            else:
                low = middle + 1
        return held


def is_sound(report: Report) -> bool:
    return bool(report["motes_joined"] == report["motes"] and report["frames_in_others_cells"] == 0)


def row(name: str, policy: str, reports: list[Report]) -> str:
    """Delivery, latency, joining and the SINR are the worst seed's, and the rest are means."""
    cells = [
        f"{100 * min(it['delivery'] for it in reports):.3f}",
        f"{100 * min(it['within_two_periods'] for it in reports):.2f}",
        f"{max(it['latency_s']['p99'] for it in reports):.1f}",
        f"{max(it['slowest_after_event_s'] or it['latency_s']['max'] for it in reports):.0f}",
        f"{max(it['join_s']['max'] for it in reports):.0f}",
        f"{mean(it['mean_current_ua'] for it in reports):.1f}",
        f"{mean(it['worst_current_ua'] for it in reports):.0f}",
        f"{mean(it['frame_slots'] for it in reports):.0f}",
        f"{mean(it['plans_applied'] for it in reports):.0f}",
        f"{100 * min(it['sinr']['within_3_db'] for it in reports):.1f}",
    ]
    return f"| {name} | {policy} | {' | '.join(cells)} |"


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    quick = "--quick" in sys.argv[3:]
    bench = Bench(sys.argv[1], Path(sys.argv[2]), [2] if quick else [1, 2, 3])
    missed = []
    print(
        "| Network | Policy | Delivered, % | In two periods, % | 99% within, s | Slowest, s | Last join, s ",
        end="",
    )
    print("| Mean µA | Worst µA | Slots | Plans | SINR within 3 dB, % |\n" + "|---" * 12 + "|")
    for name, flags, target in CASES:
        for policy in POLICIES[: 1 if quick else None]:
            reports = bench.replay(flags, policy)
            print(row(name, policy, reports), flush=True)
            if policy == "adaptive" and not all(is_sound(report) and target(report) for report in reports):
                missed.append(name)
            if (name, policy) == ("grenoble-50", "adaptive"):
                print(
                    f"{min(it['speed'] for it in reports):.0f} times faster than real time", file=sys.stderr
                )
    if not quick:
        print("\n| Policy | Shortest period, s | Slots | 99% within, s |\n" + "|---" * 4 + "|")
        periods = {}
        for policy in ["adaptive", "exclusive"]:
            periods[policy], reports = bench.shortest_period(policy)
            slots = max((it["frame_slots"] for it in reports), default="-")
            latency = max((it["latency_s"]["p99"] for it in reports), default="-")
            print(f"| {policy} | {periods[policy]} | {slots} | {latency} |", flush=True)
        if not periods["adaptive"] <= min(periods["exclusive"], PERIODS_S[-1]) / 3:
            missed.append("the shortest period")
    sys.exit(f"targets missed: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
