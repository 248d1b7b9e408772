"""How unsure a pose is: one step at a time, to be compounded along the map."""

import numpy as np

from bathyscope.backend.covariance_network import load_network
from bathyscope.backend.map import Map
from bathyscope.backend.uncertainty import in_own_axes
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import twist_from_pose
from bathyscope.odometry.fix import Fix

# The normal equations take the landmarks for exact, and their errors for independent. Neither is so.
INFLATION = 1.3
LEARNED_NOISE_PX = 0.08


class Covariances:
    def __init__(self, method: str) -> None:
        self._method = method

    def of_step(self, map_: Map, fix: Fix) -> Array:
        """From its keyframe to a frame, in the frame's axes."""
        if self._method == "analytic":
            return INFLATION * fix.covariance
        units = np.repeat([1.0, map_.keyframes["range"][fix.keyframe]], 3)
        learned = load_network().covariance(twist_from_pose(fix.keyframe_from_rig) / units)
        return np.asarray(learned * np.outer(units, units) * (LEARNED_NOISE_PX / fix.view.lens.focal_px) ** 2)

    def of_pose(self, map_: Map, fix: Fix) -> Array:
        """From the dive's first frame, in the frame's axes."""
        compounded = in_own_axes(map_.keyframes["covariance"][fix.keyframe], fix.world_from_rig)
        return np.asarray(compounded if fix.is_keyframe else compounded + self.of_step(map_, fix))


def coasting_covariance(map_: Map, last: Fix, t_ns: int) -> Array:
    """Of a prediction, against the last located frame. Unseen, the rig may have stopped or turned round."""
    seconds, range_ = abs(t_ns - last.t_ns) / 1e9, map_.keyframes["range"][last.keyframe]
    speed = max(float(np.linalg.norm(last.stance.velocity[3:])), 0.2 * range_)
    sigma_rad, sigma = min(0.1 + 0.25 * seconds, 1.5), 0.2 * range_ + 0.6 * speed * seconds
    return np.diag(np.repeat([sigma_rad**2, sigma**2], 3))
