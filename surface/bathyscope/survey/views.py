"""The distinct viewpoints of a dive. They and their poses are all that the survey keeps; every map is drawn from them.

Distances here are shares of the span: the short side of the ground in view.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import Trajectory

_STATION = 0.1  # cameras nearer each other than this are one viewpoint
_CROWD = 0.35  # within this, a crowd of views leaves nothing to add
_PHOTO = 0.25  # the mosaic takes photographs this far apart
_SAME_AXIS, _SAME_ROLL = np.cos(np.radians(12)), np.cos(np.radians(20))


@dataclass(frozen=True, eq=False)
class View:
    index: int  # Estimate.index
    t_ns: int
    camera: int
    name: str  # Picture.name
    station: int  # views that differ only by a turn share one, and count once
    usable: bool  # neither blurred nor dark
    depths: Array  # see Lens.ground_depths
    world_from_camera: Array  # these three as known at the time; `Placement` has them as known now
    segment: int
    span: float
    photo: bytes | None = None  # a small, evenly lit JPEG, if the mosaic needs this view
    depth_m: float | None = None  # below the surface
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
    def of(cls, views: list[View]) -> "Placement":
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
        rows = np.minimum(np.searchsorted(trajectory.index, self.index), len(trajectory.index) - 1)
        known = trajectory.index[rows] == self.index
        return replace(
            self,
            world_from_camera=np.where(
                known[:, None, None], trajectory.world_from_camera[rows], self.world_from_camera
            ),
            scale=np.where(known, trajectory.scale[rows], self.scale),
            segment=np.where(known, trajectory.segment[rows], self.segment),
        )

    def updated(self, newer: "Placement", taken: Array) -> "Placement":
        """The newer placement, but with this one's poses in the rows that are not taken."""
        world_from_camera, scale, kept = newer.world_from_camera.copy(), newer.scale.copy(), np.flatnonzero(~taken)
        world_from_camera[kept], scale[kept] = self.world_from_camera[kept], self.scale[kept]
        return replace(newer, world_from_camera=world_from_camera, scale=scale)

    @property
    def usual_span(self) -> float:
        return float(np.median(self.span * self.scale))


class Novelty(NamedTuple):
    """What a frame would add to the views."""

    view: bool
    photo: bool
    shares_station_with: int | None  # a row of the placement


def novelty(
    placed: Placement, world_from_camera: Array, span: float, segment: int, usable: bool, crowd: int
) -> Novelty:
    """Compare a frame with the views that are at least as good, in the same piece of the map."""
    offsets = placed.world_from_camera[:, :3, 3] - world_from_camera[:3, 3]
    distance = np.sqrt(np.einsum("ij,ij->i", offsets, offsets)) / span
    near = np.flatnonzero((distance < _CROWD) & (placed.segment == segment))
    distance, turn = (
        distance[near],
        np.einsum("nij,ij->nj", placed.world_from_camera[near, :3, :3], world_from_camera[:3, :3]),
    )
    as_good = (placed.usable[near] | (not usable)) & (turn[:, 2] > _SAME_AXIS)
    alike = as_good & (np.abs(turn[:, 0]) > _SAME_ROLL)  # turned half round, a picture covers the same ground
    at_station = distance < _STATION
    return Novelty(
        view=not (alike & at_station).any() and as_good.sum() < crowd,
        photo=not (alike & placed.has_photo[near] & (distance < _PHOTO)).any(),
        shares_station_with=int(near[distance.argmin()]) if at_station.any() else None,
    )
