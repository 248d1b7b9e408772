"""Correct the map by a verified match between a new keyframe and old ground.

Two sub-maps are merged by one similarity. Within one, a pose graph takes up a large error, and bundle adjustment a
small one. Either way the keyframe then observes the old landmarks, which ties the two passes together from there on.
"""

from typing import NamedTuple

import numpy as np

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
    if map_.submap_of(keyframe.keyframe_idx).id == map_.submap_of(old.keyframe_idx).id:
        _close(map_, keyframe, old)
    else:
        _merge(map_, keyframe, old)
    is_new = ~np.isin(old.evidence.landmark_idx, keyframe.visible_landmarks(map_))
    map_.add_observations(keyframe.keyframe_idx, old.evidence.observations[is_new])
    update_landmarks(map_, old.evidence)
    keyframe.update_pose(map_)


def _close(map_: Map, keyframe: TrackedFrame, old: TrackedFrame) -> None:
    if _is_revisit(map_, keyframe.keyframe_idx, old.keyframe_idx):
        map_.count_loop()
    points = map_.points(old.evidence.landmark_idx)
    as_matched = xy_of(transform_homogeneous(old.rig_state.camera_from_world, points))
    as_tracked = xy_of(transform_homogeneous(keyframe.rig_state.camera_from_world, points))
    disagreement_px = median(np.linalg.norm(as_matched - as_tracked, axis=1)) * keyframe.frame.image.lens.focal_px
    if disagreement_px > OPTIONS.max_adjusted_px:
        have_stereo = map_.keyframes["has_stereo"][[keyframe.keyframe_idx, old.keyframe_idx]].all()
        factor = 1.0 if have_stereo else _relative_scale(map_, keyframe, old)
        world_from_rig = scaled(old.rig_state.world_from_rig, factor)
        covariance = OPTIONS.inflation * old.evidence.covariance
        close_loop(map_, keyframe.keyframe_idx, old.keyframe_idx, world_from_rig, covariance)
    map_.offer_parent(keyframe.keyframe_idx, old.keyframe_idx, old.evidence.covariance)


def _merge(map_: Map, keyframe: TrackedFrame, old: TrackedFrame) -> None:
    """If one sub-map's scale is better founded, the other takes its unit first, whichever of them then moves."""
    own_submap, old_submap = map_.submap_of(keyframe.keyframe_idx), map_.submap_of(old.keyframe_idx)
    have_stereo = own_submap.scale is old_submap.scale is Scale.STEREO
    factor, covariance = 1.0 if have_stereo else _relative_scale(map_, keyframe, old), old.evidence.covariance
    if own_submap.scale > old_submap.scale:
        map_.resize_submap(old_submap, 1 / factor)
        old.update_pose(map_)
        units = np.repeat([1.0, 1 / factor], 3)
        factor, covariance = 1.0, covariance * np.outer(units, units)
    elif own_submap.scale < old_submap.scale:
        map_.resize_submap(own_submap, factor)
        factor = 1.0
    map_.count_loop()
    map_.merge_submaps(
        keyframe.keyframe_idx, old.keyframe_idx, scaled(old.rig_state.world_from_rig, factor), covariance
    )


def _relative_scale(map_: Map, keyframe: TrackedFrame, old: TrackedFrame) -> float:
    """How much farther away the old landmarks put the ground than the keyframe's own do."""
    points = transform_homogeneous(old.rig_state.camera_from_world, map_.points(old.evidence.landmark_idx))
    own = depth_prior(map_, keyframe, keyframe.visible_landmarks(map_), xy_of(points))
    return median(own.inverse_depth * points[:, 2] / points[:, 3]) if own else 1.0


def _is_revisit(map_: Map, keyframe_idx: int, old_idx: int) -> bool:
    """Whether a match is a new loop: after a long way round, and not the next keyframe of one that is closed."""
    path = path_length(map_.keyframes, keyframe_idx, np.array([old_idx]))[0]
    is_far = path > OPTIONS.min_loop_ranges * map_.keyframes["range"][keyframe_idx]
    return bool(is_far and old_idx not in map_.covisible([keyframe_idx], hops=2))
