"""coverage.png and mosaic.png."""

from itertools import pairwise

import numpy as np

from bathyscope.outputs.map_page import DARK, LEAST_WIDTH, LIGHT, Page, area_text, length_text
from bathyscope.survey import palette
from bathyscope.survey.chart import Chart
from bathyscope.survey.drawing import fill, flatten, stroke
from bathyscope.survey.raster import Window

_COVERAGE_PX, _MOSAIC_PX = (1300, 1000), (3200, 3200)  # the largest width and height of the map
_MOST_GAP_LABELS = 20
_GAP_TINT, _UNSURE_TRACK, _MARKER = "#fbd5d8", "#6b7685", "#7c3aed"


def coverage_png(chart: Chart) -> bytes:
    page = _page(chart, _window(chart, _COVERAGE_PX, chart.span / 400), "Coverage", _coverage_figures(chart))
    window = page.window
    for gap in chart.gaps:
        fill(page.map, window.pixels(gap.outline), _GAP_TINT)
    flatten(chart.coverage_picture(window).pixels, page.map)
    stroke(page.map, [window.pixels(gap.outline) for gap in chart.gaps], palette.GAP, 2, closed=True)
    _draw_track(page, chart)
    _draw_marks(page, chart)
    for gap in chart.gaps[:_MOST_GAP_LABELS]:
        roomy = gap.area_m2 > (70 * window.pixel_m) ** 2
        page.label(gap.xy, area_text(gap.area_m2, chart.metric), palette.GAP, beside=not roomy)
    page.legend(palette.legend(chart.views_wanted, chart.coverage), palette.TRACK)
    return page.png()


def mosaic_png(chart: Chart) -> bytes:
    window = _window(chart, _MOSAIC_PX, chart.pixel_m)
    photos = [footprint for footprint in chart.footprints if footprint.view.photo is not None]
    figures = [f"{len(photos)} photographs", f"{length_text(window.pixel_m, chart.metric)} a pixel"]
    figures += ["grey where the position is unsure"] * any(not footprint.sure for footprint in photos)
    page = _page(chart, window, "Mosaic", figures)
    flatten(chart.mosaic(window=window).pixels, page.map)
    _draw_marks(page, chart)
    return page.png()


def _window(chart: Chart, largest: tuple[int, int], finest_m: float) -> Window:
    """The whole chart with a margin, in the middle of a sheet that is wide enough for its heading."""
    x0, y0, x1, y1 = chart.bounds or (0.0, 0.0, 0.0, 0.0)
    margin = 30
    pixel_m = max((x1 - x0) / (largest[0] - 2 * margin), (y1 - y0) / (largest[1] - 2 * margin), finest_m)
    tight = Window.around((x0, y0, x1, y1), pixel_m, margin)
    width, height = max(tight.width, LEAST_WIDTH), max(tight.height, 300)
    return Window(
        pixel_m, tight.column - (width - tight.width) // 2, tight.row - (height - tight.height) // 2, width, height
    )


def _page(chart: Chart, window: Window, title: str, figures: list[str]) -> Page:
    figures = [*figures, *["no scale: a unit is about the range at the start"] * (not chart.metric)]
    subtitle = "   |   ".join(figures) if chart.footprints else "No ground was located."
    page = Page(window, DARK if title == "Mosaic" else LIGHT, title, subtitle)
    if chart.footprints:
        page.scale_bar(chart.metric)
    if chart.plane.north_xy is not None:
        page.compass(chart.plane.north_xy, "N")
    elif chart.plane.slope_deg is not None and chart.plane.slope_deg < 120:
        page.compass(np.array([0.0, 1.0]), "up")
    return page


def _coverage_figures(chart: Chart) -> list[str]:
    gaps, missed = len(chart.gaps), area_text(sum(gap.area_m2 for gap in chart.gaps), chart.metric)
    figures = [f"{area_text(chart.covered_m2, chart.metric)} seen", f"{area_text(chart.done_m2, chart.metric)} done"]
    figures.append(f"{gaps} gap{'s' * (gaps > 1)}, {missed}" if gaps else "no enclosed gaps")
    if chart.share_done is not None:
        figures.append(f"{np.floor(1000 * chart.share_done) / 10:g}% of the drawn area")
    return figures


def _draw_track(page: Page, chart: Chart) -> None:
    runs = [(page.window.pixels(xy), sure) for xy, sure in chart.track.runs()]
    for (before, _), (after, _) in pairwise(runs):  # dots where nothing was located
        count = int(np.linalg.norm(after[0] - before[-1]) / 8) + 2
        stroke(page.map, np.linspace(before[-1], after[0], count)[:, None].repeat(2, 1), _UNSURE_TRACK, 2)
    stroke(page.map, [line for line, sure in runs if not sure], _UNSURE_TRACK, 2)
    stroke(page.map, [line for line, sure in runs if sure], palette.TRACK, 2)
    if runs:
        page.dot(chart.track.xy[-1], palette.TRACK, "#ffffff")
        page.dot(chart.track.xy[0], "#ffffff", palette.TRACK, 5)
        page.label(chart.track.xy[0], "start", palette.TRACK)
        page.label(chart.track.xy[-1], "end", palette.TRACK)


def _draw_marks(page: Page, chart: Chart) -> None:
    if chart.area is not None:
        stroke(page.map, [page.window.pixels(chart.area)], palette.AREA, 2, closed=True)
    for marker in chart.markers:
        if marker.xy is not None:
            page.dot(marker.xy, _MARKER, "#ffffff")
            page.label(marker.xy, marker.name if len(marker.name) <= 32 else f"{marker.name[:30]}...", _MARKER)
