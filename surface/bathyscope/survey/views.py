"""The distinct viewpoints of a dive. Every map is drawn from them and their poses, and from nothing else."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import interpolate
from bathyscope.odometry.results import Trajectory
from bathyscope.survey.depth_mesh import MESH_COLUMNS, MESH_ROWS
from bathyscope.survey.trajectory import rows_of
from bathyscope_common.photo_quality import Verdict

FACETS = MESH_ROWS - 1, MESH_COLUMNS - 1  # the shape of `spoilt_facets`
WITHDRAWN = -1  # the sub-map of a view whose frame the odometry no longer counts as located


class Interpolation(NamedTuple):
    """Where a frame that was passed over lies: on the way from an earlier located frame to the view's `index`."""

    earlier: int  # Estimate.index
    share: float  # of the time between the two


@dataclass(frozen=True, eq=False)
class SurveyView:
    """Its depths are in its own camera's frame, so that correcting its pose moves its ground with it."""

    index: int  # Estimate.index; if it has `between`, of the frame after it, whose unit it shares
    t_ns: int
    camera: int
    name: str  # Picture.name
    station: int  # the row of the first view at this place; views that share one differ by a turn, and count once
    usable: bool  # false if no part of the picture is worth keeping
    depths: Array  # see MeshCamera.ground_depths
    world_from_camera: Array  # these three as known at the time; `ViewPoses` has them as known now
    submap: int
    span: float  # the short side of the ground in view
    photo: bytes | None = None  # a small, evenly lit JPEG, if the mosaic needs this view
    ned_from_camera: Array | None = None
    spoilt_facets: Array | None = None  # a mask of the mesh's facets, if parts of a usable picture are not
    fault: Verdict | None = None  # what spoils the picture, or those parts of it
    between: Interpolation | None = None  # if its frame was passed over, so that its pose is interpolated

    @property
    def usable_facets(self) -> Array:
        return np.full(FACETS, self.usable) if self.spoilt_facets is None else np.asarray(~self.spoilt_facets)


@dataclass(frozen=True, eq=False)
class ViewPoses:
    """Where the views are now, one row each. Its arrays are never written to, so any thread may keep it."""

    world_from_camera: Array
    scale: Array  # as in Trajectory
    submap: Array
    span: Array  # before `scale`
    index: Array
    usable: Array
    has_photo: Array
    earlier: Array  # these two as in Interpolation; a view that was located itself has its own index, and 1
    share: Array

    @classmethod
    def of(cls, views: Sequence[SurveyView]) -> "ViewPoses":
        return cls(
            np.array([view.world_from_camera for view in views]).reshape(-1, 4, 4),
            np.ones(len(views)),
            np.array([view.submap for view in views], int),
            np.array([view.span for view in views], float),
            np.array([view.index for view in views], int),
            np.array([view.usable for view in views], bool),
            np.array([view.photo is not None for view in views], bool),
            np.array([view.between.earlier if view.between else view.index for view in views], int),
            np.array([view.between.share if view.between else 1.0 for view in views], float),
        )

    def __len__(self) -> int:
        return len(self.index)

    @property
    def interpolated(self) -> Array:
        return np.asarray(self.earlier != self.index)

    def appended(self, later: "ViewPoses") -> "ViewPoses":
        return ViewPoses(*(np.concatenate([getattr(self, f.name), getattr(later, f.name)]) for f in fields(self)))

    def corrected(self, trajectory: Trajectory) -> "ViewPoses":
        """At the trajectory's poses. A view that it lacks is withdrawn, unless the view is newer than it.

        An interpolated view needs the frames on both sides of it, in one sub-map.
        """
        if not len(trajectory.index):
            return self
        rows, found = rows_of(trajectory, self.index)
        earlier_rows, earlier_found = rows_of(trajectory, self.earlier)
        found &= earlier_found & (trajectory.segment[earlier_rows] == trajectory.segment[rows])
        submap_if_absent = np.where(self.index <= trajectory.index[-1], WITHDRAWN, self.submap)
        world_from_camera = np.where(found[:, None, None], trajectory.world_from_camera[rows], self.world_from_camera)
        if (between := found & self.interpolated).any():
            world_from_earlier = trajectory.world_from_camera[earlier_rows[between]]
            world_from_camera[between] = interpolate(
                world_from_earlier, world_from_camera[between], self.share[between]
            )
        return replace(
            self,
            world_from_camera=world_from_camera,
            scale=np.where(found, trajectory.scale[rows], self.scale),
            submap=np.where(found, trajectory.segment[rows], submap_if_absent),
        )

    def updated(self, newer: "ViewPoses", taken: Array) -> "ViewPoses":
        """The newer poses in the rows that are taken, and these in the rest."""
        world_from_camera, scale, kept = newer.world_from_camera.copy(), newer.scale.copy(), np.flatnonzero(~taken)
        world_from_camera[kept], scale[kept] = self.world_from_camera[kept], self.scale[kept]
        return replace(newer, world_from_camera=world_from_camera, scale=scale)
