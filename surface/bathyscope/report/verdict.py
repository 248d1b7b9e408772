"""Is the site covered? The one answer that the console and the report both give."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal, NamedTuple

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.report.pieces import area_elsewhere
from bathyscope.report.words import count, fault_words, percent
from bathyscope.survey.completion import may_say_done
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.units import format_area


class VerdictOptions(NamedTuple):
    rim_spans: float = 0.2  # of the map, which only the pictures' edges saw; a dark edge just ends the map sooner
    max_spoilt_spans2: float = 0.03  # square spans within that rim: about one region of one picture
    min_cause_share: float = 0.2  # of the spoilt ground, for a fault to be named as its cause
    cause_cells: int = 200  # sampled from the spoilt ground; a share is then good to 0.03


OPTIONS = VerdictOptions()


@dataclass(frozen=True)
class SiteVerdict:
    answer: Literal["yes", "no", "open", "unknown"]  # "open": nothing is known to be missing, but no area was drawn
    grounds: str
    share: float | None = None


def judge(chart: Chart) -> SiteVerdict:
    """Only a drawn area can make it "yes": nothing else says where the site ends."""
    doubts = [doubt.grounds for doubt in chart.doubts]
    if chart.share_done is None and not chart.covered_m2:
        return SiteVerdict("unknown", " · ".join(["No ground has been mapped", *doubts]))
    missing, metric = _what_is_missing(chart), chart.metric
    if chart.share_done is not None and chart.area_m2 is not None:
        done = f"{percent(chart.share_done)} of {format_area(chart.area_m2, metric)} done"
        grounds = [f"{done}, at {count(chart.views_wanted, 'view')}", *missing, *doubts]
        if may_say_done(chart):
            return SiteVerdict("yes", " · ".join(grounds), chart.share_done)
        return SiteVerdict("unknown" if chart.area_done else "no", " · ".join(grounds), chart.share_done)
    seen = f"{format_area(chart.covered_m2, metric)} seen, {format_area(chart.done_m2, metric)} done"
    grounds = [seen, *(missing or ["no gaps"]), area_elsewhere(chart) or "no area drawn", *doubts]
    return SiteVerdict("no" if missing else "unknown" if doubts else "open", " · ".join(grounds))


def _what_is_missing(chart: Chart) -> list[str]:
    missing = []
    if chart.gaps:
        gaps_m2 = sum(gap.area_m2 for gap in chart.gaps)
        missing.append(f"{count(len(chart.gaps), 'gap')}, {format_area(gaps_m2, chart.metric)}")
    spoilt = _spoilt_cells(chart)
    if (spoilt_m2 := chart.coverage.area_m2(spoilt)) > OPTIONS.max_spoilt_spans2 * chart.span**2:
        causes = ", ".join(_causes(chart, spoilt))
        missing.append(f"{format_area(spoilt_m2, chart.metric)} spoilt" + (f": {causes}" if causes else ""))
    if chart.track.submap.any():
        missing.append("part of the map is not joined")
    return missing


def _spoilt_cells(chart: Chart) -> Array:
    """Those that would be done, or have a usable picture, but for spoilt ones.

    With an area drawn, those in it. With none, all of them if enough lie away from the map's rim, and otherwise none.
    """
    coverage = chart.coverage
    seen, seen_enough = coverage.seen > 0, coverage.seen >= chart.views_wanted
    spoilt: Array = coverage.only_unusable | (seen_enough & ~chart.done)
    if chart.in_area is not None:
        return np.asarray(spoilt & chart.in_area)
    if not (spoilt.any() and coverage.usable.any()):
        return spoilt
    rim = np.ones((2 * round(OPTIONS.rim_spans * chart.span / chart.cell_m) + 1,) * 2, np.uint8)

    def inner(cells: Array) -> Array:
        return cv2.erode(cells.astype(np.uint8), rim, borderValue=(0,)) > 0

    within = (inner(seen) & coverage.only_unusable) | (inner(seen_enough) & ~chart.done)
    return spoilt if coverage.area_m2(within) > OPTIONS.max_spoilt_spans2 * chart.span**2 else np.zeros_like(spoilt)


def _causes(chart: Chart, spoilt: Array) -> list[str]:
    """The faults of the views over that ground, the commonest first."""
    # At random, since an even stride can fall on one column of the grid.
    cells = np.random.default_rng(0).choice(np.argwhere(spoilt), OPTIONS.cause_cells)
    xy = chart.coverage.window.xy(cells[:, ::-1])
    cells_in_view = ((chart.boxes[:, None, :2] <= xy) & (xy <= chart.boxes[:, None, 2:])).all(2).sum(1)
    blame: Counter[str] = Counter()
    for footprint, count_in_view in zip(chart.footprints, cells_in_view.tolist(), strict=True):
        if count_in_view and footprint.is_own:
            view = footprint.view
            blame[fault_words(view.fault)] += count_in_view * int(np.count_nonzero(~view.usable_facets))
    least = OPTIONS.min_cause_share * blame.total()
    return [words for words, weight in blame.most_common() if weight and weight >= least]
