"""The map as others take it: points, and the pixels that saw them."""

from typing import NamedTuple

import numpy as np

from bathyscope.frontend.landmarks import OBSERVATION, has_depth
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Rig
from bathyscope.geometry.inverse_depth import transform_homogeneous, unit_depth_points
from bathyscope.geometry.poses import invert
from bathyscope.geometry.radial import uncorrected
from bathyscope.map.map import Map
from bathyscope.odometry.history import History
from bathyscope.odometry.results import Cloud


class GroundOptions(NamedTuple):
    nearest_quantile: float = 0.05  # of the depths of landmarks that were found again: the top of the ground
    min_depth: float = 0.8  # of that; a new landmark that is nearer is more likely a fish than a rock


OPTIONS = GroundOptions()


def make_cloud(map_: Map, history: History, rig: Rig, located_frames: Array) -> Cloud:
    """Of the landmarks that have a depth, and that a later frame found where it should."""
    by_frame = [(int(index), map_.observations(n)) for n, index in enumerate(map_.keyframes["frame"])]
    by_frame += history.observations()
    observations = np.concatenate([np.zeros(0, OBSERVATION), *(seen for _, seen in by_frame)])
    frame = np.repeat(np.array([index for index, _ in by_frame], np.int64), [len(seen) for _, seen in by_frame])

    landmarks = map_.landmarks
    valid = has_depth(landmarks, np.arange(len(landmarks))) & (landmarks["times_found"] > 0)
    valid &= np.bincount(observations["landmark"], minlength=len(valid)) >= 2
    kept = valid[observations["landmark"]] & np.isin(frame, located_frames)
    observations, points = observations[kept], map_.points(np.flatnonzero(valid))

    pixel = np.zeros((len(observations), 2))
    for index, camera in enumerate(rig.cameras):
        own = observations["camera"] == index
        pixel[own] = camera.project(unit_depth_points(uncorrected(observations["xy"][own], map_.radial_correction)))
    return Cloud(
        points=points[:, :3] / points[:, 3:],
        grey=landmarks["grey"][valid],
        point=(np.cumsum(valid) - 1)[observations["landmark"]],
        frame=frame[kept],
        camera=observations["camera"].astype(np.int64),
        pixel=pixel,
        first_from_camera=invert(map_.extrinsics.camera_from_rig),
    )


def ground_in_view(map_: Map, idx: Array, rig_from_world: Array) -> Array:
    """Those of these landmarks that are ground, as points in the rig's frame."""
    idx = idx[has_depth(map_.landmarks, idx)]
    in_rig = transform_homogeneous(rig_from_world, map_.points(idx))
    points, found_again = in_rig[:, :3] / in_rig[:, 3:], map_.landmarks["times_found"][idx] > 0
    is_mixed = found_again.any() and not found_again.all()
    nearest = np.quantile(points[found_again, 2], OPTIONS.nearest_quantile) if is_mixed else 0.0
    return np.asarray(points[found_again | (points[:, 2] > OPTIONS.min_depth * nearest)])
