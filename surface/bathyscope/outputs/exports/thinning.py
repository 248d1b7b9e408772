"""The fewest sharp frames of which each overlaps the next by a given share."""

import logging
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, transform
from bathyscope.survey.chart import Chart
from bathyscope.survey.readings import Reading

log = logging.getLogger(__name__)

_SAMPLES = 400
_SOFT = 0.85  # a frame is passed over if it has less than this share of the usual sharpness around it
_HORIZON = 4.0  # ground further than this many heights away is of no use to photogrammetry


class Shot(NamedTuple):
    map_from_camera: Array
    frame: Reading

    @property
    def sharpness(self) -> float:
        """0 for a frame that the survey did not count, being blurred or dark."""
        return self.frame.quality.sharpness if self.frame.quality and self.frame.usable else 0.0


def thin(shots: Sequence[Shot], camera: Camera, chart: Chart, overlap: float) -> list[int]:
    """From each frame kept, go on to the last sharp one before the overlap first falls short.

    Stopping at the first shortfall keeps a detour that comes back. A blurred frame is kept only as a bridge.
    """
    ground = _Ground(camera, chart)
    sharpness = np.array([shot.sharpness for shot in shots])
    usable = np.flatnonzero(sharpness) if sharpness.any() else [0, len(shots) - 1]
    kept, last, short = [int(usable[0])], int(usable[-1]), 0
    while kept[-1] < last:
        here, later = shots[kept[-1]].map_from_camera, range(kept[-1] + 1, last + 1)
        reach = len(list(takewhile(ground.sharing(here, overlap), (shots[row].map_from_camera for row in later))))
        short += reach == 0
        within = sharpness[later[0] : later[0] + max(reach, 1)]
        sharp = np.flatnonzero(within >= _SOFT * np.median(within[within > 0] if within.any() else 0))
        kept.append(last if reach == len(later) else later[sharp[-1]])
    if short:
        log.warning("in %d places the footage itself overlaps by less than %.0f%%", short, 100 * overlap)
    if bridges := np.count_nonzero(sharpness[kept] == 0):
        log.warning("%d blurred or dark frames are kept, where no better one holds the overlap", bridges)
    return kept


class _Ground:
    """Overlap, measured on the plane of the ground that the nearest of the survey's views saw."""

    def __init__(self, camera: Camera, chart: Chart) -> None:
        # A golden lattice has no rows, so the share of it in view changes smoothly with any motion.
        steps = np.arange(_SAMPLES) + 0.5
        rays = camera.rays(np.column_stack([steps / _SAMPLES, steps * (5**0.5 - 1) / 2 % 1]) * camera.size - 0.5)
        self._camera, self._rays, self._footprints = camera, rays[np.isfinite(rays[:, 0])], chart.footprints
        self._widest = 1.2 * np.abs(self._rays[:, :2]).max(0)  # beyond it, distortion may fold back into the picture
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
        nearness = self._rays @ (normal @ map_from_own[:3, :3]) * np.sign(height)
        ground = nearness * _HORIZON > 1
        points = self._rays[ground] * (abs(height) / nearness[ground, None])
        seen = transform(invert(map_from_other) @ map_from_own, points)
        pixels = self._camera.project(seen[(np.abs(seen[:, :2]) < self._widest * seen[:, 2:]).all(1)]) + 0.5
        return int(((pixels >= 0) & (pixels <= self._camera.size)).all(1).sum()) / max(len(points), 1)
