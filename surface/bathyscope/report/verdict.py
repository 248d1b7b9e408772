"""Is the site covered? The one answer that the console and the report both give."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from bathyscope.report.pieces import area_elsewhere
from bathyscope.report.words import count, percent
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.units import format_area


class VerdictOptions(NamedTuple):
    max_unusable_spans2: float = 0.1  # square spans; one poor picture leaves less than this at the map's edge


OPTIONS = VerdictOptions()


@dataclass(frozen=True)
class Verdict:
    answer: Literal["yes", "no", "open", "unknown"]  # "open": nothing is known to be missing, but no area was drawn
    grounds: str
    share: float | None = None


def judge(chart: Chart) -> Verdict:
    """Only a drawn area can make it "yes": nothing else says where the site ends."""
    if chart.share_done is None and not chart.covered_m2:
        return Verdict("unknown", "No ground has been mapped")
    missing, metric = _what_is_missing(chart), chart.metric
    if chart.share_done is not None and chart.area_m2 is not None:
        done = f"{percent(chart.share_done)} of {format_area(chart.area_m2, metric)} done"
        grounds = [f"{done}, at {count(chart.views_wanted, 'view')}", *missing]
        return Verdict("yes" if chart.area_done else "no", " · ".join(grounds), chart.share_done)
    seen = f"{format_area(chart.covered_m2, metric)} seen, {format_area(chart.done_m2, metric)} done"
    grounds = [seen, *(missing or ["no gaps"]), area_elsewhere(chart) or "no area drawn"]
    return Verdict("no" if missing else "open", " · ".join(grounds))


def _what_is_missing(chart: Chart) -> list[str]:
    missing = []
    if chart.gaps:
        gaps_m2 = sum(gap.area_m2 for gap in chart.gaps)
        missing.append(f"{count(len(chart.gaps), 'gap')}, {format_area(gaps_m2, chart.metric)}")
    if chart.area is None:
        unusable_m2 = chart.coverage.area_m2(chart.coverage.only_unusable)
        if unusable_m2 > OPTIONS.max_unusable_spans2 * chart.span**2:
            missing.append(f"{format_area(unusable_m2, chart.metric)} only blurred or dark")
    if chart.track.submap.any():
        missing.append("part of the map is not joined")
    return missing
