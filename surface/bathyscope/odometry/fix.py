"""A located frame, with the evidence for it."""

from dataclasses import dataclass, field, replace

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.frontend.view import Stance, View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import SIGHTING
from bathyscope.geometry.poses import invert, pose_from_twist, twist_from_pose
from bathyscope.odometry.cameras import Prepared

LONGEST_COAST_S = 4.0  # a velocity says little about what happens later than this
SHORTEST_INTERVAL = 0.1  # of the usual one; stamps closer than this are faulty, and give no velocity


@dataclass(eq=False)
class Fix:
    prepared: Prepared
    view: View
    stance: Stance
    covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))  # against the landmarks, in the rig's axes
    sightings: Array = field(default_factory=lambda: np.zeros(0, SIGHTING))  # the inliers
    matches: Array = field(default_factory=lambda: np.zeros(0))  # one to each sighting
    sought: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # every landmark that was looked for
    share: float = 1.0  # found, of those that were expected
    support: float = 0.0  # the inliers' votes; a trusted landmark has one
    merit: float = 0.0  # the same, less for each error: a sloppy fit admits more inliers, and must not win by them
    interval_s: float = 0.0  # the usual time between frames, once it is known
    # The pose is kept relative to a keyframe, and so follows the map's corrections.
    keyframe: int = -1
    keyframe_from_rig: Array = field(default_factory=lambda: np.eye(4))
    keyframe_scale: float = 1.0
    is_keyframe: bool = False
    tracked_from: int | None = None  # the index of the earlier frame
    began: bool = False  # one camera has just begun a segment, and earlier frames wait to be placed

    @property
    def t_ns(self) -> int:
        return self.prepared.frame.t_ns

    @property
    def ids(self) -> Array:
        return self.sightings["landmark"].astype(np.int64)

    @property
    def world_from_rig(self) -> Array:
        return invert(self.stance.rig_from_world)

    def tie(self, map_: Map, keyframe: int) -> None:
        row = map_.keyframes[keyframe]
        self.keyframe, self.keyframe_scale = keyframe, float(row["scale"])
        self.keyframe_from_rig = invert(self.stance.rig_from_world @ row["world_from_rig"])

    def follow(self, map_: Map) -> None:
        """Move with the keyframe, wherever adjustments have put it."""
        row = map_.keyframes[self.keyframe]
        factor, self.keyframe_scale = row["scale"] / self.keyframe_scale, float(row["scale"])
        self.keyframe_from_rig[:3, 3] *= factor
        self.stance = replace(
            self.stance,
            rig_from_world=invert(row["world_from_rig"] @ self.keyframe_from_rig),
            velocity=self.stance.velocity * (1, 1, 1, factor, factor, factor),
        )

    def coast(self, t_ns: int) -> Array:
        """The world_from_rig at another time, if the rig went on as it was."""
        seconds = min(max((t_ns - self.t_ns) / 1e9, -LONGEST_COAST_S), LONGEST_COAST_S)
        return np.asarray(self.world_from_rig @ pose_from_twist(self.stance.velocity * seconds))

    def velocity_to(self, rig_from_world: Array, t_ns: int) -> Array:
        """The mean twist per second from here to another pose, in the axes of that one."""
        if abs(t_ns - self.t_ns) / 1e9 <= SHORTEST_INTERVAL * self.interval_s:
            return self.stance.velocity
        return np.asarray(twist_from_pose(rig_from_world @ self.world_from_rig) / ((self.t_ns - t_ns) / 1e9))
