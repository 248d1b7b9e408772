"""The distinct viewpoints of a dive. Every map is drawn from them and their poses, and from nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import Trajectory

WITHDRAWN = -1  # the segment of a view whose frame the odometry no longer counts as located


@dataclass(frozen=True, eq=False)
class View:
    index: int  # Estimate.index
    t_ns: int
    camera: int
    name: str  # Picture.name
    station: int  # the row of the first view at this place; views that share one differ by a turn, and count once
    usable: bool  # neither blurred nor dark
    depths: Array  # see Lens.ground_depths
    world_from_camera: Array  # these three as known at the time; `Placement` has them as known now
    segment: int
    span: float  # the short side of the ground in view
    photo: bytes | None = None  # a small, evenly lit JPEG, if the mosaic needs this view
    ned_from_camera: Array | None = None


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the views are now. Its arrays are never written to, so any thread may keep it."""

    world_from_camera: Array
    scale: Array
    segment: Array
    span: Array  # before `scale`
    index: Array
    usable: Array
    has_photo: Array

    @classmethod
    def of(cls, views: Sequence[View]) -> "Placement":
        return cls(
            np.array([view.world_from_camera for view in views]).reshape(-1, 4, 4),
            np.ones(len(views)),
            np.array([view.segment for view in views], int),
            np.array([view.span for view in views], float),
            np.array([view.index for view in views], int),
            np.array([view.usable for view in views], bool),
            np.array([view.photo is not None for view in views], bool),
        )

    def __len__(self) -> int:
        return len(self.index)

    def joined(self, later: "Placement") -> "Placement":
        return Placement(*(np.concatenate([getattr(self, f.name), getattr(later, f.name)]) for f in fields(self)))

    def following(self, trajectory: Trajectory) -> "Placement":
        if not len(trajectory.index):
            return self
        rows, known = rows_of(trajectory, self.index)
        others = np.where(self.index < trajectory.index[-1], WITHDRAWN, self.segment)
        return replace(
            self,
            world_from_camera=np.where(
                known[:, None, None], trajectory.world_from_camera[rows], self.world_from_camera
            ),
            scale=np.where(known, trajectory.scale[rows], self.scale),
            segment=np.where(known, trajectory.segment[rows], others),
        )

    def updated(self, newer: "Placement", taken: Array) -> "Placement":
        """The newer placement, but with this one's poses in the rows that are not taken."""
        world_from_camera, scale, kept = newer.world_from_camera.copy(), newer.scale.copy(), np.flatnonzero(~taken)
        world_from_camera[kept], scale[kept] = self.world_from_camera[kept], self.scale[kept]
        return replace(newer, world_from_camera=world_from_camera, scale=scale)

    @property
    def usual_span(self) -> float:
        return float(np.median(self.span * self.scale))


def rows_of(trajectory: Trajectory, index: Array) -> tuple[Array, Array]:
    """The trajectory's rows for some frames, and which of the frames it really has."""
    if not len(trajectory.index):
        return np.zeros(len(index), int), np.zeros(len(index), bool)
    rows = np.minimum(np.searchsorted(trajectory.index, index), len(trajectory.index) - 1)
    return rows, trajectory.index[rows] == index
