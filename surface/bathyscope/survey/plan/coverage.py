"""The coverage grid: how many distinct viewpoints saw each cell and how finely, and the gaps that it encloses."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.survey.plan.footprint import Footprint
from bathyscope.survey.plan.raster import Window


class CoverageOptions(NamedTuple):
    min_depth_spans: float = 0.1  # level ground is a poor model of a tilted view's edge, and can put it at no depth
    gap_ridge_share: float = 0.9  # of a gap's greatest inset; its place is chosen among the cells this far inside


OPTIONS = CoverageOptions()


@dataclass(frozen=True, eq=False)
class CoverageGrid:
    window: Window
    seen: Array  # viewpoints on the chart's own piece
    usable: Array  # those of them that show the cell in a usable part of a picture
    unsure: Array  # viewpoints in other pieces, where those are predicted to lie
    gsd_m: Array  # the finest ground resolution of the usable ones; infinite if there are none

    @classmethod
    def blank(cls, window: Window) -> "CoverageGrid":
        seen, usable, unsure = (np.zeros(window.shape, np.uint16) for _ in range(3))
        return cls(window, seen, usable, unsure, np.full(window.shape, np.inf, np.float32))

    @property
    def covered(self) -> Array:
        return np.asarray((self.seen | self.unsure) > 0)

    @property
    def only_unusable(self) -> Array:
        """The cells that were seen, but never in a usable part of a picture."""
        return np.asarray((self.seen > 0) & (self.usable == 0))

    def area_m2(self, cells: Array) -> float:
        return int(np.count_nonzero(cells)) * self.window.pixel_m**2

    def paste(self, other: "CoverageGrid") -> None:
        if shared := self.window.overlap(other.window):
            here, there = self.window.slices(shared), other.window.slices(shared)
            for layer in ("seen", "usable", "unsure", "gsd_m"):
                getattr(self, layer)[here] = getattr(other, layer)[there]


@dataclass(frozen=True, eq=False)
class Gap:
    area_m2: float
    xy: Array  # a place well inside it, whatever its shape
    outline: Array  # (n, 2)


def count_views(window: Window, footprints: Iterable[Footprint]) -> CoverageGrid:
    """Views from one station give no parallax, so each station counts once in a cell."""
    coverage = CoverageGrid.blank(window)
    last_seen_from, last_usable_from = np.full((2, *window.shape), -1, np.int32)  # stations
    # A station's views on the chart's own piece go first, since only the first to reach a cell counts there.
    for footprint in sorted(footprints, key=lambda f: (f.view.station, not f.is_own)):
        cells, station = footprint.cells(window.pixel_m), footprint.view.station
        if not (shared := window.overlap(cells.window)):
            continue
        here, there = window.slices(shared), cells.window.slices(shared)
        counts = coverage.seen if footprint.is_own else coverage.unsure
        _count_once(counts[here], last_seen_from[here], cells.seen[there], station)
        if footprint.is_own and cells.usable is not None:
            usable = cells.usable[there]
            _count_once(coverage.usable[here], last_usable_from[here], usable, station)
            np.minimum(coverage.gsd_m[here], _gsd_m(footprint, shared), out=coverage.gsd_m[here], where=usable)
    return coverage


def _count_once(counts: Array, last_station: Array, cells: Array, station: int) -> None:
    counts += cells & (last_station != station)
    np.copyto(last_station, station, where=cells)


def _gsd_m(footprint: Footprint, window: Window) -> Array:
    """Each cell's ground sample distance: depth over focal length, taking the ground in view as level."""
    x, y = window.centres()
    axis, eye = footprint.map_from_camera[:3, 2], footprint.map_from_camera[:3, 3]
    heights = footprint.nodes[:-1, :-1, 2][footprint.facets]
    at_origin = axis[2] * heights.sum() / len(heights) - axis @ eye
    depth = np.add.outer(axis[1] * y + at_origin, axis[0] * x, dtype=np.float32)
    return np.asarray(np.maximum(depth, OPTIONS.min_depth_spans * footprint.span) / footprint.camera.focal_px)


def enclosed(mask: Array) -> Array:
    """The cells that are not in the mask, and that it cuts off from the outside."""
    flooded = cv2.copyMakeBorder(mask.astype(np.uint8), 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(0,))
    cv2.floodFill(flooded, None, (0, 0), (1,))
    return np.asarray(flooded[1:-1, 1:-1] == 0)


def find_gaps(coverage: CoverageGrid, min_area_m2: float) -> list[Gap]:
    """Unseen patches with seen ground all round them, largest first. Other pieces neither fill nor enclose any."""
    window = coverage.window
    holes = enclosed(coverage.seen > 0).astype(np.uint8)
    if not holes.any():
        return []
    _, labels, stats, _ = cv2.connectedComponentsWithStats(holes, connectivity=4)
    gaps = []
    for label, (left, top, width, height, cells) in enumerate(stats.tolist()):
        if label == 0 or cells * window.pixel_m**2 < min_area_m2:
            continue
        patch = np.pad(labels[top : top + height, left : left + width] == label, 1).astype(np.uint8)
        # The centroid of a crescent lies outside it, so the place is taken on the ridge of the distance transform.
        inset = cv2.distanceTransform(patch, cv2.DIST_L2, 3)
        ridge = np.argwhere(inset >= OPTIONS.gap_ridge_share * inset.max())[:, ::-1]
        middle = ridge[np.abs(ridge - ridge.mean(0)).sum(1).argmin()]
        outline = cv2.findContours(patch, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0][0].reshape(-1, 2)
        corner = np.array([left - 1, top - 1])
        gaps.append(Gap(cells * window.pixel_m**2, window.xy(corner + middle), window.xy(corner + outline)))
    return sorted(gaps, key=lambda gap: -gap.area_m2)
