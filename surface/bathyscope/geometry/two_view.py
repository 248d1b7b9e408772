"""Two-view geometry on normalised image points `xy`: triangulation, epipolar errors and relative pose."""

from contextlib import suppress
from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import unit_depth_points
from bathyscope.geometry.poses import cross_matrix, nearest_rotation, pose


class RelativePoseOptions(NamedTuple):
    confidence: float = 0.999  # of the five-point RANSAC
    homography_tolerance: float = 3.0  # times the epipolar one, since no ground is quite flat
    min_in_front: float = 0.7  # the share of points that a motion must put in front of the first camera
    rotation_rounds: int = 3  # of fitting a pure rotation, each without the last one's outliers
    rotation_outlier: float = 2.0  # times the median residual


OPTIONS = RelativePoseOptions()


def triangulate(b_from_a: Array, xy_a: Array, xy_b: Array) -> Array:
    """The inverse depth, 1/z in a, that brings each point of a closest to its image in b."""
    at_infinity, translation = unit_depth_points(xy_a) @ b_from_a[:3, :3].T, b_from_a[:3, 3]
    miss, gain = at_infinity[:, :2] - xy_b * at_infinity[:, 2:], xy_b * translation[2] - translation[:2]
    return np.asarray((miss * gain).sum(1) / ((gain * gain).sum(1) + 1e-18))


def epipolar_lines(b_from_a: Array, xy_a: Array) -> Array:
    """Lines in b, scaled so that their product with a point (x, y, 1) is its signed distance."""
    lines = unit_depth_points(xy_a) @ (cross_matrix(b_from_a[:3, 3]) @ b_from_a[:3, :3]).T
    return np.asarray(lines / (np.linalg.norm(lines[:, :2], axis=1, keepdims=True) + 1e-18))


def epipolar_errors(b_from_a: Array, xy_a: Array, xy_b: Array) -> Array:
    return np.asarray((epipolar_lines(b_from_a, xy_a) * unit_depth_points(xy_b)).sum(1))


def unrotated_parallax(xy_a: Array, xy_b: Array) -> float:
    """The median angle that is left when the best pure rotation has been taken out."""
    a, b = (
        each / np.linalg.norm(each, axis=1, keepdims=True)
        for each in (unit_depth_points(xy_a), unit_depth_points(xy_b))
    )
    residuals = np.zeros(len(a))
    for _ in range(OPTIONS.rotation_rounds):
        keep = residuals <= OPTIONS.rotation_outlier * np.median(residuals)
        b_from_a = nearest_rotation(b[keep].T @ a[keep])
        residuals = np.linalg.norm(a @ b_from_a.T - b, axis=1)
    return float(np.median(residuals))


def possible_motions(xy_a: Array, xy_b: Array, tolerance: float) -> list[Array]:
    """Every b_from_a, with a baseline of 1, that an essential matrix or a homography offers.

    Flat ground fits two motions equally well, and the essential matrix picks either: the homography gives both.
    """
    xy_a, xy_b = np.ascontiguousarray(xy_a, float), np.ascontiguousarray(xy_b, float)
    motions = []
    with suppress(cv2.error):  # the matches may be degenerate
        essential, agree = cv2.findEssentialMat(xy_a, xy_b, np.eye(3), cv2.RANSAC, OPTIONS.confidence, tolerance)
        if essential is not None and len(essential) >= 3:
            _, rotation, translation, _ = cv2.recoverPose(essential[:3], xy_a, xy_b, np.eye(3), mask=agree)
            motions.append(pose(rotation, translation.ravel()))
        homography, _ = cv2.findHomography(xy_a, xy_b, cv2.RANSAC, OPTIONS.homography_tolerance * tolerance)
        if homography is not None:
            _, rotations, translations, _ = cv2.decomposeHomographyMat(homography, np.eye(3))
            for rotation, translation in zip(rotations, translations, strict=True):
                motions.append(pose(rotation, translation.ravel() / (np.linalg.norm(translation) + 1e-18)))
    return [motion for motion in motions if (triangulate(motion, xy_a, xy_b) > 0).mean() > OPTIONS.min_in_front]
