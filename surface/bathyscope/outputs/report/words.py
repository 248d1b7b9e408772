"""Figures and states as the operator reads them, the same on the console and in the report."""

import math
from dataclasses import dataclass
from typing import Literal

from bathyscope.odometry.results import State
from bathyscope.outputs.map_page import area_text
from bathyscope.survey.chart import Chart

STATE_COLOURS = {State.TRACKING: "#5cc4a6", State.STARTING: "#8d95a1", State.PAUSED: "#f5a800", State.LOST: "#c1121f"}
CAMERAS = ("first", "second", "third")
UNSURE_COLOUR = "#7b2cbf"
_SLIVER = 0.1  # of a footprint; one poor picture leaves less than this at the map's edge


def unit(metric: bool) -> str:
    return "m" if metric else "units"


def figures(value: float) -> str:
    return f"{value:.{2 if abs(value) < 10 else 1 if abs(value) < 100 else 0}f}"


def length(value: float, metric: bool) -> str:
    return f"{figures(value)} {unit(metric)}"


def area(value: float, metric: bool) -> str:
    return area_text(value, metric, plain=False)  # as on the maps


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def clock(seconds: float) -> str:
    minutes, second = divmod(max(0, int(seconds)), 60)
    return f"{minutes}:{second:02}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def percent(share: float) -> str:
    """Rounded down, so that 100% means all of it."""
    return f"{math.floor(share * 1000) / 10:g}%" if share >= 0.99 else f"{math.floor(share * 100)}%"


@dataclass(frozen=True)
class Verdict:
    answer: Literal["yes", "no", "open", "unknown"]  # "open": nothing is known to be missing, but no area was drawn
    grounds: str
    share: float | None = None


def judge(chart: Chart) -> Verdict:
    """Is the survey done? Only a drawn area can make it "yes": nothing else says where the site ends."""
    if chart.share_done is None and not chart.covered_m2:
        return Verdict("unknown", "No ground has been mapped")
    missing = []
    if chart.gaps:
        missing.append(f"{count(len(chart.gaps), 'gap')}, {area(sum(gap.area_m2 for gap in chart.gaps), chart.metric)}")
    coverage = chart.coverage
    if (
        chart.area is None
        and (poor := coverage.area_m2((coverage.seen > 0) & (coverage.usable == 0))) > _SLIVER * chart.span**2
    ):
        missing.append(f"{area(poor, chart.metric)} only blurred or dark")
    if (chart.track.segment != 0).any():
        missing.append("part of the map is not joined")
    if chart.share_done is not None and chart.area_m2 is not None:
        done = f"{percent(chart.share_done)} of {area(chart.area_m2, chart.metric)} done"
        grounds = [f"{done}, at {count(chart.views_wanted, 'view')}", *missing]
        return Verdict("yes" if chart.area_done else "no", " · ".join(grounds), chart.share_done)
    seen = f"{area(chart.covered_m2, chart.metric)} seen, {area(chart.done_m2, chart.metric)} done"
    grounds = [seen, *(missing or ["no gaps"]), "no area drawn"]
    return Verdict("no" if missing else "open", " · ".join(grounds))
