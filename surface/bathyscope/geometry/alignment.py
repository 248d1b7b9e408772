"""Poses from matches with no prior, inside RANSAC: 3D to 3D by SVD (Kabsch, Arun), and 3D to 2D by P3P.

`xy` are normalised image points, (x/z, y/z), and tolerances are in their units.
"""

from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import nearest_rotation, pose, rotation_from_vector


class RansacOptions(NamedTuple):
    svd_trials: int = 300  # all solved at once; finds a clean triple 99 times in 100 if a quarter of the matches hold
    p3p_trials: int = 900  # at the most; OpenCV stops sooner once it has the confidence below
    confidence: float = 0.995  # that some sample was free of outliers
    min_inliers: int = 6  # twice a sample, which always fits itself


OPTIONS = RansacOptions()


def align_clouds(a: Array, b: Array) -> Array:
    """The a_from_b that best lays points (..., n, 3) of b on those of a."""
    centre_a, centre_b = a.mean(-2, keepdims=True), b.mean(-2, keepdims=True)
    rotation = nearest_rotation((a - centre_a).swapaxes(-1, -2) @ (b - centre_b))
    return pose(rotation, (centre_a - centre_b @ rotation.swapaxes(-1, -2))[..., 0, :])


def reprojection_errors(camera_from_world: Array, points: Array, xy: Array) -> Array:
    """How far from its image point each point projects, for one pose or a stack of them."""
    local = points @ camera_from_world[..., :3, :3].swapaxes(-1, -2) + camera_from_world[..., None, :3, 3]
    return np.asarray(np.linalg.norm(local[..., :2] / np.maximum(local[..., 2:], 1e-9) - xy, axis=-1))


def pose_from_clouds(points: Array, in_camera: Array, tolerance: float) -> Array | None:
    """camera_from_world, from world points and the same points as the camera triangulated them.

    Depth is far noisier than bearing, so inliers are judged by reprojection.
    """
    if len(points) < OPTIONS.min_inliers:
        return None
    samples = np.random.default_rng(0).integers(len(points), size=(OPTIONS.svd_trials, 3))
    poses = align_clouds(in_camera[samples], points[samples])
    agree = reprojection_errors(poses, points, in_camera[:, :2] / in_camera[:, 2:]) < tolerance
    best = agree.sum(1).argmax()
    return poses[best] if agree[best].sum() >= OPTIONS.min_inliers else None


def pose_from_projections(points: Array, xy: Array, tolerance: float) -> Array | None:
    """camera_from_world, from world points and the image points at which the camera saw them."""
    if len(points) < OPTIONS.min_inliers:
        return None
    found, rotation_vector, translation, inliers = cv2.solvePnPRansac(
        np.ascontiguousarray(points, float),
        np.ascontiguousarray(xy, float),
        np.eye(3),
        np.zeros(4),
        iterationsCount=OPTIONS.p3p_trials,
        reprojectionError=tolerance,
        confidence=OPTIONS.confidence,
        flags=cv2.SOLVEPNP_AP3P,
    )
    if not found or inliers is None or len(inliers) < OPTIONS.min_inliers:
        return None
    # OpenCV refits the inliers by EPnP, which is unsound on flat ground; SQPnP is not.
    chosen = inliers.ravel().astype(int)
    try:
        found, rotation_vector, translation = cv2.solvePnP(
            points[chosen].astype(float), xy[chosen].astype(float), np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP
        )
    except cv2.error:  # the inliers all but coincide
        return None
    return pose(rotation_from_vector(rotation_vector.ravel()), translation.ravel()) if found else None
