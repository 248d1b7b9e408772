"""The answer to `chart`. Tiles and chunks of track carry versions, so that a page fetches only what has changed."""

import base64
import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import PurePath
from typing import Any, NamedTuple

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.report.verdict import judge
from bathyscope.report.words import fault_words
from bathyscope.survey.annotations import Marker
from bathyscope.survey.plan.chart import TILE_PX, Chart, Layer
from bathyscope.survey.plan.coverage import Gap
from bathyscope.survey.plan.palette import legend
from bathyscope.survey.plan.raster import Window
from bathyscope.survey.units import format_area

LEVELS = 24
_PEN_UNSEEN, _PEN_SURE, _PEN_UNSURE = 0, 1, 2  # how a point of the track is reached from the one before


class ChartReplyOptions(NamedTuple):
    chunk_points: int = 512  # of the track; while it grows, only its last chunk is sent again
    max_gaps: int = 60  # the largest; the rest are only counted
    max_tiles: int = 64  # enough to fill a large screen
    outline_tolerance_cells: float = 0.8  # of a gap's simplified outline, which takes out the grid's staircase


OPTIONS = ChartReplyOptions()


@dataclass(frozen=True)
class ChartRequest:
    """What one page is looking at, and what it already has."""

    layer: Layer
    box: Sequence[float]  # x0, y0, x1, y1
    pixel_m: float
    track: Sequence[str]  # the version of each chunk
    segment: int = 0


def points(xy: Array) -> Any:
    return np.round(np.asarray(xy, float), 4).tolist()


class ChartDescriber:
    def __init__(self) -> None:
        # A chart never changes, so what was made of the last one serves every page that asks.
        self._outline = lru_cache(maxsize=2)(_outline)
        self._standing = lru_cache(maxsize=2)(_standing)
        self._chunks = lru_cache(maxsize=2)(_track_chunks)

    def describe(self, main: Chart, wanted: ChartRequest) -> dict[str, Any]:
        """One piece's chart. The verdict, and the list of pieces, are the whole dive's."""
        chart, had = main.piece(wanted.segment), dict(enumerate(wanted.track))
        track = [
            {"version": version} if had.get(place) == version else {"version": version, "points": chunk.tolist()}
            for place, (version, chunk) in enumerate(self._chunks(chart))
        ]
        return {**self._standing(main), **self._outline(chart), "track": track, "tiles": _tiles(chart, wanted)}


def _standing(main: Chart) -> dict[str, Any]:
    pieces = [
        {"segment": chart.segment, "metric": chart.metric, "done": format_area(chart.done_m2, chart.metric)}
        for chart in (main, *main.pieces)
    ]
    return {"verdict": judge(main), "pieces": pieces}


def _outline(chart: Chart) -> dict[str, Any]:
    north = chart.plane.north_xy
    return {
        "metric": chart.metric,
        "segment": chart.segment,
        "first_frame": chart.own_footprints[0].view.index if chart.own_footprints else None,
        "bounds": chart.bounds,
        "north_deg": None if north is None else math.degrees(math.atan2(north[0], north[1])),
        "legend": legend(chart.views_wanted, chart.coverage),
        "unsure": bool(chart.track.submap.any()),
        "area": None if chart.area is None else points(chart.area),
        "gap_count": len(chart.gaps),
        "gaps": [_gap(gap, chart) for gap in chart.gaps[: OPTIONS.max_gaps]],
        "markers": [_marker(marker) for marker in chart.markers],
    }


def _marker(marker: Marker) -> dict[str, Any]:
    xy = None if marker.xy is None else points(marker.xy)
    return {"id": marker.id, "name": marker.name, "xy": xy, "segment": marker.segment, "note": marker.note}


def _gap(gap: Gap, chart: Chart) -> dict[str, Any]:
    tolerance_m = OPTIONS.outline_tolerance_cells * chart.cell_m
    outline = cv2.approxPolyDP(gap.outline.astype(np.float32), tolerance_m, closed=True).reshape(-1, 2)
    label = format_area(gap.area_m2, chart.metric)
    return {"area_m2": gap.area_m2, "label": label, "xy": points(gap.xy), "outline": points(outline)}


def _track_chunks(chart: Chart) -> list[tuple[str, Array]]:
    """Rows of x, y and pen. Each chunk begins with the last point of the one before."""
    runs = [np.zeros((0, 3))]
    for xy, on_main_map in chart.track.runs():
        runs.append(np.column_stack([xy, np.full(len(xy), _PEN_SURE if on_main_map else _PEN_UNSURE)]))
        runs[-1][0, 2] = _PEN_UNSEEN
    rows = np.concatenate(runs).round(3)
    chunks = [rows[start : start + OPTIONS.chunk_points + 1] for start in range(0, len(rows), OPTIONS.chunk_points)]
    return [(f"{zlib.crc32(chunk.tobytes()):x}", chunk) for chunk in chunks]


def _tiles(chart: Chart, wanted: ChartRequest) -> list[dict[str, Any]]:
    """Those in view, as fine as the screen can show, or coarser if they would be too many."""
    x0, y0, x1, y1 = wanted.box
    finest = min(max(0, round(math.log2(wanted.pixel_m / chart.pixel_m))), LEVELS - 1)
    for level in range(finest, LEVELS):
        tiles = []
        for (column, row), version in chart.tiles(wanted.layer, level).items():
            box = Window(chart.pixel_m * 2**level, column * TILE_PX, row * TILE_PX, TILE_PX, TILE_PX).bounds
            if box[0] < x1 and box[2] > x0 and box[1] < y1 and box[3] > y0:
                tiles.append({"route": f"tiles/{wanted.layer}/{level}/{column}/{row}", "version": version, "box": box})
        if len(tiles) <= OPTIONS.max_tiles:
            return tiles
    return []


def describe_photographs(chart: Chart, xy: tuple[float, float], seconds: Callable[[int], float]) -> list[Any]:
    """`copy` is the mosaic's own small picture, for when the original is no longer where it was."""
    faults = {each.view.index: each.view.fault for each in chart.footprints if each.view.between is None}
    return [
        {
            "frame": photograph.index,
            "camera": photograph.camera,
            "t_s": seconds(photograph.t_ns),
            "name": PurePath(photograph.name).name,
            "pixel": points(photograph.pixel),
            "usable": photograph.usable,
            "fault": None if photograph.usable else fault_words(faults[photograph.index]),
            "copy": photograph.jpeg and f"data:image/jpeg;base64,{base64.b64encode(photograph.jpeg).decode()}",
        }
        for photograph in chart.photographs(xy)
    ]
