"""Small maps, made by hand."""

import numpy as np

from bathyscope.frontend.landmarks import LANDMARK, make_observations
from bathyscope.geometry.inverse_depth import transform_homogeneous, xy_of
from bathyscope.geometry.poses import invert, pose_from_twist
from bathyscope.geometry.rig_state import Extrinsics
from bathyscope.map.map import Map
from bathyscope.map.records import Scale

STEP_COVARIANCE = 1e-6 * np.eye(6)
PER_KEYFRAME = 10  # landmarks


def empty_map():
    camera_from_rig = pose_from_twist(np.array([[0.0] * 6, [0, 0, 0, -0.1, 0, 0]]))
    return Map(Extrinsics(camera_from_rig, camera_from_rig.copy()))


def at(x, y=0.0):
    return pose_from_twist(np.array([0, 0, 0, x, y, 0.0]))


def add_keyframe(map_, world_from_rig, parent, new_submap=None, camera=0, covariance=STEP_COVARIANCE):
    """With new landmarks at a range of 2. It also observes those of its parent, unless it begins a sub-map."""
    rig_state = map_.extrinsics.rig_state(camera, world_from_rig, np.array([0, 0, 0.1, 0.3, 0, 0]))
    keyframe_idx = map_.add_keyframe(len(map_.keyframes), camera, rig_state, parent, covariance, new_submap)
    map_.set_range(keyframe_idx, 2.0)
    landmarks = np.zeros(PER_KEYFRAME, LANDMARK)
    landmarks["anchor"], landmarks["inverse_depth"], landmarks["inverse_depth_sigma"] = keyframe_idx, 0.5, 0.01
    landmarks["xy"] = np.random.default_rng(keyframe_idx).uniform(-0.4, 0.4, (PER_KEYFRAME, 2))
    idx = map_.add_landmarks(landmarks)
    if new_submap is None:
        idx = np.append(np.flatnonzero(map_.landmarks["anchor"] == parent), idx)
    xy = xy_of(transform_homogeneous(rig_state.camera_from_world, map_.points(idx)))
    map_.add_observations(keyframe_idx, make_observations(idx, camera, xy, 1e-3))
    return keyframe_idx


def add_line(map_, xs, scale=Scale.STEREO, y=0.0):
    """A confirmed sub-map, predicted from the newest keyframe."""
    for n, x in enumerate(xs):
        newest = len(map_.keyframes) - 1
        add_keyframe(map_, at(x, y), newest if newest >= 0 else None, None if n else scale)
    map_.confirm(map_.submaps[-1])
    return map_.submaps[-1]


def tree_of(twists, parents):
    map_ = empty_map()
    for twist, parent in zip(twists, parents, strict=True):
        add_keyframe(map_, pose_from_twist(np.array(twist, float)), parent, Scale.STEREO if parent is None else None)
    return map_


def positions(map_, idx=None):
    points = map_.points(np.arange(len(map_.landmarks)) if idx is None else idx)
    return points[:, :3] / points[:, 3:]


def in_anchors(map_):
    """Every landmark, in the rig's frame of its anchor."""
    rig_from_world = invert(map_.keyframes["world_from_rig"][map_.landmarks["anchor"]])
    points = transform_homogeneous(rig_from_world, map_.points(np.arange(len(map_.landmarks))))
    return points[:, :3] / points[:, 3:]


def worst_reprojection(map_):
    errors = [0.0]
    for keyframe_idx, world_from_camera in enumerate(map_.world_from_anchor):
        observations = map_.observations(keyframe_idx)
        points = transform_homogeneous(invert(world_from_camera), map_.points(observations["landmark"]))
        errors.append(np.abs(xy_of(points) - observations["xy"]).max())
    return max(errors)
