"""Judge a trajectory against a simulated dive's truth. Poses are (n, 4, 4) stacks of world_from_camera.

The figures are the absolute trajectory error (ATE) after Umeyama's alignment, the relative pose error over stretches
of the path (drift), and the normalised estimation error squared (NEES).
"""

from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, nearest_rotation, pose, transform, twist_from_pose
from bathyscope.odometry.results import Trajectory
from bathyscope.simulation.dive import SimulatedDive

Alignment = Literal["rigid", "similarity"]

_DRIFT_STRETCH_M = 1.0  # the length of path over which each relative pose error is taken


@dataclass(frozen=True)
class Score:
    """A figure that the path is too short to have is NaN, which fails every comparison."""

    placed: float  # the share of the dive's frames that have a pose
    drift_percent: float  # mean error of translation over every 1 m of the path
    drift_deg_per_m: float  # and of rotation
    ate_m: float  # root mean square error of position, after the alignment
    end_drift_percent: float  # error of the last position as seen from the first, as a share of the path
    scale: float  # that the alignment gave the estimate; 1 if rigid


def score(dive: SimulatedDive, trajectory: Trajectory, alignment: Alignment | None = None) -> Score:
    """Frames are paired by time. The alignment is rigid if the trajectory is metric, unless one is named."""
    truth = invert(dive.site_from_world) @ dive.site_from_rig((trajectory.t_ns - dive.start_ns) / 1e9)
    alignment = alignment or ("rigid" if trajectory.metric else "similarity")
    return compare(truth, trajectory.world_from_camera, alignment, placed=len(truth) / len(dive))


def compare(truth: Array, estimate: Array, alignment: Alignment = "rigid", placed: float = 1.0) -> Score:
    if len(truth) < 2:
        return Score(placed, np.nan, np.nan, np.nan, np.nan, np.nan)
    scale, truth_from_world = align(truth[:, :3, 3], estimate[:, :3, 3], alignment)
    estimate = pose(estimate[:, :3, :3], scale * estimate[:, :3, 3])
    misses_m = transform(truth_from_world, estimate[:, :3, 3]) - truth[:, :3, 3]
    path_m = np.cumsum([0, *np.linalg.norm(np.diff(truth[:, :3, 3], axis=0), axis=1)])
    ends = np.searchsorted(path_m, path_m + _DRIFT_STRETCH_M)
    starts = np.flatnonzero(ends < len(truth))
    drift_deg_per_m, drift_percent = _drift(truth, estimate, path_m, starts, ends[starts])
    _, end_drift_percent = _drift(truth, estimate, path_m, np.array([0]), np.array([-1]))
    ate_m = float(np.sqrt((misses_m**2).sum(1).mean()))
    return Score(placed, drift_percent, drift_deg_per_m, ate_m, end_drift_percent, scale)


def align(truth_m: Array, estimate: Array, alignment: Alignment) -> tuple[float, Array]:
    """The scale, and then the transform, that best carry (n, 3) estimated positions onto the true ones (Umeyama)."""
    true_offsets, offsets = truth_m - truth_m.mean(0), estimate - estimate.mean(0)
    cross_covariance = true_offsets.T @ offsets
    rotation = nearest_rotation(cross_covariance)
    scale = float(np.trace(rotation.T @ cross_covariance) / (offsets**2).sum()) if alignment == "similarity" else 1.0
    return scale, pose(rotation, truth_m.mean(0) - scale * rotation @ estimate.mean(0))


def nees(truth: Array, estimate: Array, covariances: Array) -> Array:
    """Each pose's squared error in units of its 6x6 covariance. An honest covariance gives a mean of 6.

    The poses may as well be motions, with their covariances. Nothing is aligned.
    """
    errors = twist_from_pose(invert(estimate) @ truth)
    return np.asarray((errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(-1))


def covered_m2(dive: SimulatedDive, frames: Array | None = None, cell_m: float = 0.005) -> float:
    """The area, seen from above, that was ever inside the first camera's view: in all frames, or in those given."""
    poses = dive.world_from_camera if frames is None else dive.world_from_camera[frames]
    outlines = [dive.footprint(world_from_camera) for world_from_camera in poses]
    low_m, high_m = np.concatenate(outlines).min(0), np.concatenate(outlines).max(0)
    columns, rows = np.ceil((high_m - low_m) / cell_m).astype(int) + 1
    seen = np.zeros((rows, columns), np.uint8)
    for outline in outlines:
        cv2.fillPoly(seen, [np.rint((outline - low_m) / cell_m).astype(np.int32)], 1)
    # fillPoly takes in all the cells that the outline touches, which are on average half outside.
    rim = cv2.countNonZero(seen - cv2.erode(seen, np.ones((3, 3), np.uint8), borderValue=0))
    return (cv2.countNonZero(seen) - rim / 2) * cell_m**2


def _drift(truth: Array, estimate: Array, path_m: Array, starts: Array, ends: Array) -> tuple[float, float]:
    """Degrees a metre and percent, averaged over stretches of the path."""
    lengths_m = path_m[ends] - path_m[starts]
    if not len(starts) or not lengths_m.all():
        return np.nan, np.nan
    errors = twist_from_pose(invert(invert(truth[starts]) @ truth[ends]) @ invert(estimate[starts]) @ estimate[ends])
    turn, shift = np.linalg.norm(errors.reshape(-1, 2, 3), axis=2).T / lengths_m
    return float(np.degrees(turn.mean())), float(100 * shift.mean())
