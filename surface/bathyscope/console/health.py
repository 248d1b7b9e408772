"""The Pis' health in a few words each, and the one alarm that matters most."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from bathyscope.console.feeds import FeedSnapshot
from bathyscope.report import words
from bathyscope_common.wire import Orders, Report, Status

Level = Literal["none", "ok", "warn", "bad"]


class HealthOptions(NamedTuple):
    lost_after_s: float = 3.0  # a Pi reports every second
    stalled_periods: float = 3.0  # with no frame; at a slow rate this is the longer wait
    warm_c: float = 70.0  # in time to act before the next
    hot_c: float = 80.0  # a Pi throttles from here


OPTIONS = HealthOptions()


@dataclass(frozen=True)
class HealthCell:
    words: str = "\N{EN DASH}"
    level: Level = "ok"


@dataclass(frozen=True)
class Alarm:
    words: str
    detail: str
    level: Level = "bad"


def _heard(report: Report) -> Status | None:
    """Its status, unless that is too old to be believed."""
    return report.status if report.age_s is not None and report.age_s <= OPTIONS.lost_after_s else None


def orders_in_force(reports: Sequence[Report]) -> Orders | None:
    return max((status.orders for report in reports if (status := _heard(report))), default=None)


def stalled(snapshot: FeedSnapshot, reports: Sequence[Report]) -> bool:
    """Whether the next frame is long overdue."""
    orders = orders_in_force(reports)
    return snapshot.age_s > max(OPTIONS.lost_after_s, OPTIONS.stalled_periods / orders.rate_hz if orders else 0)


def describe_agent(report: Report) -> dict[str, Any]:
    status = _heard(report)
    if status is None:
        link = HealthCell("not heard" if report.age_s is None else f"lost {words.clock(report.age_s)}", "bad")
        cells, warnings = [link, HealthCell(), HealthCell(), HealthCell()], []
    else:
        cells = [HealthCell("ok"), _skew(status), _storage(status), _temperature(status)]
        dropped = [f"{words.count(status.dropped, 'frame')} never reached the card"] if status.dropped else []
        throttling = [cause for cause in status.throttling if not any(cause in said for said in status.warnings)]
        warnings = [*status.warnings, *throttling, *dropped]
    columns = dict(zip(("link", "skew", "storage", "temperature"), cells, strict=True))
    return {"name": report.name, **columns, "warnings": warnings}


def _skew(status: Status) -> HealthCell:
    if status.sync == "no trigger":
        return HealthCell("no trigger", "bad")
    if status.skew_ms is None:
        return HealthCell()
    return HealthCell(f"{abs(status.skew_ms):.1f} ms", "warn" if status.sync == "skewed" else "ok")


def _storage(status: Status) -> HealthCell:
    if status.storage == "full":
        return HealthCell("full", "bad")
    left_s = status.storage_left_s
    if left_s is None:
        left = f"{status.storage_free_bytes / 1e9:.1f} GB"
    else:
        left = f"{left_s // 60:.0f} min" if left_s < 3 * 3600 else f"{left_s // 3600:.0f} h"
    return HealthCell(left, "warn" if status.storage == "low" else "ok")


def _temperature(status: Status) -> HealthCell:
    heat = status.temperature_c
    if heat is None:
        return HealthCell()
    return HealthCell(f"{heat:.0f} °C", "bad" if heat >= OPTIONS.hot_c else "warn" if heat >= OPTIONS.warm_c else "ok")


def find_alarm(snapshot: FeedSnapshot, reports: Sequence[Report]) -> Alarm | None:
    silent = [report for report in reports if _heard(report) is None]
    if lost := [report for report in silent if report.age_s is not None]:
        age = words.clock(min(report.age_s or 0 for report in lost))
        who = "whole rig" if len(silent) == len(reports) else " and ".join(report.name for report in lost)
        return Alarm(f"Link lost: {who}", f"Nothing heard for {age}. Check the cable and the power.")
    if silent:
        return Alarm(f"Waiting for: {' and '.join(report.name for report in silent)}", "Not heard yet.", "warn")
    if stalled(snapshot, reports):
        return Alarm("No pictures", f"None has reached the map for {words.clock(snapshot.age_s)}.")
    if full := [report.name for report in reports if report.status and report.status.storage == "full"]:
        return Alarm(f"Card full: {' and '.join(full)}", "Full-size photographs are not being stored.")
    if failure := snapshot.outage or snapshot.disk_failure:
        return Alarm(f"Failed: {failure.part}", f"{failure.words[0].upper()}{failure.words[1:]}.")
    orders = orders_in_force(reports)
    if orders and not orders.recording:
        return Alarm("Not recording", "Nothing is stored, and new ground does not count. Press Start.", "warn")
    if snapshot.tracked_share is not None:
        detail = f"It tracks {snapshot.tracked_share:.0%} of the pictures. The rest count where they can be placed."
        return Alarm("Laptop is behind", detail, "warn")
    return None
