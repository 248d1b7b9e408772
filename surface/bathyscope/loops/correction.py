"""Correct the map by a verified match between a new keyframe and old ground.

Two sub-maps are merged rigidly. Within one, a pose graph takes up a large error, and bundle adjustment a small one.
Either way the keyframe then observes the old landmarks, which ties the two passes together from there on.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import transform_homogeneous, xy_of
from bathyscope.geometry.robust import median
from bathyscope.geometry.similarities import scaled
from bathyscope.loops.pose_graph import close_loop
from bathyscope.map.map import Map
from bathyscope.map.records import Scale
from bathyscope.map.uncertainty import path_length
from bathyscope.mapping.depth_filter import update_landmarks
from bathyscope.tracking.tracked_frame import TrackedFrame, depth_prior


class CorrectionOptions(NamedTuple):
    max_adjusted_px: float = 1.5  # a smaller disagreement is within reach of bundle adjustment's robust loss
    inflation: float = 4.0  # of the match's covariance in the pose graph: the old landmarks are not exact
    min_loop_ranges: float = 2.0  # of path, to be counted: a camera that looks ahead meets far landmarks again


OPTIONS = CorrectionOptions()


def correct_map(map_: Map, keyframe: TrackedFrame, old: TrackedFrame) -> None:
    """`old` is the keyframe's own frame, as the old landmarks locate it."""
    points = map_.points(old.evidence.landmark_idx)
    as_matched = transform_homogeneous(old.rig_state.camera_from_world, points)
    as_tracked = transform_homogeneous(keyframe.rig_state.camera_from_world, points)
    disagreement = median(np.linalg.norm(xy_of(as_matched) - xy_of(as_tracked), axis=1))

    factor = _relative_scale(map_, keyframe, old, as_matched)
    own_submap, old_submap = map_.submap_of(keyframe.keyframe_idx), map_.submap_of(old.keyframe_idx)
    if own_submap.scale is Scale.STEREO and old_submap.scale is not Scale.STEREO:
        map_.resize_submap(old_submap, 1 / factor)  # it is the old one whose size is wrong
        old.update_pose(map_)
        factor = 1.0
    world_from_rig = scaled(old.rig_state.world_from_rig, factor)

    if own_submap.id != old_submap.id:
        map_.count_loop()
        map_.merge_submaps(keyframe.keyframe_idx, old.keyframe_idx, world_from_rig)
    else:
        if _is_revisit(map_, keyframe.keyframe_idx, old.keyframe_idx):
            map_.count_loop()
        if disagreement * keyframe.frame.image.lens.focal_px > OPTIONS.max_adjusted_px:
            covariance = OPTIONS.inflation * old.evidence.covariance
            close_loop(map_, keyframe.keyframe_idx, old.keyframe_idx, world_from_rig, covariance)

    is_new = ~np.isin(old.evidence.landmark_idx, keyframe.visible_landmarks(map_))
    map_.add_observations(keyframe.keyframe_idx, old.evidence.observations[is_new])
    update_landmarks(map_, old.evidence)
    map_.offer_parent(keyframe.keyframe_idx, old.keyframe_idx, old.evidence.covariance)
    keyframe.update_pose(map_)


def _relative_scale(map_: Map, keyframe: TrackedFrame, old: TrackedFrame, old_points: Array) -> float:
    """How much farther the ground is by the old landmarks, given in the camera's frame, than by the keyframe's own."""
    if map_.keyframes["has_stereo"][[keyframe.keyframe_idx, old.keyframe_idx]].all():
        return 1.0
    own = depth_prior(map_, keyframe, keyframe.visible_landmarks(map_), xy_of(old_points))
    return median(own.inverse_depth * old_points[:, 2] / old_points[:, 3]) if own else 1.0


def _is_revisit(map_: Map, keyframe_idx: int, old_idx: int) -> bool:
    """Whether a match is a new loop: after a long way round, and not the next keyframe of one that is closed."""
    path = path_length(map_.keyframes, keyframe_idx, np.array([old_idx]))[0]
    is_far = path > OPTIONS.min_loop_ranges * map_.keyframes["range"][keyframe_idx]
    return bool(is_far and old_idx not in map_.covisible([keyframe_idx], hops=2))
