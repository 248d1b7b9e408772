"""coverage.png and mosaic.png, and the same two pictures of each piece that is not joined."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bathyscope.report.sheet import DARK, LIGHT, MIN_WIDTH, UNICODE, MapSheet, Theme, zoom_for
from bathyscope.report.words import count
from bathyscope.survey.plan import palette
from bathyscope.survey.plan.chart import Chart, Layer
from bathyscope.survey.plan.drawing import fill, flatten
from bathyscope.survey.plan.raster import Window
from bathyscope.survey.units import format_area, format_length

_GAP_TINT, _UNSURE_TRACK, _MARKER, _NO_PHOTO = "#fbd5d8", "#6b7685", "#7c3aed", "#33434f"


class MapPictureOptions(NamedTuple):
    coverage_px: tuple[int, int] = (1300, 1000)  # the map's largest width and height: a laptop's screen
    mosaic_px: tuple[int, int] = (3000, 2400)  # likewise; it is zoomed into, but report.html has to hold it
    max_px_per_span: int = 400  # a small site's coverage is not blown up beyond this
    min_height_px: int = 300  # so that one lane does not make a strip
    border_px: int = 30  # round the site, for labels
    gap_labels: int = 20  # of the largest gaps; more would hide the map
    marker_characters: int = 32  # of a name; a longer one would hide the map
    roomy_gap_px: int = 70  # the side of a gap that can hold its own label
    dot_spacing_px: int = 8  # along a stretch where nothing was located
    max_ceiling_deg: float = 120.0  # ground that overhangs by more has no "up" on the page


OPTIONS = MapPictureOptions()


def picture_name(layer: Layer, segment: int) -> str:
    return f"piece-{segment}-{layer}.png" if segment else f"{layer}.png"


def coverage_png(chart: Chart) -> bytes:
    window = _window(chart, OPTIONS.coverage_px, chart.span / OPTIONS.max_px_per_span)
    sheet = _sheet(chart, window, LIGHT, "Coverage", _coverage_figures(chart))
    for gap in chart.gaps:
        fill(sheet.map, window.pixels(gap.outline), _GAP_TINT)
    flatten(chart.coverage_picture(window).pixels, sheet.map)
    sheet.line((gap.outline for gap in chart.gaps), palette.GAP, closed=True)
    area = _draw_area(sheet, chart)
    _draw_track(sheet, chart)
    _draw_markers(sheet, chart)
    for gap in chart.gaps[: OPTIONS.gap_labels]:
        roomy = gap.area_m2 > (OPTIONS.roomy_gap_px * window.pixel_m) ** 2
        sheet.label(gap.xy, _area(gap.area_m2, chart.metric), palette.GAP, beside=not roomy)
    sheet.legend(palette.legend(chart.views_wanted, chart.coverage), [("track", palette.TRACK), *area])
    return sheet.png()


def mosaic_png(chart: Chart) -> bytes:
    chart, has_pieces = chart.alone(), bool(chart.pieces)
    window = _window(chart, OPTIONS.mosaic_px, chart.pixel_m)
    photos = sum(footprint.is_in_mosaic for footprint in chart.footprints)
    figures = [count(photos, "photograph"), f"{format_length(window.pixel_m, chart.metric)} a pixel"]
    if has_pieces:
        figures.append("the main map only")
    sheet = _sheet(chart, window, DARK, "Mosaic", figures)
    # The mosaic uses few of the pictures, and what lies between them must not look like a gap.
    seen = chart.coverage.window.resample(chart.coverage.covered.view(np.uint8), window)
    sheet.shade(seen, _NO_PHOTO)
    flatten(chart.mosaic(window=window).pixels, sheet.map)
    sheet.line((gap.outline for gap in chart.gaps), palette.GAP, closed=True)
    lines = [("gap", palette.GAP)] if chart.gaps else []
    lines += _draw_area(sheet, chart)
    _draw_markers(sheet, chart)
    sheet.legend([("seen, in pictures that the mosaic left out", _NO_PHOTO)], lines)
    return sheet.png()


def _window(chart: Chart, largest: tuple[int, int], finest_m: float) -> Window:
    """The whole chart, in the middle of a sheet that is wide enough for its heading and legend."""
    x0, y0, x1, y1 = chart.bounds or (0.0, 0.0, 0.0, 0.0)
    inner_width, inner_height = (side - 2 * OPTIONS.border_px for side in largest)
    pixel_m = max((x1 - x0) / inner_width, (y1 - y0) / inner_height, finest_m)
    tight = Window.around((x0, y0, x1, y1), pixel_m, OPTIONS.border_px)
    width = max(tight.width, round(MIN_WIDTH * zoom_for(0, tight.height)))
    height = max(tight.height, OPTIONS.min_height_px)
    column, row = tight.column - (width - tight.width) // 2, tight.row - (height - tight.height) // 2
    return Window(pixel_m, column, row, width, height)


def _sheet(chart: Chart, window: Window, theme: Theme, title: str, figures: list[str]) -> MapSheet:
    if chart.segment:
        title += f" of piece {chart.segment}: NOT JOINED to the main map{'' if chart.metric else ' (no scale)'}"
    elif not chart.metric:
        title += " (no scale: a unit is about the range at the start)"
    sheet = MapSheet(window, theme, title, "   |   ".join(figures) if chart.footprints else "No ground was located.")
    if chart.footprints:
        sheet.scale_bar(chart.metric)
    if chart.plane.north_xy is not None:
        sheet.compass(chart.plane.north_xy, "N")
    elif chart.plane.slope_deg is not None and chart.plane.slope_deg < OPTIONS.max_ceiling_deg:
        sheet.compass(np.array([0.0, 1.0]), "up")
    return sheet


def _area(area_m2: float, metric: bool) -> str:
    return format_area(area_m2, metric, ascii_only=not UNICODE)


def _coverage_figures(chart: Chart) -> list[str]:
    gaps, missed = len(chart.gaps), _area(sum(gap.area_m2 for gap in chart.gaps), chart.metric)
    figures = [f"{_area(chart.seen_m2, chart.metric)} seen", f"{_area(chart.done_m2, chart.metric)} done"]
    figures.append(f"{count(gaps, 'gap')}, {missed}" if gaps else "no enclosed gaps")
    if chart.share_done is not None:
        figures.append(f"{np.floor(1000 * chart.share_done) / 10:g}% of the drawn area")
    if chart.gsd_m is not None and chart.metric:
        figures.append(f"{format_length(chart.gsd_m, metric=True)} a pixel")
    if chart.pieces:
        figures[0] = f"main map, of {len(chart.pieces) + 1} pieces: {figures[0]}"
    return figures


def _draw_track(sheet: MapSheet, chart: Chart) -> None:
    runs = chart.track.runs()
    for (before, _), (after, _) in pairwise(runs):  # dots where nothing was located
        dots = int(np.linalg.norm(after[0] - before[-1]) / (OPTIONS.dot_spacing_px * sheet.window.pixel_m)) + 2
        sheet.line(np.linspace(before[-1], after[0], dots)[:, None].repeat(2, 1), _UNSURE_TRACK)
    sheet.line((xy for xy, on_main_map in runs if not on_main_map), _UNSURE_TRACK)
    sheet.line((xy for xy, on_main_map in runs if on_main_map), palette.TRACK)
    own = chart.track.xy[chart.track.submap == chart.segment]  # the map's origin is under the start of this
    if len(own):
        sheet.dot(own[-1], palette.TRACK, palette.WHITE)
        sheet.dot(own[0], palette.WHITE, palette.TRACK)
        sheet.label(own[0], "start", palette.TRACK)
        sheet.label(own[-1], "end", palette.TRACK)


def _draw_area(sheet: MapSheet, chart: Chart) -> list[tuple[str, str]]:
    """Returns its entry for the legend."""
    if chart.area is None:
        return []
    sheet.line([chart.area], palette.AREA, closed=True)
    return [("area", palette.AREA)]


def _draw_markers(sheet: MapSheet, chart: Chart) -> None:
    for marker in chart.markers:
        if marker.xy is not None:
            sheet.dot(marker.xy, _MARKER, palette.WHITE)
            sheet.label(marker.xy, marker.label(OPTIONS.marker_characters), _MARKER)
