"""coverage.png and mosaic.png."""

from itertools import pairwise

import numpy as np

from bathyscope.outputs.map_page import DARK, LEAST_WIDTH, LIGHT, Page, Theme, area_text, length_text, zoom_for
from bathyscope.survey import palette
from bathyscope.survey.chart import Chart
from bathyscope.survey.drawing import fill, flatten
from bathyscope.survey.raster import Window

_COVERAGE_PX, _MOSAIC_PX = (1300, 1000), (3000, 2400)  # the largest width and height of the map
_BORDER_PX, _MOST_GAP_LABELS = 30, 20
_GAP_TINT, _UNSURE_TRACK, _MARKER, _NO_PHOTO = "#fbd5d8", "#6b7685", "#7c3aed", "#33434f"


def coverage_png(chart: Chart) -> bytes:
    window = _window(chart, _COVERAGE_PX, chart.span / 400)
    page = _page(chart, window, LIGHT, "Coverage", _coverage_figures(chart))
    for gap in chart.gaps:
        fill(page.map, window.pixels(gap.outline), _GAP_TINT)
    flatten(chart.coverage_picture(window).pixels, page.map)
    page.line((gap.outline for gap in chart.gaps), palette.GAP, closed=True)
    area = _draw_area(page, chart)
    _draw_track(page, chart)
    _draw_markers(page, chart)
    for gap in chart.gaps[:_MOST_GAP_LABELS]:
        roomy = gap.area_m2 > (70 * window.pixel_m) ** 2
        page.label(gap.xy, area_text(gap.area_m2, chart.metric), palette.GAP, beside=not roomy)
    page.legend(palette.legend(chart.views_wanted, chart.coverage), [("track", palette.TRACK), *area])
    return page.png()


def mosaic_png(chart: Chart) -> bytes:
    window = _window(chart, _MOSAIC_PX, chart.pixel_m)
    photos = [footprint for footprint in chart.footprints if footprint.view.photo is not None]
    figures = [f"{len(photos)} photographs", f"{length_text(window.pixel_m, chart.metric)} a pixel"]
    figures += ["pale grey where the position is unsure"] * any(not footprint.sure for footprint in photos)
    page = _page(chart, window, DARK, "Mosaic", figures)
    # The mosaic uses few of the pictures, and what lies between them must not look like a gap.
    seen = chart.coverage.window.resample(chart.coverage.covered.view(np.uint8), window)
    page.shade(seen, _NO_PHOTO)
    flatten(chart.mosaic(window=window).pixels, page.map)
    page.line((gap.outline for gap in chart.gaps), palette.GAP, closed=True)
    lines = [("gap", palette.GAP)] * bool(chart.gaps) + _draw_area(page, chart)
    _draw_markers(page, chart)
    page.legend([("seen, in pictures that the mosaic left out", _NO_PHOTO)], lines)
    return page.png()


def _window(chart: Chart, largest: tuple[int, int], finest_m: float) -> Window:
    """The whole chart, in the middle of a sheet that is wide enough for its heading and legend."""
    x0, y0, x1, y1 = chart.bounds or (0.0, 0.0, 0.0, 0.0)
    pixel_m = max((x1 - x0) / (largest[0] - 2 * _BORDER_PX), (y1 - y0) / (largest[1] - 2 * _BORDER_PX), finest_m)
    tight = Window.around((x0, y0, x1, y1), pixel_m, _BORDER_PX)
    width, height = max(tight.width, round(LEAST_WIDTH * zoom_for(0, tight.height))), max(tight.height, 300)
    column, row = tight.column - (width - tight.width) // 2, tight.row - (height - tight.height) // 2
    return Window(pixel_m, column, row, width, height)


def _page(chart: Chart, window: Window, theme: Theme, title: str, figures: list[str]) -> Page:
    title += "" if chart.metric else " (no scale: a unit is about the range at the start)"
    page = Page(window, theme, title, "   |   ".join(figures) if chart.footprints else "No ground was located.")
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
    if chart.gsd_m is not None and chart.metric:
        figures.append(f"{length_text(chart.gsd_m, metric=True)} a pixel")
    return figures


def _draw_track(page: Page, chart: Chart) -> None:
    runs = chart.track.runs()
    for (before, _), (after, _) in pairwise(runs):  # dots where nothing was located
        count = int(np.linalg.norm(after[0] - before[-1]) / (8 * page.window.pixel_m)) + 2
        page.line(np.linspace(before[-1], after[0], count)[:, None].repeat(2, 1), _UNSURE_TRACK)
    page.line((xy for xy, sure in runs if not sure), _UNSURE_TRACK)
    page.line((xy for xy, sure in runs if sure), palette.TRACK)
    if runs:
        page.dot(chart.track.xy[-1], palette.TRACK, palette.WHITE)
        page.dot(chart.track.xy[0], palette.WHITE, palette.TRACK)
        page.label(chart.track.xy[0], "start", palette.TRACK)
        page.label(chart.track.xy[-1], "end", palette.TRACK)


def _draw_area(page: Page, chart: Chart) -> list[tuple[str, str]]:
    """Returns its entry for the legend."""
    if chart.area is None:
        return []
    page.line([chart.area], palette.AREA, closed=True)
    return [("area", palette.AREA)]


def _draw_markers(page: Page, chart: Chart) -> None:
    for marker in chart.markers:
        if marker.xy is not None:
            page.dot(marker.xy, _MARKER, palette.WHITE)
            page.label(marker.xy, marker.name if len(marker.name) <= 32 else f"{marker.name[:30]}...", _MARKER)
