"""The covariance of a tracked pose: from the pose solver's normal equations, or from the learned network."""

from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.covariances import in_own_axes
from bathyscope.geometry.poses import twist_from_pose
from bathyscope.map.map import Map
from bathyscope.tracking.covariance_network import load_network
from bathyscope.tracking.tracked_frame import TrackedFrame


class CovarianceOptions(NamedTuple):
    # The normal equations take the landmarks for exact, and their errors for independent. Neither is so.
    inflation: float = 1.3  # of the variance; brings the mean NEES on simulated dives to about 6
    learned_noise_px: float = 0.08  # the network's unit: a usual match's sigma


OPTIONS = CovarianceOptions()


def step_covariance(map_: Map, tracked: TrackedFrame, method: str) -> Array:
    """Relative to the frame's reference keyframe, in the frame's axes."""
    if method == "analytic":
        return OPTIONS.inflation * tracked.evidence.covariance
    units = np.repeat([1.0, map_.keyframes["range"][tracked.keyframe_idx]], 3)
    learned = load_network().covariance(twist_from_pose(tracked.reference.keyframe_from_rig) / units)
    noise = OPTIONS.learned_noise_px / tracked.frame.image.lens.focal_px
    return np.asarray(learned * np.outer(units, units) * noise**2)


def pose_covariance(map_: Map, tracked: TrackedFrame, method: str) -> Array:
    """Relative to the root of the map's uncertainty, in the frame's axes."""
    compounded = in_own_axes(map_.keyframes["covariance"][tracked.keyframe_idx], tracked.rig_state.world_from_rig)
    return compounded if tracked.is_keyframe else np.asarray(compounded + step_covariance(map_, tracked, method))
