"""The figures that are taken from a report, and the targets that they are held to."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from .runs import Report


@dataclass(frozen=True)
class Figure:
    title: str
    read: Callable[[Report], float | None]
    more_is_better: bool
    decimals: int = 0

    def worst(self, reports: list[Report]) -> tuple[float, int]:
        """The worst value, and the place of its report. A figure that a report lacks is the worst of all."""
        sign = 1 if self.more_is_better else -1
        values = [self.read(report) for report in reports]
        value, place = min((-math.inf if it is None else sign * it, place) for place, it in enumerate(values))
        return sign * value, place

    def show(self, value: float) -> str:
        """Rounds towards the worse, so that a miss never looks like a hit."""
        if not math.isfinite(value):
            return "-"
        scale = 10**self.decimals
        scaled = round(value * scale, 6)
        return (
            f"{(math.floor(scaled) if self.more_is_better else math.ceil(scaled)) / scale:.{self.decimals}f}"
        )


@dataclass(frozen=True)
class Target:
    """The figure must be `limit` or better on every seed."""

    figure: Figure
    limit: float

    def is_met(self, reports: list[Report]) -> bool:
        value, _ = self.figure.worst(reports)
        return value >= self.limit if self.figure.more_is_better else value <= self.limit


def percent(part: float | None, whole: float = 1) -> float | None:
    return 100 * part / whole if part is not None and whole > 0 else None


def with_path(report: Report, readings: str) -> int:
    """A count of readings, less those of the motes that have no path left."""
    return int(report[readings] - report["cut_off"][readings])


def delivered(report: Report) -> float | None:
    """Only what a dead mote took itself, and had not delivered, is left out."""
    owed = with_path(report, "readings_made") - report["readings_died"]
    return percent(with_path(report, "readings_delivered"), owed)


def on_time(report: Report) -> float | None:
    """The readings of a mote that was cut off are all taken to have been on time, and left out."""
    count = (report["within_two_periods"] or 0) * report["readings_made"]
    return percent(count - report["cut_off"]["readings_delivered"], with_path(report, "readings_made"))


def idle(report: Report) -> int:
    return len(set(report["idle_motes"]) - set(report["cut_off"]["motes"]))


def kept_up(report: Report) -> float | None:
    third = report["last_third"]
    return percent(third["delivered_per_s"], third["motes"] / report["period_s"])


def sampled(report: Report) -> float | None:
    return percent(with_path(report, "readings_made"), with_path(report, "readings_due"))


def of_backlog(read: Callable[[Report], float | None]) -> Callable[[Report], float | None]:
    """A run in which no outage shows has none of its figures."""
    return lambda report: read(report["backlog"]) if report["backlog"] else None


def of_use(use: str) -> Callable[[Report], float | None]:
    return lambda report: float(report["steady_current_by_use_ua"][use])


DELIVERED = Figure("Delivered, %", delivered, True, 3)
SAMPLED = Figure("Made of due, %", sampled, True, 2)
ON_TIME = Figure("In two periods, %", on_time, True, 2)
STEADILY_ON_TIME = Figure(
    "Last third in two periods, %", lambda it: percent(it["last_third"]["within_two_periods"]), True, 2
)
IDLE = Figure("Idle motes", idle, False)
CUT_OFF = Figure("No path", lambda it: len(it["cut_off"]["motes"]), False)
KEPT_UP = Figure("Last third, % of offered", kept_up, True, 1)
RATE = Figure("Readings a second", lambda it: it["last_third"]["delivered_per_s"], True, 1)
LEAST_SHARE = Figure("Least share, %", lambda it: percent(it["last_third"]["least_share"]), True)
RECOVERY = Figure("Recovered, s", lambda it: it["recovered_after_s"], False)
MISFIT = Figure("Does not fit", lambda it: not it["period_fits"], False)
TRESPASSES = Figure("In cells of others", lambda it: it["frames_in_others_cells"], False)
LAST_JOIN = Figure("Last join, s", lambda it: it["join_s"]["max"], False)
LATENCY = Figure("99% within, s", lambda it: it["latency_s"]["p99"], False, 1)
CURRENT = Figure("Mean µA", lambda it: it["mean_current_ua"], False, 1)
SLOTS = Figure("Slots", lambda it: it["frame_slots"], False)
PLANS = Figure("Plans", lambda it: it["plans_applied"], False)
IN_CELLS = Figure("Arrive in cells, %", lambda it: percent(it["cell_delivery"]), True, 1)
SHARED = Figure("In shared cells, %", lambda it: percent(it["sharing"]["frame_share"]), False, 1)
PREDICTED = Figure("SINR within 3 dB, %", lambda it: percent(it["sinr"]["within_3_db"]), True, 1)
STEADY_CURRENT = Figure("Steady µA", lambda it: it["steady_current_ua"], False, 1)
WORST_CURRENT = Figure("Worst mote's mean µA", lambda it: it["worst_current_ua"], False)
WORST_STEADY_CURRENT = Figure("Worst mote, µA", lambda it: it["worst_steady_current_ua"], False, 1)
SPREAD = Figure(
    "Worst over mean", lambda it: it["worst_steady_current_ua"] / it["steady_current_ua"], False, 2
)
REJOINS = Figure("Rejoins", lambda it: it["rejoins"]["count"], False)
LAST_REJOIN = Figure("Last back at, s", lambda it: it["rejoins"]["last_at_s"], False)
ABSENT = Figure("Not back", lambda it: it["rejoins"]["absent"], False)
USES = [
    Figure(use.replace("_", " ").capitalize(), of_use(use), False, 1)
    for use in ["cells", "shared_slots", "beacons", "keeping_time", "surveys"]
]
LOST = Figure("Lost", lambda it: it["readings_made"] - it["readings_delivered"], False)
WRONG = Figure("Wrong or bare", lambda it: it["readings_wrong"] + it["readings_undescribed"], False)
BACKLOG = Figure("Backlog, readings", of_backlog(lambda it: it["readings"]), False)
DRAINED = Figure("Drained in, s", of_backlog(lambda it: it["drained_s"]), False)
DRAIN_RATE = Figure("Times as fast", of_backlog(lambda it: it["times_as_fast"]), True, 1)
FRESH = Figure("99% of fresh within, s", of_backlog(lambda it: it["fresh_latency_s"]["p99"]), False, 1)
EVENTS = Figure("Events", lambda it: it["sensor_events"]["made"], True)
EVENTS_IN_TIME = Figure(
    "In 3 s a hop, %", lambda it: percent(it["sensor_events"]["within_3_s_a_hop"]), True, 2
)
COMMANDS = Figure("Commands", lambda it: it["commands"]["sent"], True)
COMMANDS_IN_TIME = Figure("Confirmed in 60 s, %", lambda it: percent(it["commands"]["within_60_s"]), True, 2)
CONFIRMATION = Figure("Median, s", lambda it: it["commands"]["latency_s"]["p50"], False)
MISHANDLED = Figure("Mishandled", lambda it: it["commands"]["mishandled"], False)
