"""The scale of a one-camera trajectory, from a log of depth.

Depth is linear in position: depth = offset + gradient . position. The gradient points down, and its length is the
scale, so one regression finds both, with no need to know the vertical. It is blind along any axis in which the path
has no thickness. There the rig is taken to be roughly level from side to side, and if that does not settle it, as on a
steady slope, no scale is given.
"""

from dataclasses import dataclass

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import Trajectory

LEAST_CHANGE_M = 0.3
WORST_DOUBT = 0.05  # one standard deviation, as a share of the scale
_LEAST_SAMPLES = 10
_INDEPENDENT_SAMPLES = 25  # drift and swell are slow, so further samples tell nothing new
_SENSOR_M = 0.01
_WORST_MISFIT = 0.35  # of the depth's own deviation
_THIN = 0.03  # a path thinner than this share of its length may owe its thickness to drift
_ROLL = np.radians(10)


@dataclass(frozen=True, eq=False)
class DepthScale:
    factor: float | None  # metres in one unit of the trajectory
    reason: str = ""  # why there is none
    down: Array | None = None  # a unit vector in the world
    doubt: float | None = None  # one standard deviation, as a share of the factor


def scale_from_depth(trajectory: Trajectory, t_ns: Array, depth_m: Array) -> DepthScale:
    """Only the main map counts, since a sub-map has a scale of its own. The log shares the trajectory's clock."""
    main, logged = trajectory.segment == 0, np.isfinite(depth_m)
    if not main.any() or not logged.any():
        return DepthScale(None, "no frame was located" if logged.any() else "the depth log is empty")
    poses, order = trajectory.world_from_camera[main], np.argsort(t_ns[logged])
    frames_s, log_s = ((times - trajectory.t_ns[0]) / 1e9 for times in (trajectory.t_ns[main], t_ns[logged][order]))
    positions, depth_m = _paired(frames_s, poses[:, :3, 3], log_s, depth_m[logged][order])
    if len(depth_m) < _LEAST_SAMPLES:
        return DepthScale(
            None,
            f"the depth log shares {len(depth_m)} moments with the track, and {_LEAST_SAMPLES} are needed: counted "
            f"from the first located frame it runs from {log_s[0]:.0f} to {log_s[-1]:.0f} s, and the track to "
            f"{frames_s[-1]:.0f} s; log on the footage's clock",
        )
    change_m = float(np.ptp(np.percentile(depth_m, (3, 97))))
    if change_m < LEAST_CHANGE_M:
        return DepthScale(
            None, f"the depth changed by only {change_m:.2f} m; rise and sink by {LEAST_CHANGE_M} m at the very least"
        )
    depth_m = depth_m if np.median(depth_m) >= 0 else -depth_m  # some loggers count upwards
    sound = _without_spikes(positions, depth_m)
    return _fit(positions[sound], depth_m[sound], sideways=poses[:, :3, 0])


def _paired(frames_s: Array, positions: Array, log_s: Array, depth_m: Array) -> tuple[Array, Array]:
    """Positions and depths at the times of the sparser series, leaving out the holes of the denser one."""
    if min(len(frames_s), len(log_s)) < 2:
        return positions[:0], depth_m[:0]
    dense_s, times_s = sorted((frames_s, log_s), key=lambda series: float(np.median(np.diff(series))))
    steps_s = np.diff(dense_s)
    step = np.clip(np.searchsorted(dense_s, times_s) - 1, 0, len(steps_s) - 1)
    unbroken = steps_s[step] <= max(1.0, 3 * float(np.median(steps_s)))
    times_s = times_s[unbroken & (times_s >= dense_s[0]) & (times_s <= dense_s[-1])]
    positions = np.column_stack([np.interp(times_s, frames_s, axis) for axis in positions.T])
    return positions, np.interp(times_s, log_s, depth_m)


def _without_spikes(positions: Array, depth_m: Array) -> Array:
    terms, sound = np.column_stack([positions, np.ones(len(positions))]), np.ones(len(positions), bool)
    for _ in range(3):
        misfit_m = np.abs(terms @ np.linalg.lstsq(terms[sound], depth_m[sound], rcond=None)[0] - depth_m)
        sound = misfit_m <= 7 * max(float(np.median(misfit_m)), _SENSOR_M)
    return sound


def _fit(positions: Array, depth_m: Array, sideways: Array) -> DepthScale:
    positions, depth_m = positions - positions.mean(0), depth_m - depth_m.mean()
    variances, axes = np.linalg.eigh(positions.T @ positions / len(positions))
    thick = variances > _THIN**2 * variances[-1]
    variances, axes = variances[thick], axes[:, thick]
    gradient = axes @ (depth_m @ positions @ axes / len(positions) / variances)
    misfit_m = float(np.std(positions @ gradient - depth_m))
    if misfit_m >= _WORST_MISFIT * depth_m.std():
        return DepthScale(
            None,
            f"the depth log does not fit the track: {misfit_m:.2f} m of its {depth_m.std():.2f} m of deviation is left "
            "unexplained; check that it is this dive's and on the footage's clock, or rise and sink by more",
        )
    samples = min(len(positions) - 4, _INDEPENDENT_SAMPLES)
    from_depth = axes * variances @ axes.T * samples / max(misfit_m, _SENSOR_M) ** 2
    # Level from side to side, but only along the axes of which the depths say nothing.
    blind = np.eye(3) - axes @ axes.T
    from_level = sideways.T @ sideways / len(sideways) / (_ROLL * np.linalg.norm(gradient)) ** 2
    vague = np.eye(3) / (100 * np.linalg.norm(gradient)) ** 2
    covariance = np.linalg.inv(from_depth + blind @ from_level @ blind + vague)
    gradient = gradient - blind @ covariance @ blind @ from_level @ gradient
    factor = float(np.linalg.norm(gradient))
    down = gradient / factor
    along = down @ covariance @ down
    # An error across the gradient lengthens it too, by half its square.
    doubt = float(np.hypot(np.sqrt(along) / factor, (np.trace(covariance) - along) / (2 * factor**2)))
    if doubt > WORST_DOUBT:
        return DepthScale(
            None,
            "the depth did not change enough apart from the way along the site: a steady slope fits many scales; "
            "rise and sink over the same ground",
        )
    return DepthScale(factor, down=down, doubt=doubt)
