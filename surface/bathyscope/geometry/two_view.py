"""What two views of the same points say. Rays are (x/z, y/z)."""

from contextlib import suppress

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import cross_matrix, pose


def lifted(rays: Array) -> Array:
    return np.column_stack([rays, np.ones(len(rays))])


def triangulate(b_from_a: Array, rays_a: Array, rays_b: Array) -> Array:
    """The nearness, 1/z in a, that brings each ray of a closest to its ray in b."""
    far, shift = lifted(rays_a) @ b_from_a[:3, :3].T, b_from_a[:3, 3]
    miss, gain = far[:, :2] - rays_b * far[:, 2:], rays_b * shift[2] - shift[:2]
    return np.asarray((miss * gain).sum(1) / ((gain * gain).sum(1) + 1e-18))


def epipolar_lines(b_from_a: Array, rays_a: Array) -> Array:
    """Lines in b, scaled so that their product with a lifted ray is its signed distance."""
    lines = lifted(rays_a) @ (cross_matrix(b_from_a[:3, 3]) @ b_from_a[:3, :3]).T
    return np.asarray(lines / (np.linalg.norm(lines[:, :2], axis=1, keepdims=True) + 1e-18))


def epipolar_errors(b_from_a: Array, rays_a: Array, rays_b: Array) -> Array:
    return np.asarray((epipolar_lines(b_from_a, rays_a) * lifted(rays_b)).sum(1))


def unrotated_parallax(rays_a: Array, rays_b: Array) -> float:
    """The median angle that is left when the best pure rotation has been taken out."""
    a, b = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (lifted(rays_a), lifted(rays_b)))
    left = np.zeros(len(a))
    for _ in range(3):
        keep = left <= 2 * np.median(left)
        u, _, vt = np.linalg.svd(b[keep].T @ a[keep])
        left = np.linalg.norm(a @ (u @ vt).T - b, axis=1)
    return float(np.median(left))


def possible_motions(rays_a: Array, rays_b: Array, tolerance: float) -> list[Array]:
    """Every b_from_a, with a baseline of 1, that an essential matrix or a homography offers.

    Flat ground fits two motions equally well, and the essential matrix picks either: the homography gives both.
    """
    rays_a, rays_b = np.ascontiguousarray(rays_a, float), np.ascontiguousarray(rays_b, float)
    motions = []
    with suppress(cv2.error):  # the matches may be degenerate
        essential, agree = cv2.findEssentialMat(rays_a, rays_b, np.eye(3), cv2.RANSAC, 0.999, tolerance)
        if essential is not None and len(essential) >= 3:
            _, rotation, shift, _ = cv2.recoverPose(essential[:3], rays_a, rays_b, np.eye(3), mask=agree)
            motions.append(pose(rotation, shift.ravel()))
        homography, _ = cv2.findHomography(rays_a, rays_b, cv2.RANSAC, 3 * tolerance)
        if homography is not None:
            _, rotations, shifts, _ = cv2.decomposeHomographyMat(homography, np.eye(3))
            for rotation, shift in zip(rotations, shifts, strict=True):
                motions.append(pose(rotation, shift.ravel() / (np.linalg.norm(shift) + 1e-18)))
    return [motion for motion in motions if (triangulate(motion, rays_a, rays_b) > 0).mean() > 0.7]
