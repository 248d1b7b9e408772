"""The constant-velocity motion model, and how fast its prediction loses its worth."""

from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import pose_from_twist, twist_from_pose
from bathyscope.map.map import Map
from bathyscope.tracking.tracked_frame import TrackedFrame


class MotionOptions(NamedTuple):
    max_extrapolation_s: float = 4.0  # a velocity says little about what happens later than this
    min_interval: float = 0.1  # of the usual one; stamps closer than this are faulty, and give no velocity
    interval_frames: int = 4  # the usual interval is a running mean over about so many
    gap_intervals: float = 2.5  # a longer wait, or more frames than this, is a gap in the tracking
    # Unseen, the rig may have stopped or turned round. The prediction's sigmas:
    sigma_rad: float = 0.1  # at once, as a diver's sway has it
    sigma_rad_per_s: float = 0.25  # a half turn in some ten seconds
    max_sigma_rad: float = 1.5  # any heading at all
    sigma_ranges: float = 0.2  # at once; what that sway does to the ground in view
    sigma_of_path: float = 0.6  # a share of the distance swum meanwhile; turning back is then about three sigmas
    min_ranges_per_s: float = 0.2  # the speed at which a rig that hovered may have set off
    bound_sigmas: float = 3.0  # the farthest that it is taken to have strayed


OPTIONS = MotionOptions()


def predict_pose(last: TrackedFrame, t_ns: int) -> Array:
    """The world_from_rig at another time, if the rig went on as it was."""
    seconds = min(max((t_ns - last.frame.t_ns) / 1e9, -OPTIONS.max_extrapolation_s), OPTIONS.max_extrapolation_s)
    return np.asarray(last.rig_state.world_from_rig @ pose_from_twist(last.rig_state.velocity * seconds))


def velocity_since(last: TrackedFrame, rig_from_world: Array, t_ns: int) -> Array:
    """The mean twist per second from `last` to another pose, in the axes of that one."""
    seconds = (t_ns - last.frame.t_ns) / 1e9
    if abs(seconds) <= OPTIONS.min_interval * last.interval_s:
        return last.rig_state.velocity
    return np.asarray(twist_from_pose(rig_from_world @ last.rig_state.world_from_rig) / -seconds)


def usual_interval_s(last: TrackedFrame, index: int, t_ns: int) -> float:
    """That of `last`, brought up to date by a later frame."""
    interval_s = (t_ns - last.frame.t_ns) / 1e9 / (index - last.frame.index)
    frames = OPTIONS.interval_frames if last.interval_s else 1
    return max(last.interval_s + (interval_s - last.interval_s) / frames, 0)


def is_after_gap(last: TrackedFrame, index: int, t_ns: int) -> bool:
    """Whether frames were lost between `last` and a later one, or never came."""
    seconds = (t_ns - last.frame.t_ns) / 1e9
    return index - last.frame.index > OPTIONS.gap_intervals or 0 < OPTIONS.gap_intervals * last.interval_s < seconds


def prediction_covariance(map_: Map, last: TrackedFrame, t_ns: int) -> Array:
    """Of `predict_pose`, relative to `last`."""
    seconds, range_ = abs(t_ns - last.frame.t_ns) / 1e9, map_.keyframes["range"][last.keyframe_idx]
    speed = max(float(np.linalg.norm(last.rig_state.velocity[3:])), OPTIONS.min_ranges_per_s * range_)
    sigma_rad = min(OPTIONS.sigma_rad + OPTIONS.sigma_rad_per_s * seconds, OPTIONS.max_sigma_rad)
    sigma = OPTIONS.sigma_ranges * range_ + OPTIONS.sigma_of_path * speed * seconds
    return np.diag(np.repeat([sigma_rad**2, sigma**2], 3))


def position_bound(map_: Map, last: TrackedFrame, t_ns: int) -> float:
    """How far from its predicted place the rig may be, at the most."""
    return OPTIONS.bound_sigmas * float(np.sqrt(prediction_covariance(map_, last, t_ns)[3, 3]))
