"""A located frame, with the evidence for its pose."""

from dataclasses import dataclass, field, replace

import numpy as np

from bathyscope.frontend.depth_prior import DepthPrior, prior_from_landmarks
from bathyscope.frontend.frame import Frame
from bathyscope.frontend.landmarks import OBSERVATION, landmarks_of
from bathyscope.frontend.matching import MATCH
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert
from bathyscope.geometry.rig_state import RigState
from bathyscope.map.map import Map


@dataclass(frozen=True, eq=False)
class Evidence:
    """What matching a picture against the map found. It is empty for the first frame of a sub-map."""

    observations: Array = field(default_factory=lambda: np.zeros(0, OBSERVATION))  # the inliers
    matches: Array = field(default_factory=lambda: np.zeros(0, MATCH))  # one to each observation
    landmark_ids: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # and its landmark's identity
    sought: Array = field(default_factory=lambda: np.zeros(0, np.int64))  # every landmark that was looked for
    covariance: Array = field(default_factory=lambda: np.zeros((6, 6)))  # against the landmarks, in the rig's axes
    inlier_ratio: float = 1.0  # found, of those that were expected; both weighted
    error_px: float = 0.0  # the inliers' median reprojection error, apart from what their depths' uncertainty allows
    # A trusted landmark that matches well and fits exactly counts one. A sloppy fit admits more inliers, and must
    # not win by them.
    score: float = 0.0

    @property
    def inliers(self) -> int:
        return len(self.observations)

    @property
    def landmark_idx(self) -> Array:
        return landmarks_of(self.observations)


@dataclass(frozen=True, eq=False)
class Reference:
    """A pose relative to a keyframe, which lets it follow the map's corrections."""

    keyframe_id: int
    keyframe_idx: int
    keyframe_from_rig: Array
    keyframe_resized_by: float  # the keyframe's, when keyframe_from_rig was measured
    row_revision: int  # the map's, for which keyframe_idx and the evidence's rows hold


@dataclass(eq=False)
class TrackedFrame:
    """Tracking gives it a pose and its evidence. It gets a reference keyframe once it is accepted."""

    frame: Frame
    rig_state: RigState
    evidence: Evidence = field(default_factory=Evidence)
    interval_s: float = 0.0  # the usual time between frames, once it is known
    is_keyframe: bool = False
    _reference: Reference | None = None

    @property
    def reference(self) -> Reference:
        if self._reference is None:
            raise LookupError("this frame has no reference keyframe yet")
        return self._reference

    @property
    def keyframe_idx(self) -> int:
        """Its reference keyframe, which for a keyframe is itself."""
        return self.reference.keyframe_idx

    def set_reference(self, map_: Map, keyframe_idx: int) -> None:
        keyframe = map_.keyframes[keyframe_idx]
        keyframe_from_rig = invert(self.rig_state.rig_from_world @ keyframe["world_from_rig"])
        keyframe_id, scale = int(map_.keyframe_ids[keyframe_idx]), float(keyframe["resized_by"])
        self._reference = Reference(keyframe_id, keyframe_idx, keyframe_from_rig, scale, map_.row_revision)

    def update_pose(self, map_: Map) -> None:
        """Move with the reference keyframe, wherever corrections of the map have put it."""
        if self.reference.row_revision != map_.row_revision:
            self._find_rows_again(map_)
        keyframe, keyframe_from_rig = map_.keyframes[self.keyframe_idx], self.reference.keyframe_from_rig.copy()
        factor = keyframe["resized_by"] / self.reference.keyframe_resized_by
        keyframe_from_rig[:3, 3] *= factor
        self._reference = replace(
            self.reference, keyframe_from_rig=keyframe_from_rig, keyframe_resized_by=float(keyframe["resized_by"])
        )
        self.rig_state = replace(
            self.rig_state,
            rig_from_world=invert(keyframe["world_from_rig"] @ keyframe_from_rig),
            velocity=self.rig_state.velocity * (1, 1, 1, factor, factor, factor),
        )

    def visible_landmarks(self, map_: Map) -> Array:
        """Its inliers, and for a keyframe also the landmarks that it has added."""
        return map_.observed_by([self.keyframe_idx]) if self.is_keyframe else self.evidence.landmark_idx

    def _find_rows_again(self, map_: Map) -> None:
        """Another sub-map has been removed. This frame's keyframe and landmarks remain, but in other rows."""
        observations = self.evidence.observations.copy()
        observations["landmark"] = map_.landmark_rows(self.evidence.landmark_ids)
        self.evidence = replace(self.evidence, observations=observations, sought=landmarks_of(observations))
        keyframe_idx = int(map_.keyframe_rows(np.array(self.reference.keyframe_id)))
        self._reference = replace(self.reference, keyframe_idx=keyframe_idx, row_revision=map_.row_revision)


def better(one: TrackedFrame | None, other: TrackedFrame | None) -> TrackedFrame | None:
    """Of two poses for one frame, the one with the higher score."""
    if one is None or other is None:
        return one or other
    return other if other.evidence.score > one.evidence.score else one


def depth_prior(map_: Map, tracked: TrackedFrame, landmark_idx: Array, xy: Array) -> DepthPrior | None:
    """The ground at a frame's image points `xy`, as these landmarks of the map have it."""
    camera_from_world = tracked.rig_state.camera_from_world
    return prior_from_landmarks(map_.landmarks, landmark_idx, map_.world_from_anchor, camera_from_world, xy)
