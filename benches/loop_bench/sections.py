"""The cases, and the targets of each. A section prints its table and gives its misses."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from pathlib import Path

from . import figures as f
from .figures import Target
from .runs import (
    CALM,
    GRENOBLE_50,
    GRENOBLE_348,
    HALL_200,
    STRASBOURG_49,
    Case,
    Network,
    Report,
    Runner,
    Scenario,
)
from .table import Table

NETWORKS = [GRENOBLE_50, GRENOBLE_348, HALL_200]
LARGE = [GRENOBLE_348, HALL_200]
PERIODS_MS = [1000, 3000, 10_000, 30_000]
POLICIES = ["adaptive", "static", "rssi-target", "exclusive"]

FAULT_MINUTE = 40
RECOVERY_MINUTES = 15
RELAY_DIES = Scenario("relay dies", f'[[die]]\nat = "{FAULT_MINUTE}m"\nmote = "@busiest"')
RESET = Scenario("reset", f'[[reset]]\nat = "{FAULT_MINUTE}m"')
NO_CAPTURE = Scenario("no capture", "[air]\ncapture_us = 0")
HIGH_FLOOR = Scenario("floor 8 dB higher", "[air]\nnoise_dbm = -92", ("--noise-dbm=-100",))
JAMMED = Scenario(
    "channel jammed", (Path(__file__).parents[2] / "hw-sim/scenarios/channel-jammed.toml").read_text()
)
HEAVY_NOISE = Scenario("heavy noise", '[[noise]]\nfile = "networks/noise-meyer-heavy.txt.gz"')
COMMANDED = Scenario("a command a minute", flags=("--command-every=1m",))
DAY_MINUTES = 24 * 60
FROST_AND_HEAT = Scenario(
    "frost and heat",
    "".join(
        f'[[temperature]]\nat = "{minute}m"\nmote = "{mote}"\ncelsius = {celsius}\nover = "10m"\n'
        for minute, mote, celsius in [
            (60, "@busiest", -20),
            (70, "@random", 60),
            (80, "@random", -20),
            (120, "@busiest", 60),
        ]
    ),
)
NEWCOMERS = Scenario(
    "six newcomers",
    "".join(f'[[add]]\nat = "{60 + 25 * it}m"\nmote = "new {it}"\nnear = "@random"\n' for it in range(6)),
)
DAY_OFF = Scenario("coordinator off for a day", '[[reboot]]\nat = "1h"\nlasts = "24h"\nmote = "5"')
REFUSED = Scenario("a refused mote", '[[add]]\nmote = "stranger"\nnear = "10"\nwrong_key = true')
ALONE = Scenario("no coordinator", '[[reboot]]\nlasts = "30d"\nmote = "5"')

# The sink takes 70 frames a second, with eight readings in each.
SINK_LIMIT_PER_S = 560
# A period is a multiple of this.
PERIOD_STEP_MS = 100
TRIED_PERIODS_MS = [
    300,
    400,
    500,
    600,
    700,
    800,
    900,
    1000,
    1200,
    1500,
    2000,
    3000,
    5000,
    7000,
    10_000,
    30_000,
]

# A mote that stops sampling loses no reading, so every mote must also be heard from in the last third.
# The slack is for readings that arrive just across its edges.
WHOLE = [
    Target(f.DELIVERED, 99.99),
    Target(f.IDLE, 0),
    Target(f.KEPT_UP, 95),
    Target(f.LEAST_SHARE, 90),
    Target(f.TRESPASSES, 0),
    Target(f.WRONG, 0),
]
HOLDS = [*WHOLE, Target(f.MISFIT, 0), Target(f.ON_TIME, 99)]
# From 2 s on, motes sample before their first plan, and those readings are late at any rate.
SUSTAINS = [*WHOLE, Target(f.MISFIT, 0), Target(f.STEADILY_ON_TIME, 99)]
RECOVERS = [*WHOLE, Target(f.RECOVERY, 60 * RECOVERY_MINUTES)]
JOINS = Target(f.LAST_JOIN, 900)
PREDICTS = [*WHOLE, Target(f.PREDICTED, 90)]

READINGS = [f.DELIVERED, f.SAMPLED, f.ON_TIME, f.IDLE, f.CUT_OFF]
GRID_COLUMNS = [*READINGS, f.RECOVERY, f.LAST_JOIN, f.SLOTS, f.PLANS]


def grid_case(network: Network, period_ms: int, scenario: Scenario = CALM) -> Case:
    """It runs on past the deadline for recovery by two of the windows in which lateness is judged."""
    return Case(
        network, period_ms, FAULT_MINUTE + RECOVERY_MINUTES + max(2, 20 * period_ms / 60_000), scenario
    )


def grid_targets(case: Case) -> list[Target]:
    if case.scenario != CALM:
        return RECOVERS
    return [*(HOLDS if case.network in LARGE and case.period_ms == 1000 else WHOLE), JOINS]


def grid(runner: Runner) -> list[str]:
    table = Table(runner, "Periods and faults", GRID_COLUMNS)
    for network, period_ms, scenario in product(NETWORKS, PERIODS_MS, [CALM, RELAY_DIES, RESET]):
        case = grid_case(network, period_ms, scenario)
        table.add(case, grid_targets(case))
    return table.misses


def second(runner: Runner) -> list[str]:
    table = Table(runner, "A reading a second", [*READINGS, f.MISFIT, f.SLOTS, f.LATENCY, f.RATE, f.SHARED])
    for network in LARGE:
        table.add(grid_case(network, 1000), HOLDS)
    return table.misses


def fastest(runner: Runner, network: Network, policy: str) -> Case | None:
    """The shortest period that holds on every seed. Bisection on the first seed finds where to start."""

    def are_good(reports: list[Report]) -> bool:
        return all(target.is_met(reports) for target in SUSTAINS)

    cases = [replace(grid_case(network, period_ms), policy=policy) for period_ms in TRIED_PERIODS_MS]
    place = bisect_left(cases, True, key=lambda case: are_good([runner.report(case, runner.seeds[0])]))
    return next((case for case in cases[place:] if runner.holds(case, are_good)), None)


def rate(runner: Runner) -> list[str]:
    of_limit = f.Figure(
        f"Of the sink's {SINK_LIMIT_PER_S}, %", lambda it: f.percent(f.RATE.read(it), SINK_LIMIT_PER_S), True
    )
    table = Table(
        runner, "The highest rate that holds", [f.RATE, of_limit, f.DELIVERED, f.STEADILY_ON_TIME, f.SLOTS]
    )
    for network, policy in product(LARGE, ["adaptive", "exclusive"]):
        if not runner.wants(f"{network.name}, {policy}"):
            continue
        case = fastest(runner, network, policy)
        if case:
            table.add_always(case, [])
        else:
            table.print([f"{network.name}, {policy}: no period holds", *["-"] * (len(table.columns) + 1)])
        if policy == "adaptive" and not (case and case.period_ms <= 1000):
            table.misses.append(f"{network.name}: no period of 1 s or less holds")
    return table.misses


def overload(runner: Runner) -> list[str]:
    table = Table(runner, "Twice that rate", [f.RATE, f.KEPT_UP, f.LEAST_SHARE, f.IDLE, f.PLANS])
    for network in (network for network in LARGE if runner.wants(network.name)):
        held = fastest(runner, network, "adaptive")
        if held is None:
            table.misses.append(f"{network.name}: no rate holds, so none can be doubled")
            continue
        held_per_s = max(it["last_third"]["motes"] / it["period_s"] for it in runner.replay(held))
        # Rounded down, so the rate is at least doubled.
        period_ms = held.period_ms // 2 // PERIOD_STEP_MS * PERIOD_STEP_MS
        targets = [Target(f.RATE, 0.9 * held_per_s), Target(f.LEAST_SHARE, 50), Target(f.IDLE, 0)]
        table.add_always(grid_case(network, period_ms), targets)
    return table.misses


def air(runner: Runner) -> list[str]:
    columns = [*READINGS, f.IN_CELLS, f.SHARED, f.PREDICTED, f.LAST_JOIN, f.CURRENT]
    table = Table(runner, "Harsher receivers and air", columns)
    table.add(Case(GRENOBLE_348, 10_000, 180, NO_CAPTURE), [*WHOLE, Target(f.IN_CELLS, 95)])
    for network in NETWORKS:
        table.add(Case(network, 10_000, 120, HIGH_FLOOR), PREDICTS)
    table.add(Case(GRENOBLE_50, 30_000, 720, JAMMED), WHOLE)
    table.add(Case(GRENOBLE_50, 30_000, 720, HEAVY_NOISE), [])
    return table.misses


def policies(runner: Runner) -> list[str]:
    columns = [f.DELIVERED, f.ON_TIME, f.LATENCY, f.STEADY_CURRENT, f.USES[0], f.SLOTS, f.PLANS, f.PREDICTED]
    table = Table(runner, "Policies", columns)
    frugal = [*HOLDS, JOINS, Target(f.STEADY_CURRENT, 8), Target(f.PREDICTED, 95)]
    headlines = [
        (Case(GRENOBLE_50, 30_000, 720), frugal),
        (Case(STRASBOURG_49, 30_000, 720), frugal),
        (grid_case(GRENOBLE_348, 10_000, RELAY_DIES), RECOVERS),
    ]
    for (case, targets), policy in product(headlines, POLICIES):
        table.add(replace(case, policy=policy), targets if policy == "adaptive" else [])
    return table.misses


def outages(runner: Runner) -> list[str]:
    table = Table(runner, "Outages of the gateway", [f.LOST, f.BACKLOG, f.DRAINED, f.DRAIN_RATE, f.FRESH])
    complete = [Target(f.LOST, 0), Target(f.WRONG, 0), Target(f.SAMPLED, 99.9), Target(f.IDLE, 0)]
    targets = [*complete, Target(f.DRAIN_RATE, 10)]
    runs = [("gateway-reboots", 5, period_ms) for period_ms in (10_000, 20_000, 30_000, 120_000)]
    runs.append(("long-weekend", 84, 30_000))
    for (name, hours, period_ms), profile in product(runs, ["plain", "climate"]):
        scenario = Scenario(name, (runner.data / f"cases/field/{name}.toml").read_text())
        table.add(Case(GRENOBLE_50, period_ms, 60 * hours, scenario, profile=profile), targets)
    return table.misses


def sensors(runner: Runner) -> list[str]:
    columns = [f.EVENTS, f.EVENTS_IN_TIME, f.COMMANDS, f.COMMANDS_IN_TIME, f.CONFIRMATION, f.STEADY_CURRENT]
    table = Table(runner, "Events and commands", [f.LOST, *columns])
    prompt = [Target(f.EVENTS_IN_TIME, 99), Target(f.COMMANDS_IN_TIME, 99)]
    targets = [*prompt, Target(f.LOST, 0), Target(f.WRONG, 0), Target(f.MISHANDLED, 0)]
    for period_ms, profile in [(10_000, "mixed"), (30_000, "mixed"), (60_000, "mixed"), (30_000, "door")]:
        table.add(Case(GRENOBLE_50, period_ms, 720, COMMANDED, profile=profile), targets)
    return table.misses


def energy(runner: Runner) -> list[str]:
    currents = [f.STEADY_CURRENT, f.WORST_STEADY_CURRENT, f.SPREAD]
    table = Table(runner, "A day's current", [f.DELIVERED, *currents, *f.USES])
    complete = [*WHOLE, Target(f.DELIVERED, 99.999)]
    for network, (period_ms, limit_ua) in product([GRENOBLE_50, STRASBOURG_49], [(30_000, 8), (300_000, 5)]):
        targets = [*complete, Target(f.STEADY_CURRENT, limit_ua), Target(f.SPREAD, 3)]
        table.add(Case(network, period_ms, DAY_MINUTES), targets)
    table.add(Case(GRENOBLE_348, 60_000, DAY_MINUTES), [*complete, Target(f.STEADY_CURRENT, 10)])
    return table.misses


def listening(runner: Runner) -> list[str]:
    columns = [f.STEADY_CURRENT, f.CONFIRMATION, f.COMMANDS_IN_TIME, f.EVENTS_IN_TIME]
    table = Table(runner, "Commands against current", columns)
    for every in ["0s", "5s", "20s", "2m"]:
        scenario = Scenario(
            f"listening every {every}", flags=("--command-every=10m", f"--listen-every={every}")
        )
        table.add(Case(GRENOBLE_50, 300_000, 720, scenario, profile="mixed"), [Target(f.LOST, 0)])
    return table.misses


def upsets(runner: Runner) -> list[str]:
    columns = [f.LOST, f.LAST_JOIN, f.REJOINS, f.LAST_REJOIN, f.ABSENT, f.WORST_CURRENT]
    table = Table(runner, "What upsets a settled network", columns)
    for period_ms in [30_000, 300_000]:
        table.add(
            Case(GRENOBLE_50, period_ms, 180, FROST_AND_HEAT), [Target(f.LOST, 0), Target(f.REJOINS, 0)]
        )
    table.add(Case(GRENOBLE_50, 30_000, 240, NEWCOMERS), [Target(f.LOST, 0), Target(f.LAST_JOIN, 300)])
    back = [Target(f.LOST, 0), Target(f.ABSENT, 0), Target(f.LAST_REJOIN, 3600 * (1 + 24 + 2))]
    table.add(Case(GRENOBLE_50, 30_000, 60 * 29, DAY_OFF), back)
    for scenario in [REFUSED, ALONE]:
        table.add(Case(GRENOBLE_50, 300_000, 7 * DAY_MINUTES, scenario), [Target(f.WORST_CURRENT, 150)])
    return table.misses


def quick(runner: Runner) -> list[str]:
    """Each network, each fault and the shortest period, within two minutes of one core."""
    table = Table(runner, "A small part", GRID_COLUMNS)
    for case in [
        grid_case(GRENOBLE_50, 1000, RESET),
        grid_case(GRENOBLE_50, 30_000, RELAY_DIES),
        grid_case(GRENOBLE_348, 1000),
        grid_case(GRENOBLE_348, 3000, RELAY_DIES),
        grid_case(HALL_200, 1000),
    ]:
        table.add(case, grid_targets(case))
    table.add(Case(GRENOBLE_50, 10_000, 120, HIGH_FLOOR), PREDICTS)
    return table.misses


SECTIONS: dict[str, Callable[[Runner], list[str]]] = {
    section.__name__: section
    for section in [grid, second, rate, overload, air, policies, outages, sensors, energy, listening, upsets]
}
