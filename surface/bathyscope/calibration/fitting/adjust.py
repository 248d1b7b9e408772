"""Lenses, mountings and board poses together, by Levenberg-Marquardt on the reprojection error.

The projection is `Camera.project`, the very one that the odometry uses, for both lens models and any number of
cameras. Its derivatives are numeric: a board's pose moves only its own corners, so all boards are nudged at once,
and the whole Jacobian costs a few dozen projections.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bathyscope.calibration.fitting.views import View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, pose_from_twist, transform

_NUDGE = 1e-6
_HUBER_PX = 1.0


@dataclass(frozen=True, eq=False)
class Fit:
    cameras: tuple[Camera, ...]
    first_from_board: Array  # (views, 4, 4)
    focal_sigma: float = 0.0  # the least certain focal length's standard deviation, as a share of it

    def errors_px(self, views: Sequence[View]) -> Array:
        """(views, cameras): the RMS distance of a sighting's corners from where they should be; NaN if it has none."""
        corners = _Corners(views)
        squares = (corners.residuals(self).reshape(-1, 2) ** 2).sum(1)
        cell, cells = corners.view * len(self.cameras) + corners.camera, len(views) * len(self.cameras)
        with np.errstate(invalid="ignore"):
            mean = np.bincount(cell, squares, cells) / np.bincount(cell, minlength=cells)
        return np.asarray(np.sqrt(mean).reshape(len(views), -1))

    def moved(self, shared: Array, boards: Array) -> "Fit":
        """`shared` is, camera by camera, a step in fx, fy, cx, cy, the distortion and (but for the first) a twist."""
        cameras = []
        for camera, step in zip(self.cameras, np.split(shared, self.starts()[1:-1]), strict=True):
            terms = len(camera.distortion)
            fx, fy, cx, cy = (camera.fx, camera.fy, camera.cx, camera.cy) + camera.fx * step[:4]
            distortion = tuple((camera.distortion + step[4 : 4 + terms]).tolist())
            mounting = camera.first_from_camera @ pose_from_twist(np.append(step[4 + terms :], np.zeros(6))[:6])
            cameras.append(
                replace(camera, fx=fx, fy=fy, cx=cx, cy=cy, distortion=distortion, first_from_camera=mounting)
            )
        return Fit(tuple(cameras), self.first_from_board @ pose_from_twist(boards))

    def starts(self) -> Array:
        """Where each camera's part of a step begins, and where the last ends."""
        return np.cumsum([0, *(4 + len(camera.distortion) + 6 * (n > 0) for n, camera in enumerate(self.cameras))])


def adjust(fit: Fit, views: Sequence[View], iterations: int = 60) -> Fit:
    """Every view must have a sighting. As many distortion terms are fitted as each camera comes with."""
    corners, starts, damping = _Corners(views), fit.starts(), 1e-3
    residuals = corners.residuals(fit)
    for _ in range(iterations):
        weights = np.sqrt(_HUBER_PX / np.maximum(np.abs(residuals), _HUBER_PX))
        jacobian = sparse.diags(weights) @ corners.jacobian(fit, residuals, starts[-1])
        normal, gradient = (jacobian.T @ jacobian).toarray(), jacobian.T @ (weights * residuals)
        cost = _cost(residuals)
        while damping < 1e8:
            step = -np.linalg.solve(normal + np.diag(damping * np.diag(normal) + 1e-9), gradient)
            trial = fit.moved(step[: starts[-1]], step[starts[-1] :].reshape(-1, 6))
            if _cost(trial_residuals := corners.residuals(trial)) < cost:
                fit, residuals, damping = trial, trial_residuals, max(damping / 10, 1e-10)
                break
            damping *= 10
        if _cost(residuals) > cost * (1 - 1e-5):
            break
    variances = np.diag(np.linalg.inv(normal + 1e-9 * np.eye(len(normal))))[starts[:-1]] * np.mean(residuals**2)
    return replace(fit, focal_sigma=float(np.sqrt(np.abs(variances).max())))


def _cost(residuals: Array) -> float:
    inner = np.minimum(np.abs(residuals), _HUBER_PX)
    return float((inner * (2 * np.abs(residuals) - inner)).sum())


class _Corners:
    """Every corner of every sighting, in flat arrays."""

    def __init__(self, views: Sequence[View]) -> None:
        found = [(v, c, sighting) for v, view in enumerate(views) for c, sighting in enumerate(view) if sighting]
        counts = [len(sighting.pixels) for _, _, sighting in found]
        self.view = np.repeat([v for v, _, _ in found], counts)
        self.camera = np.repeat([c for _, c, _ in found], counts)
        self.points_m = np.concatenate([sighting.points_m for _, _, sighting in found])
        self.pixels = np.concatenate([sighting.pixels for _, _, sighting in found])

    def residuals(self, fit: Fit) -> Array:
        in_first = transform(fit.first_from_board[self.view], self.points_m)
        projected = np.empty_like(self.pixels)
        for number, camera in enumerate(fit.cameras):
            own = self.camera == number
            projected[own] = camera.project(transform(invert(camera.first_from_camera), in_first[own]))
        return np.asarray((projected - self.pixels).ravel())

    def jacobian(self, fit: Fit, residuals: Array, shared: int) -> sparse.csr_matrix:
        nudged = [fit.moved(nudge[:shared], nudge[shared:]) for nudge in _NUDGE * np.eye(shared + 6)]
        slopes = np.stack([(self.residuals(each) - residuals) / _NUDGE for each in nudged], 1)
        columns = np.tile(np.arange(shared + 6), (len(residuals), 1))
        columns[:, shared:] += 6 * np.repeat(self.view, 2)[:, None]
        rows = np.arange(len(residuals) + 1) * (shared + 6)
        return sparse.csr_matrix((slopes.ravel(), columns.ravel(), rows))
