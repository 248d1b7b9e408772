"""Poses from matches with no prior: cloud onto cloud by SVD, and cloud onto rays by P3P, both inside RANSAC."""

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import nearest_rotation, pose, rotation_from_vector

TRIALS = 300


def align_clouds(a: Array, b: Array) -> Array:
    """The a_from_b that best lays points (..., n, 3) of b on those of a."""
    centre_a, centre_b = a.mean(-2, keepdims=True), b.mean(-2, keepdims=True)
    rotation = nearest_rotation((a - centre_a).swapaxes(-1, -2) @ (b - centre_b))
    return pose(rotation, (centre_a - centre_b @ rotation.swapaxes(-1, -2))[..., 0, :])


def ray_errors(camera_from_world: Array, points: Array, rays: Array) -> Array:
    """How far from its ray each point falls, for one pose or a stack of them."""
    local = points @ camera_from_world[..., :3, :3].swapaxes(-1, -2) + camera_from_world[..., None, :3, 3]
    return np.asarray(np.linalg.norm(local[..., :2] / np.maximum(local[..., 2:], 1e-9) - rays, axis=-1))


def pose_from_clouds(points: Array, seen: Array, tolerance: float) -> Array | None:
    """camera_from_world, from world points and the same points as the camera triangulated them.

    Depth is far noisier than bearing, so inliers are judged by reprojection.
    """
    if len(points) < 6:
        return None
    samples = np.random.default_rng(0).integers(len(points), size=(TRIALS, 3))
    poses = align_clouds(seen[samples], points[samples])
    agree = ray_errors(poses, points, seen[:, :2] / seen[:, 2:]) < tolerance
    best = agree.sum(1).argmax()
    return poses[best] if agree[best].sum() >= 6 else None


def pose_from_rays(points: Array, rays: Array, tolerance: float) -> Array | None:
    """camera_from_world, from world points and the rays on which the camera saw them."""
    if len(points) < 6:
        return None
    found, turn, shift, inliers = cv2.solvePnPRansac(
        np.ascontiguousarray(points, float),
        np.ascontiguousarray(rays, float),
        np.eye(3),
        np.zeros(4),
        iterationsCount=3 * TRIALS,
        reprojectionError=tolerance,
        confidence=0.995,
        flags=cv2.SOLVEPNP_AP3P,
    )
    if not found or inliers is None or len(inliers) < 6:
        return None
    # OpenCV refits the inliers by EPnP, which is unsound on flat ground; SQPnP is not.
    chosen = inliers.ravel().astype(int)
    try:
        found, turn, shift = cv2.solvePnP(
            points[chosen].astype(float), rays[chosen].astype(float), np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP
        )
    except cv2.error:  # the inliers all but coincide
        return None
    return pose(rotation_from_vector(turn.ravel()), shift.ravel()) if found else None
