"""What the epipolar error of a stereo pair says about the relative rotation of its cameras."""

from dataclasses import dataclass

import cv2
import numpy as np

from bathyscope.frontend.quads import Features, pair_up
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import ray_by_twist
from bathyscope.geometry.poses import pose, rotation_from_vector
from bathyscope.geometry.robust import median
from bathyscope.geometry.two_view import epipolar_errors, epipolar_lines, triangulate

FEWEST_PAIRS = 30
SLIGHTEST_PX = 0.1  # a rotation that explains less error than this is left alone
PLAIN_TOE_IN = 6.0
MOST_TURN_RAD = np.radians(1.3)
MOST_LEFT_PX = 1.2


@dataclass(frozen=True, eq=False)
class Diagnosis:
    turn: Array  # the rotation vector that, applied to the second camera's axes, explains the error
    toe_in: Array  # a further turn that the pairs hint at, and only motion can confirm; or zero
    toed: bool  # whether the turn includes toe-in
    error_px: float  # the median, as calibrated
    left_px: float  # and after the turn
    behind: float  # the share of points that lie behind the cameras

    @property
    def mendable(self) -> bool:
        return bool(np.linalg.norm(self.turn) < MOST_TURN_RAD and self.left_px < MOST_LEFT_PX and self.behind < 0.6)


def turned(turn: Array, camera_from_other: Array) -> Array:
    """The camera turns about its own centre, so the baseline is untouched."""
    return np.asarray(pose(rotation_from_vector(turn), np.zeros(3)) @ camera_from_other)


def diagnose(b_from_a: Array, rays_a: Array, rays_b: Array, focal_px: float, toed: bool = False) -> Diagnosis:
    """If the pair is known to be `toed`, slighter evidence is enough for that."""
    flow = ray_by_twist(rays_b, np.zeros(len(rays_b)))[:, :, :3]
    jacobian = focal_px * np.einsum("ni,nij->nj", epipolar_lines(b_from_a, rays_a)[:, :2], flow)
    left = errors = focal_px * epipolar_errors(b_from_a, rays_a, rays_b)
    for _ in range(4):
        weights = 1 / (1 + (left / (3 * median(np.abs(left)) + 1e-3)) ** 2)
        strengths, axes = np.linalg.eigh((jacobian.T * weights) @ jacobian / weights.sum())
        amounts = axes.T @ (jacobian.T @ (weights * errors)) / weights.sum() / (strengths + 1e-9)
        left = errors - jacobian @ axes @ amounts
    # Toe-in, the weakest axis, barely shows across the epipolar lines, yet it changes every depth; and small errors
    # of the lenses look just like it. So it is believed only when it stands far above what is left unexplained.
    explained_px, rest_px = np.abs(amounts) * np.sqrt(np.abs(strengths)), median(np.abs(left))
    plain = explained_px > np.maximum(SLIGHTEST_PX, rest_px * np.array([0.7 if toed else PLAIN_TOE_IN, 1.5, 1.5]))
    turn = axes @ (amounts * plain)
    doubtful = not plain[0] and explained_px[0] > max(SLIGHTEST_PX, 0.7 * rest_px)
    behind = triangulate(turned(turn, b_from_a), rays_a, rays_b) * np.linalg.norm(b_from_a[:3, 3]) * focal_px < -1
    sizes_px = median(np.abs(errors)), median(np.abs(errors - jacobian @ turn))
    return Diagnosis(turn, axes[:, 0] * amounts[0] * doubtful, bool(plain[0]), *sizes_px, float(behind.mean()))


def audit(b_from_a: Array, a: Features, b: Features, focal_px: float) -> Diagnosis | None:
    """The same from descriptors, matched with no trust in the calibration. None if too few match."""
    partner = pair_up(a, b)
    rays_a, rays_b = a.rays[partner >= 0], b.rays[partner[partner >= 0]]
    if len(rays_a) < FEWEST_PAIRS:
        return None
    _, agree = cv2.findFundamentalMat(rays_a * focal_px, rays_b * focal_px, cv2.FM_RANSAC, 2.0, 0.999)
    if agree is None or agree.sum() < FEWEST_PAIRS:
        return None
    return diagnose(b_from_a, rays_a[agree.ravel() > 0], rays_b[agree.ravel() > 0], focal_px)
