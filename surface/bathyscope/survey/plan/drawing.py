"""Lines and marks over a chart, and the mini-map for the diver's monitor."""

from collections.abc import Iterable

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.survey.plan import palette
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.plan.palette import BLACK, WHITE, bgr
from bathyscope.survey.plan.raster import Window
from bathyscope.survey.plan.situation import Situation

_BITS = 3  # of a pixel's fraction
_MINI_MAP_SPANS = 7.0  # across its short side


def _fixed_point(pixels: Array) -> Array:
    """For OpenCV's drawing with `shift=_BITS`. Far-off points are pulled in, to stay within its integers."""
    return np.asarray(np.rint(np.clip(pixels, -1e6, 1e6) * 2**_BITS), np.int32)


def stroke(picture: Array, lines: Iterable[Array], colour: str, width: int, closed: bool = False) -> None:
    cv2.polylines(picture, [_fixed_point(line) for line in lines], closed, bgr(colour), width, cv2.LINE_AA, _BITS)


def fill(picture: Array, polygon: Array, colour: str) -> None:
    cv2.fillPoly(picture, [_fixed_point(polygon)], bgr(colour), cv2.LINE_AA, _BITS)


def flatten(bgra: Array, background: Array) -> None:
    """Lay a picture whose pixels are either clear or solid over a background, in place."""
    cv2.copyTo(cv2.cvtColor(bgra, cv2.COLOR_BGRA2BGR), cv2.extractChannel(bgra, 3), background)


def mini_map(chart: Chart, now: Situation | None, target: Array | None, size: tuple[int, int]) -> Array:
    """The rig is in the middle and faces up, so that the map agrees with the arrow beside it."""
    if now is not None and now.xy is not None:
        centre, heading_deg = now.xy, now.heading_deg or 0.0
    else:
        centre, heading_deg = chart.track.xy[-1] if len(chart.track.xy) else np.zeros(2), 0.0
    pixel_m = _MINI_MAP_SPANS * chart.span / min(size)
    reach = np.hypot(*size) / 2 * pixel_m
    window = Window.around(np.concatenate([centre - reach, centre + reach]), pixel_m)
    picture = np.zeros((*window.shape, 3), np.uint8)
    flatten(chart.coverage_picture(window).pixels, picture)
    for gap in chart.gaps:
        stroke(picture, [window.pixels(gap.outline)], palette.GAP, 3, closed=True)
    if chart.area is not None:
        stroke(picture, [window.pixels(chart.area)], WHITE, 2, closed=True)
    stroke(picture, [window.pixels(xy) for xy, _ in chart.track.runs()], palette.TRACK, 1)
    if now is not None and now.footprint is not None:
        stroke(picture, [window.pixels(now.footprint)], WHITE, 1, closed=True)
    if target is not None:
        spot = window.pixels(target) + 7 * np.array([[0, -1], [1, 0], [0, 1], [-1, 0]])
        fill(picture, spot, palette.GAP)
        stroke(picture, [spot], WHITE, 1, closed=True)

    middle = (np.array(size) - 1) / 2
    turn = cv2.getRotationMatrix2D(window.pixels(centre).tolist(), heading_deg, 1)
    turn[:, 2] += middle - window.pixels(centre)
    turned = cv2.warpAffine(picture, turn, size)
    if now is not None and now.xy is not None:
        arrow = middle + min(size) / 240 * np.array([[0, -13], [9, 10], [0, 5], [-9, 10]])
        stroke(turned, [arrow], BLACK, 4, closed=True)
        fill(turned, arrow, WHITE)
    if chart.segment:
        scale = size[0] / 240
        turned[: round(28 * scale)] = bgr(palette.NOT_JOINED)
        corner = round(58 * scale), round(21 * scale)
        cv2.putText(turned, "NOT JOINED", corner, cv2.FONT_HERSHEY_SIMPLEX, 0.7 * scale, bgr(WHITE), 2, cv2.LINE_AA)
    return turned
