"""The coverage map at one moment, with its mosaic, track and markers: what the console's `/api/chart` serves.

Nothing in it changes, so any thread may keep it. What is costly is drawn when asked for.
"""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Literal, NamedTuple

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.survey.annotations import Marker
from bathyscope.survey.plan import mosaic, palette
from bathyscope.survey.plan.coverage import CoverageGrid, Gap, count_views, find_gaps
from bathyscope.survey.plan.footprint import Footprint
from bathyscope.survey.plan.plane import SitePlane
from bathyscope.survey.plan.raster import LONGEST_SIDE, Raster, Window, bounds_of, touching
from bathyscope.survey.plan.track import Track
from bathyscope.survey.snapshot import Doubt

Layer = Literal["mosaic", "coverage"]
TILE_PX = 256


class ChartOptions(NamedTuple):
    done_share: float = 0.998  # of the drawn area; the rest is specks that nobody could steer for
    min_gap_spans: float = 0.1  # side of the smallest gap worth naming


OPTIONS = ChartOptions()


@dataclass(frozen=True, eq=False)
class Photograph:
    """A picture that shows a spot."""

    index: int
    t_ns: int
    camera: int
    name: str
    pixel: Array  # where the spot is, as shares of the width and height
    gsd_m: float
    usable: bool
    jpeg: bytes | None  # a small copy, if the mosaic kept one


