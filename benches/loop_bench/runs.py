"""What a case is, and how it is replayed on every seed."""

import hashlib
import json
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Report = dict[str, Any]


@dataclass(frozen=True)
class Network:
    name: str
    file: str
    sink: str


GRENOBLE_50 = Network("grenoble-50", "networks/grenoble-50.k7.gz", "5")
GRENOBLE_348 = Network("grenoble-348", "networks/grenoble-348.csv.gz", "05-43-32-ff-03-da-b2-80")
STRASBOURG_49 = Network("strasbourg-49", "networks/strasbourg-49.k7.gz", "0")
HALL_200 = Network("hall-200", "cases/field/hall-200.csv", "gate")


@dataclass(frozen=True)
class Scenario:
    name: str
    toml: str = ""
    flags: tuple[str, ...] = ()


CALM = Scenario("no fault")


@dataclass(frozen=True)
class Case:
    network: Network
    period_ms: int
    minutes: float
    scenario: Scenario = CALM
    policy: str = "adaptive"
    profile: str = "plain"

    @property
    def name(self) -> str:
        policy = "" if self.policy == "adaptive" else f", {self.policy}"
        profile = "" if self.profile == "plain" else f", {self.profile}"
        return f"{self.network.name}, {self.period_ms / 1000:g} s, {self.scenario.name}{policy}{profile}"


class ReplayError(Exception):
    """A replay gave no report."""


def digest(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


class Runner:
    def __init__(self, binary: Path, data: Path, seeds: range, jobs: int, cache: Path | None, only: str):
        self.binary, self.data, self.seeds, self.jobs, self.only = binary, data.resolve(), seeds, jobs, only
        self.binary_digest = digest(binary)
        self.cache = cache / self.binary_digest[:16] if cache else None
        self.reports: dict[tuple[Case, int], Report] = {}

    @property
    def has_run(self) -> bool:
        return bool(self.reports)

    def wants(self, name: str) -> bool:
        return self.only in name

    def replay(self, case: Case) -> list[Report]:
        """One report for each seed."""
        with ThreadPoolExecutor(self.jobs) as pool:
            return list(pool.map(lambda seed: self.report(case, seed), self.seeds))

    def holds(self, case: Case, is_good: Callable[[list[Report]], bool]) -> bool:
        """Whether every seed is good. It stops at the first few that are not."""
        with ThreadPoolExecutor(self.jobs) as pool:
            few = (self.seeds[at : at + self.jobs] for at in range(0, len(self.seeds), self.jobs))
            return all(is_good(list(pool.map(lambda seed: self.report(case, seed), it))) for it in few)

    def report(self, case: Case, seed: int) -> Report:
        if (case, seed) not in self.reports:
            self.reports[case, seed] = self.fetch(case, seed)
        return self.reports[case, seed]

    def fetch(self, case: Case, seed: int) -> Report:
        network = self.data / case.network.file
        flags = [
            *("--sink", case.network.sink, "--period", f"{case.period_ms}ms", "--policy", case.policy),
            *("--hours", str(case.minutes / 60), "--seed", str(seed), "--json", *case.scenario.flags),
            *("--profile", case.profile),
        ]
        key = hashlib.sha256(json.dumps([digest(network), flags, case.scenario.toml]).encode()).hexdigest()
        kept = self.cache / f"{case.name}, seed {seed}, {key[:16]}.json" if self.cache else None
        text = kept.read_text() if kept and kept.exists() else self.run(case, [str(network), *flags])
        report: Report = json.loads(text)
        if kept and not kept.exists():
            # Renamed once it is whole, so that an interruption leaves no half of a report.
            kept.parent.mkdir(parents=True, exist_ok=True)
            kept.with_suffix(".part").write_text(text)
            kept.with_suffix(".part").replace(kept)
        return report

    def run(self, case: Case, arguments: list[str]) -> str:
        if digest(self.binary) != self.binary_digest:
            raise ReplayError(f"{self.binary} has changed since the benchmark began; run it on a copy")
        with tempfile.TemporaryDirectory() as folder:
            scenario = Path(folder, "scenario.toml")
            scenario.write_text(case.scenario.toml)
            # A scenario's paths count from its own folder.
            Path(folder, "networks").symlink_to(self.data / "networks")
            command = [str(self.binary), "replay", *arguments, "--scenario", str(scenario)]
            done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode:
            raise ReplayError(f"{case.name}: replay {' '.join(arguments)} failed:\n{done.stderr}")
        return done.stdout
