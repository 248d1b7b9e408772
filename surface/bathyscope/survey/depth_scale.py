"""The scale of a one-camera trajectory, from a log of depth.

Depth is linear in position: depth = offset + gradient . position. The gradient points down, and its length is the
scale, so one regression finds both, with no need to know the vertical. It is blind along any axis in which the path
has no thickness. There the rig is taken to be roughly level from side to side, and if that does not settle it, as on a
steady slope, no scale is given.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.odometry.results import Trajectory


class DepthScaleOptions(NamedTuple):
    min_change_m: float = 0.3  # of depth; less is lost in swell
    change_percentiles: tuple[float, float] = (3, 97)  # between which that is measured, to leave out spikes
    min_samples: int = 10  # the regression has four unknowns
    independent_samples: int = 25  # drift and swell are slow, so further samples tell nothing new
    hole_steps: float = 3.0  # a series has a hole where a step is this many times its median,
    min_hole_s: float = 1.0  # and longer than this
    sensor_sigma_m: float = 0.01  # no fit is believed to be better than the sensor
    spike_medians: float = 7.0  # a residual this many times the median is a spike: nearly five sigma
    spike_rounds: int = 3  # of fitting and rejecting
    max_misfit: float = 0.35  # of the depth's own deviation; a worse fit is another dive's log
    min_thickness: float = 0.03  # a path thinner than this share of its length may owe its thickness to drift
    roll_sigma_rad: float = np.radians(10)  # how level a rig is held from side to side
    vague_sigma: float = 100.0  # times the gradient: a prior that only keeps the information matrix invertible
    max_relative_sigma: float = 0.05  # of the scale; a vaguer one is not given


OPTIONS = DepthScaleOptions()


@dataclass(frozen=True, eq=False)
class DepthScale:
    factor: float | None  # metres in one unit of the trajectory
    reason: str = ""  # why there is none
    down: Array | None = None  # a unit vector in the world
    relative_sigma: float | None = None  # one standard deviation, as a share of the factor


def scale_from_depth(trajectory: Trajectory, t_ns: Array, depth_m: Array) -> DepthScale:
    """Only the main map counts, since a sub-map has a scale of its own. The log shares the trajectory's clock."""
    main, logged = trajectory.segment == 0, np.isfinite(depth_m)
    if not main.any() or not logged.any():
        return DepthScale(None, "no frame was located" if logged.any() else "the depth log is empty")
    poses, order = trajectory.world_from_camera[main], np.argsort(t_ns[logged])
    frames_s, log_s = ((times - trajectory.t_ns[0]) / 1e9 for times in (trajectory.t_ns[main], t_ns[logged][order]))
    positions, depth_m = _paired(frames_s, poses[:, :3, 3], log_s, depth_m[logged][order])
    if len(depth_m) < OPTIONS.min_samples:
        return DepthScale(
            None,
            f"the depth log shares {len(depth_m)} moments with the track, and {OPTIONS.min_samples} are needed: "
            f"counted from the first located frame it runs from {log_s[0]:.0f} to {log_s[-1]:.0f} s, and the track to "
            f"{frames_s[-1]:.0f} s; log on the footage's clock",
        )
    change_m = float(np.ptp(np.percentile(depth_m, OPTIONS.change_percentiles)))
    if change_m < OPTIONS.min_change_m:
        return DepthScale(
            None,
            f"the depth changed by only {change_m:.2f} m; rise and sink by {OPTIONS.min_change_m} m at the very least",
        )
    depth_m = depth_m if np.median(depth_m) >= 0 else -depth_m  # some loggers count upwards
    inliers = _inliers(positions, depth_m)
    return _fit(positions[inliers], depth_m[inliers], sideways=poses[:, :3, 0])


def _paired(frames_s: Array, positions: Array, log_s: Array, depth_m: Array) -> tuple[Array, Array]:
    """Positions and depths at the times of the sparser series, leaving out the holes of the denser one."""
    if min(len(frames_s), len(log_s)) < 2:
        return positions[:0], depth_m[:0]
    dense_s, times_s = sorted((frames_s, log_s), key=lambda series: float(np.median(np.diff(series))))
    steps_s = np.diff(dense_s)
    step = np.clip(np.searchsorted(dense_s, times_s) - 1, 0, len(steps_s) - 1)
    unbroken = steps_s[step] <= max(OPTIONS.min_hole_s, OPTIONS.hole_steps * float(np.median(steps_s)))
    times_s = times_s[unbroken & (times_s >= dense_s[0]) & (times_s <= dense_s[-1])]
    positions = np.column_stack([np.interp(times_s, frames_s, axis) for axis in positions.T])
    return positions, np.interp(times_s, log_s, depth_m)


def _inliers(positions: Array, depth_m: Array) -> Array:
    terms, inliers = np.column_stack([positions, np.ones(len(positions))]), np.ones(len(positions), bool)
    for _ in range(OPTIONS.spike_rounds):
        misfit_m = np.abs(terms @ np.linalg.lstsq(terms[inliers], depth_m[inliers], rcond=None)[0] - depth_m)
        inliers = misfit_m <= OPTIONS.spike_medians * max(float(np.median(misfit_m)), OPTIONS.sensor_sigma_m)
    return inliers


def _fit(positions: Array, depth_m: Array, sideways: Array) -> DepthScale:
    """Principal-component regression, with a Gaussian prior that the cameras' x axes, `sideways`, are level."""
    positions, depth_m = positions - positions.mean(0), depth_m - depth_m.mean()
    variances, axes = np.linalg.eigh(positions.T @ positions / len(positions))
    thick = variances > OPTIONS.min_thickness**2 * variances[-1]
    variances, axes = variances[thick], axes[:, thick]
    gradient = axes @ (depth_m @ positions @ axes / len(positions) / variances)
    misfit_m = float(np.std(positions @ gradient - depth_m))
    if misfit_m >= OPTIONS.max_misfit * depth_m.std():
        return DepthScale(
            None,
            f"the depth log does not fit the track: {misfit_m:.2f} m of its {depth_m.std():.2f} m of deviation is left "
            "unexplained; check that it is this dive's and on the footage's clock, or rise and sink by more",
        )
    # `from_depth` and `from_level` are information matrices of the gradient.
    samples = min(len(positions) - 4, OPTIONS.independent_samples)
    from_depth = axes * variances @ axes.T * samples / max(misfit_m, OPTIONS.sensor_sigma_m) ** 2
    # Level from side to side, but only along the axes of which the depths say nothing.
    blind = np.eye(3) - axes @ axes.T
    from_level = sideways.T @ sideways / len(sideways) / (OPTIONS.roll_sigma_rad * np.linalg.norm(gradient)) ** 2
    vague = np.eye(3) / (OPTIONS.vague_sigma * np.linalg.norm(gradient)) ** 2
    covariance = np.linalg.inv(from_depth + blind @ from_level @ blind + vague)
    gradient = gradient - blind @ covariance @ blind @ from_level @ gradient
    factor = float(np.linalg.norm(gradient))
    down = gradient / factor
    along = down @ covariance @ down
    # An error across the gradient lengthens it too, by half its square.
    relative_sigma = float(np.hypot(np.sqrt(along) / factor, (np.trace(covariance) - along) / (2 * factor**2)))
    if relative_sigma > OPTIONS.max_relative_sigma:
        return DepthScale(
            None,
            "the depth did not change enough apart from the way along the site: a steady slope fits many scales; "
            "rise and sink over the same ground",
        )
    return DepthScale(factor, down=down, relative_sigma=relative_sigma)