@dataclass(frozen=True, eq=False)
class Chart:
    """Of one piece of the map. Lengths are metres if `metric`, and otherwise in that piece's own unit.

    The main map's chart holds the others' in `pieces`. It also has their tracks, markers and ground where they are
    predicted to lie; these count for `covered_m2`, but for nothing that is done, and for no gap.
    """

    version: int
    segment: int
    layout: int  # changes with the plane, the cell or the pixel
    metric: bool
    plane: SitePlane
    span: float  # the usual short side of a footprint
    pixel_m: float  # of the mosaic at its finest
    views_wanted: int
    footprints: list[Footprint]
    boxes: Array  # their bounds
    coverage: CoverageGrid
    track: Track
    markers: list[Marker]
    area: Array | None  # the corners of the area to survey, if it was drawn on this piece's ground
    cache: mosaic.TileCache
    pieces: tuple["Chart", ...] = ()  # those that are not joined to this one
    doubts: tuple[Doubt, ...] = ()  # on the main map's chart; see `survey/completion.py`

    def piece(self, segment: int) -> "Chart":
        """That piece's chart; this one if there is none, as after a join."""
        return next((piece for piece in self.pieces if piece.segment == segment), self)

    @cached_property
    def own_footprints(self) -> list[Footprint]:
        return [footprint for footprint in self.footprints if footprint.is_own]

    def alone(self) -> "Chart":
        """Without the other pieces' ground, tracks and markers."""
        own = np.array([footprint.is_own for footprint in self.footprints], bool)
        coverage = replace(self.coverage, unsure=np.zeros_like(self.coverage.unsure))
        return replace(
            self,
            footprints=self.own_footprints,
            boxes=self.boxes[own],
            coverage=coverage,
            track=self.track.taken(self.track.submap == self.segment),
            markers=[marker for marker in self.markers if marker.segment == self.segment],
            pieces=(),
        )

    @property
    def cell_m(self) -> float:
        return self.coverage.window.pixel_m

    @cached_property
    def bounds(self) -> tuple[float, ...] | None:
        """(x0, y0, x1, y1) of the ground seen, the track and the drawn area."""
        xy = np.concatenate([self.boxes.reshape(-1, 2), self.track.xy])
        if self.area is not None:
            xy = np.concatenate([xy, self.area])
        return tuple(bounds_of(xy).tolist()) if len(xy) else None

    @cached_property
    def done(self) -> Array:
        """The cells that enough usable viewpoints on this piece saw."""
        return np.asarray(self.coverage.usable >= self.views_wanted)

    @cached_property
    def covered_m2(self) -> float:
        return self.coverage.area_m2(self.coverage.covered)

    @cached_property
    def seen_m2(self) -> float:
        """From this piece alone."""
        return self.coverage.area_m2(self.coverage.seen)

    @cached_property
    def done_m2(self) -> float:
        return self.coverage.area_m2(self.done)

    @cached_property
    def gsd_m(self) -> float | None:
        """The median ground resolution, over the cells that have a usable picture."""
        finest = self.coverage.gsd_m[self.coverage.usable > 0]
        return float(np.median(finest)) if len(finest) else None

    @cached_property
    def gaps(self) -> list[Gap]:
        return find_gaps(self.coverage, (OPTIONS.min_gap_spans * self.span) ** 2)

    @cached_property
    def in_area(self) -> Array | None:
        """The cells of the drawn area; the grid always holds all of it."""
        return None if self.area is None else self.coverage.window.fill([self.area]) > 0

    @property
    def area_m2(self) -> float | None:
        if self.area is None:
            return None
        x, y = self.area.T  # the shoelace formula
        return abs(float(x @ np.roll(y, 1) - y @ np.roll(x, 1))) / 2

    @cached_property
    def share_done(self) -> float | None:
        if self.in_area is None:
            return None
        return int(np.count_nonzero(self.in_area & self.done)) / max(1, int(np.count_nonzero(self.in_area)))

    @property
    def area_done(self) -> bool:
        """Nearly all of it, with no gap inside: in a large area, a real gap is smaller than the share allowed."""
        if self.share_done is None or self.share_done < OPTIONS.done_share:
            return False
        corners = np.asarray(self.area, np.float32)
        return not any(cv2.pointPolygonTest(corners, gap.xy.tolist(), False) > 0 for gap in self.gaps)

    def until(self, t_ns: int) -> "Chart":
        """The ground seen by then, where it is now known to lie."""
        kept = [row for row, footprint in enumerate(self.footprints) if footprint.view.t_ns <= t_ns]
        footprints = [self.footprints[row] for row in kept]
        return replace(
            self,
            footprints=footprints,
            boxes=self.boxes[kept],
            coverage=count_views(self.coverage.window, footprints),
            track=self.track.until(t_ns),
            markers=[marker for marker in self.markers if marker.t_ns <= t_ns],
            pieces=tuple(piece.until(t_ns) for piece in self.pieces if piece.track.t_ns[0] <= t_ns),
        )

    def photographs(self, xy: Array | tuple[float, float], limit: int = 12) -> list[Photograph]:
        """The viewpoints that saw a spot: usable ones first, then the finest and most central.

        They are this piece's, unless the spot is shown as another's ground. Only located frames are listed: in one that
        was passed over, the place of the spot is a guess.
        """
        spot = np.array(xy, float)
        ranked = []
        for row in touching(self.boxes, (*spot, *spot)):
            footprint = self.footprints[row]
            window, seen, usable_cells = footprint.cells(self.cell_m)
            column, line = np.clip(np.rint(window.pixels(spot)).astype(int), 0, (window.width - 1, window.height - 1))
            if seen[line, column] and footprint.view.between is None:
                view, point = footprint.view, footprint.in_camera(spot[:1], spot[1:])[0, 0]
                uv = np.clip(footprint.camera.project_uv(point), 0, 1)
                gsd_m = float(point[2] / footprint.camera.focal_px)
                usable = usable_cells is not None and bool(usable_cells[line, column])
                rank = not usable, gsd_m * (1 + np.hypot(*(uv - 0.5)))
                found = Photograph(view.index, view.t_ns, view.camera, view.name, uv, gsd_m, usable, view.photo)
                ranked.append((rank, found, footprint.is_own))
        if self._class_at(spot) != palette.UNSURE_CLASS:
            ranked = [entry for entry in ranked if entry[2]]
        return [found for _, found, _ in sorted(ranked, key=lambda entry: entry[0])[:limit]]

    def tiles(self, layer: Layer, level: int) -> dict[tuple[int, int], int]:
        """The version of each tile that has something on it. It changes when its views do."""
        side = TILE_PX * self.pixel_m * 2.0**level
        margin = min(self.cell_m, self.span) * np.array([-1, -1, 1, 1])  # cells stick out beyond a footprint
        tile_boxes = np.floor((self.boxes + margin) * (1, -1, 1, -1) / side).astype(int)  # rows run down the page
        seed = zlib.crc32(repr((self.cell_m, self.pixel_m, self.views_wanted)).encode())
        if layer == "coverage" and self.pieces:  # a gap that closes far from a tile clears other pieces' ground off it
            seed = zlib.crc32(repr([gap.area_m2 for gap in self.gaps]).encode(), seed)
        versions: dict[tuple[int, int], int] = {}
        for footprint, (left, bottom, right, top) in zip(self.footprints, tile_boxes.tolist(), strict=True):
            if layer == "coverage" or footprint.is_in_mosaic:
                for key in product(range(left, right + 1), range(top, bottom + 1)):
                    versions[key] = (versions.get(key, seed) + footprint.stamp) % 2**32
        return versions

    def tile(self, layer: Layer, level: int, column: int, row: int) -> Array:
        window = Window(self.pixel_m * 2.0**level, column * TILE_PX, row * TILE_PX, TILE_PX, TILE_PX)
        if layer == "coverage":
            return self.coverage_picture(window).pixels
        return self.cache.draw(window, self.span, self._photos(window))

    def coverage_picture(self, window: Window | None = None) -> Raster:
        """Coverage in its colours, over any window; by default one pixel a cell."""
        window = window or self.coverage.window
        return Raster(window, palette.colour(self.coverage.window.resample(self._classes, window), self.views_wanted))

    def mosaic(self, max_pixels: int = 25_000_000, window: Window | None = None) -> Raster:
        """The mosaic over a window; by default all of it, as finely as `max_pixels` allows."""
        if window is None:
            x0, y0, x1, y1 = bounds_of(self.boxes.reshape(-1, 2)) if len(self.boxes) else np.zeros(4)
            finest_m = max(((x1 - x0) * (y1 - y0) / max_pixels) ** 0.5, max(x1 - x0, y1 - y0) / LONGEST_SIDE)
            window = Window.around((x0, y0, x1, y1), max(self.pixel_m, finest_m))
        blender = mosaic.MosaicBlender(window, self.span)
        for footprint in self._photos(window):
            blender.add(footprint)
        return Raster(window, blender.pixels)

    @cached_property
    def _classes(self) -> Array:
        return palette.classes(self.coverage)

    def _class_at(self, xy: Array) -> int:
        window = self.coverage.window
        column, row = np.rint(window.pixels(xy)).tolist()
        inside = 0 <= row < window.height and 0 <= column < window.width
        return int(self._classes[int(row), int(column)]) if inside else 0

    def _photos(self, window: Window) -> list[Footprint]:
        footprints = (self.footprints[row] for row in touching(self.boxes, window.bounds))
        return [footprint for footprint in footprints if footprint.is_in_mosaic]
