"""The relative rotation of a stereo pair, from its epipolar errors.

A small rotation of the second camera moves its image points across their epipolar lines, linearly. The rotation is
fitted to those errors under a Cauchy loss, along the eigenvectors of the normal equations. Only the components that
explain clearly more than the fit leaves over are believed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.frontend.descriptors import Features, match_descriptors
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import xy_by_twist
from bathyscope.geometry.poses import pose, rotation_from_vector
from bathyscope.geometry.robust import cauchy_weights, median
from bathyscope.geometry.two_view import epipolar_errors, epipolar_lines, triangulate


class EpipolarOptions(NamedTuple):
    min_pairs: int = 30  # of matched points: ten to an unknown
    iterations: int = 4  # of reweighting
    cauchy_medians: float = 3.0  # the loss's width, in median errors
    min_effect_px: float = 0.1  # a rotation that explains less error than this is left alone
    significance: float = 1.5  # pitch and roll must explain this many times the error that is left
    # Toe-in, the weakest axis, barely shows across the epipolar lines, yet it changes every depth; and small errors
    # of the lenses look just like it.
    toe_in_significance: float = 6.0  # so it must stand this far above the rest to be applied,
    toe_in_hint: float = 0.7  # or this far to be mentioned, or to be kept once it has been found
    max_rotation_rad: float = np.radians(1.3)  # more is no knock, but a wrong calibration
    max_residual_px: float = 1.2  # and so is a larger median error after the rotation,
    max_behind: float = 0.6  # or this share of points behind the cameras, as when they are swapped
    behind_px: float = 1.0  # of negative disparity, which noise alone does not give
    ransac_px: float = 2.0  # for the fundamental matrix that picks the inliers among descriptor matches
    ransac_confidence: float = 0.999


OPTIONS = EpipolarOptions()


@dataclass(frozen=True, eq=False)
class RotationFit:
    rotation: Array  # the rotation vector that, applied to the second camera's axes, explains the error
    toe_in_hint: Array  # a further rotation that the pairs hint at, and only motion can confirm; or zero
    has_toe_in: bool  # whether `rotation` includes toe-in
    error_px: float  # the median, as calibrated
    residual_px: float  # and after the rotation
    behind: float  # the share of points that lie behind the cameras

    @property
    def is_behind(self) -> bool:
        return self.behind >= OPTIONS.max_behind

    @property
    def is_correctable(self) -> bool:
        is_small = np.linalg.norm(self.rotation) < OPTIONS.max_rotation_rad
        return bool(is_small and self.residual_px < OPTIONS.max_residual_px and not self.is_behind)


def rotated(rotation: Array, camera_from_other: Array) -> Array:
    """The camera turns about its own centre, so the baseline is untouched."""
    return np.asarray(pose(rotation_from_vector(rotation), np.zeros(3)) @ camera_from_other)


def fit_rotation(b_from_a: Array, xy_a: Array, xy_b: Array, focal_px: float, had_toe_in: bool = False) -> RotationFit:
    flow = xy_by_twist(xy_b, np.zeros(len(xy_b)))[:, :, :3]
    jacobian = focal_px * np.einsum("ni,nij->nj", epipolar_lines(b_from_a, xy_a)[:, :2], flow)
    residuals = errors = focal_px * epipolar_errors(b_from_a, xy_a, xy_b)
    for _ in range(OPTIONS.iterations):
        weights = cauchy_weights(residuals, OPTIONS.cauchy_medians * median(np.abs(residuals)) + 1e-3)
        eigenvalues, axes = np.linalg.eigh((jacobian.T * weights) @ jacobian / weights.sum())  # toe-in comes first
        angles = axes.T @ (jacobian.T @ (weights * errors)) / weights.sum() / (eigenvalues + 1e-9)
        residuals = errors - jacobian @ axes @ angles

    effects_px, noise_px = np.abs(angles) * np.sqrt(np.abs(eigenvalues)), median(np.abs(residuals))
    toe_in = OPTIONS.toe_in_hint if had_toe_in else OPTIONS.toe_in_significance
    needed_px = noise_px * np.array([toe_in, OPTIONS.significance, OPTIONS.significance])
    significant = effects_px > np.maximum(OPTIONS.min_effect_px, needed_px)
    is_hinted = not significant[0] and effects_px[0] > max(OPTIONS.min_effect_px, OPTIONS.toe_in_hint * noise_px)
    rotation = axes @ np.where(significant, angles, 0.0)
    disparity_px = triangulate(rotated(rotation, b_from_a), xy_a, xy_b) * np.linalg.norm(b_from_a[:3, 3]) * focal_px
    return RotationFit(
        rotation=rotation,
        toe_in_hint=axes[:, 0] * angles[0] if is_hinted else np.zeros(3),
        has_toe_in=bool(significant[0]),
        error_px=median(np.abs(errors)),
        residual_px=median(np.abs(errors - jacobian @ rotation)),
        behind=float((disparity_px < -OPTIONS.behind_px).mean()),
    )


def fit_rotation_to_descriptors(b_from_a: Array, a: Features, b: Features, focal_px: float) -> RotationFit | None:
    """From features that are matched with no trust in the calibration. None if too few match."""
    in_b = match_descriptors(a, b)
    xy_a, xy_b = a.xy[in_b >= 0], b.xy[in_b[in_b >= 0]]
    if len(xy_a) < OPTIONS.min_pairs:
        return None
    _, inliers = cv2.findFundamentalMat(
        xy_a * focal_px, xy_b * focal_px, cv2.FM_RANSAC, OPTIONS.ransac_px, OPTIONS.ransac_confidence
    )
    if inliers is None or inliers.sum() < OPTIONS.min_pairs:
        return None
    return fit_rotation(b_from_a, xy_a[inliers.ravel() > 0], xy_b[inliers.ravel() > 0], focal_px)
