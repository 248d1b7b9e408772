"""The fewest sharp frames of which each overlaps the next by a given share."""

import logging
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, transform
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.records import FrameRecord

log = logging.getLogger(__name__)


class ThinningOptions(NamedTuple):
    samples: int = 400  # rays over the picture; an overlap is the share of them that the other picture sees
    min_sharpness_ratio: float = 0.85  # to the median of the frames around it, below which a frame is passed over
    horizon_heights: float = 4.0  # ground further than this is of no use to photogrammetry
    max_projected: float = 1.2  # times the widest ray; beyond it, distortion may fold back into the picture


OPTIONS = ThinningOptions()


class PosedFrame(NamedTuple):
    map_from_camera: Array
    record: FrameRecord

    @property
    def sharpness(self) -> float:
        """Weighted by the share of the picture that is usable, so a partly good one gives way only to a better."""
        return self.record.quality.sharpness * self.record.usable_share if self.record.quality else 0.0


def thin(frames: Sequence[PosedFrame], camera: Camera, chart: Chart, overlap: float) -> list[int]:
    """From each frame kept, go on to the last sharp one before the overlap first falls short.

    Stopping at the first shortfall keeps a detour that comes back. A spoilt frame is kept only as a bridge.
    """
    model = _OverlapModel(camera, chart)
    sharpness = np.array([frame.sharpness for frame in frames])
    usable = np.flatnonzero(sharpness) if sharpness.any() else [0, len(frames) - 1]
    kept, last, shortfalls = [int(usable[0])], int(usable[-1]), 0
    while kept[-1] < last:
        later = range(kept[-1] + 1, last + 1)
        overlaps = model.sharing(frames[kept[-1]].map_from_camera, overlap)
        reach = len(list(takewhile(overlaps, (frames[row].map_from_camera for row in later))))
        if reach == 0:
            shortfalls += 1
        within = sharpness[later[0] : later[0] + max(reach, 1)]
        usual = np.median(within[within > 0]) if within.any() else 0
        sharp = np.flatnonzero(within >= OPTIONS.min_sharpness_ratio * usual)
        kept.append(last if reach == len(later) else later[sharp[-1]])
    if shortfalls:
        log.warning("in %d places the footage itself overlaps by less than %.0f%%", shortfalls, 100 * overlap)
    if bridges := np.count_nonzero(sharpness[kept] == 0):
        log.warning("%d spoilt frames are kept, where no better one holds the overlap", bridges)
    return kept


class _OverlapModel:
    """Overlap, measured on the plane of the ground that the nearest of the survey's views saw."""

    def __init__(self, camera: Camera, chart: Chart) -> None:
        # A Fibonacci lattice has no rows, so the share of it in view changes smoothly with any motion.
        steps = np.arange(OPTIONS.samples) + 0.5
        rays = camera.rays(np.column_stack([steps / OPTIONS.samples, steps * (5**0.5 - 1) / 2 % 1]) * camera.size - 0.5)
        self._camera, self._rays, self._footprints = camera, rays[np.isfinite(rays[:, 0])], chart.footprints
        self._widest = OPTIONS.max_projected * np.abs(self._rays[:, :2]).max(0)
        # Each view's axis, a span long, beside its position: views are near if both are.
        self._aims = np.array([footprint.map_from_camera[:3, 2:] for footprint in chart.footprints]) * (chart.span, 1)
        self._span = chart.span

    def sharing(self, here: Array, overlap: float) -> Callable[[Array], bool]:
        """A test of whether another pose and this one each see that share of the other's picture."""
        plane = self._plane_under(here)
        return lambda there: min(self._share(here, there, plane), self._share(there, here, plane)) >= overlap

    def _plane_under(self, map_from_camera: Array) -> tuple[Array, Array]:
        nearest = np.linalg.norm(self._aims - map_from_camera[:3, 2:] * (self._span, 1), axis=(1, 2)).argmin()
        nodes = self._footprints[nearest].nodes.reshape(-1, 3)
        nodes = nodes[np.isfinite(nodes[:, 0])].astype(float)
        return nodes.mean(0), np.linalg.eigh(np.cov(nodes.T))[1][:, 0]

    def _share(self, map_from_own: Array, map_from_other: Array, plane: tuple[Array, Array]) -> float:
        centre, normal = plane
        height = (centre - map_from_own[:3, 3]) @ normal
        heights_per_depth = self._rays @ (normal @ map_from_own[:3, :3]) * np.sign(height)
        ground = heights_per_depth * OPTIONS.horizon_heights > 1
        points = self._rays[ground] * (abs(height) / heights_per_depth[ground, None])
        seen = transform(invert(map_from_other) @ map_from_own, points)
        pixels = self._camera.project(seen[(np.abs(seen[:, :2]) < self._widest * seen[:, 2:]).all(1)]) + 0.5
        return int(((pixels >= 0) & (pixels <= self._camera.size)).all(1).sum()) / max(len(points), 1)
