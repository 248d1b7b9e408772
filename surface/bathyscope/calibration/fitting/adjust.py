"""Bundle adjustment of a calibration: intrinsics, extrinsics and board poses together, by Levenberg-Marquardt.

It minimises the sum, over both coordinates of every detected corner, of the Huber loss of the reprojection error

    project(camera, camera_from_first @ first_from_board @ corner) - pixel.

The projection is `Camera.project`, the very one that the odometry uses, for both lens models and any number of
cameras. The Jacobian is by forward differences. A board's pose moves only its own corners, so all boards are perturbed
at once, and the whole Jacobian costs a few dozen projections.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bathyscope.calibration.fitting.views import View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, pose_from_twist, transform


class BoardAdjustmentOptions(NamedTuple):
    max_iterations: int = 60  # a backstop; the cost usually settles first
    huber_px: float = 1.0  # several times a sound corner's error; beyond it a residual counts linearly
    difference_step: float = 1e-6  # every parameter is of order one, so one step serves them all
    initial_damping: float = 1e-3  # of the normal matrix's diagonal (Marquardt's scaling)
    min_damping: float = 1e-10  # below this the step is Gauss-Newton's anyway
    max_damping: float = 1e8  # if so short a step does not lower the cost, none will
    damping_factor: float = 10.0  # by which it falls after a good step, and rises after a bad one
    ridge: float = 1e-9  # keeps the normal matrix invertible when a parameter moves no corner
    min_decrease: float = 1e-5  # of the cost; an iteration that gains less is the last


OPTIONS = BoardAdjustmentOptions()


@dataclass(frozen=True, eq=False)
class RigFit:
    """The unknowns of a calibration."""

    cameras: tuple[Camera, ...]
    first_from_board: Array  # (views, 4, 4)
    focal_sigma: float = 0.0  # the least certain focal length's standard deviation, as a share of it

    def errors_px(self, views: Sequence[View]) -> Array:
        """(views, cameras): each detection's RMS reprojection error; NaN where a camera did not see the board."""
        corners = _Corners(views)
        squares = (corners.residuals(self).reshape(-1, 2) ** 2).sum(1)
        cell = corners.view * len(self.cameras) + corners.camera
        cells = len(views) * len(self.cameras)
        with np.errstate(invalid="ignore"):
            mean = np.bincount(cell, squares, cells) / np.bincount(cell, minlength=cells)
        return np.asarray(np.sqrt(mean).reshape(len(views), -1))

    def retract(self, camera_steps: Array, board_twists: Array) -> "RigFit":
        """The fit after a step.

        `camera_steps` holds, camera by camera: fx, fy, cx and cy as shares of fx; the distortion; and a twist of the
        extrinsics, which the first camera lacks because it defines the rig's frame.
        """
        cameras = []
        for camera, step in zip(self.cameras, np.split(camera_steps, self.offsets()[1:-1]), strict=True):
            intrinsics_step, distortion_step, twist = np.split(step, [4, 4 + len(camera.distortion)])
            fx, fy, cx, cy = (camera.fx, camera.fy, camera.cx, camera.cy) + camera.fx * intrinsics_step
            distortion = tuple((camera.distortion + distortion_step).tolist())
            extrinsics = camera.first_from_camera @ pose_from_twist(twist if len(twist) else np.zeros(6))
            cameras.append(
                replace(camera, fx=fx, fy=fy, cx=cx, cy=cy, distortion=distortion, first_from_camera=extrinsics)
            )
        return RigFit(tuple(cameras), self.first_from_board @ pose_from_twist(board_twists))

    def offsets(self) -> Array:
        """Where each camera's part of a step begins, and where the last ends."""
        first, *others = (4 + len(camera.distortion) for camera in self.cameras)
        return np.cumsum([0, first, *(intrinsics + 6 for intrinsics in others)])


def adjust(fit: RigFit, views: Sequence[View], iterations: int = OPTIONS.max_iterations) -> RigFit:
    """Every view must have a detection. As many distortion terms are fitted as each camera comes with."""
    corners = _Corners(views)
    offsets = fit.offsets()
    camera_parameters = offsets[-1]
    damping = OPTIONS.initial_damping
    residuals = corners.residuals(fit)
    for _ in range(iterations):
        # The Huber loss, by iteratively reweighted least squares.
        weights = np.sqrt(OPTIONS.huber_px / np.maximum(np.abs(residuals), OPTIONS.huber_px))
        jacobian = sparse.diags(weights) @ corners.jacobian(fit, residuals, camera_parameters)
        normal = (jacobian.T @ jacobian).toarray()
        gradient = jacobian.T @ (weights * residuals)
        cost = _huber_cost(residuals)
        while damping < OPTIONS.max_damping:
            step = -np.linalg.solve(normal + np.diag(damping * np.diag(normal) + OPTIONS.ridge), gradient)
            trial = fit.retract(step[:camera_parameters], step[camera_parameters:].reshape(-1, 6))
            trial_residuals = corners.residuals(trial)
            if _huber_cost(trial_residuals) < cost:
                fit, residuals = trial, trial_residuals
                damping = max(damping / OPTIONS.damping_factor, OPTIONS.min_damping)
                break
            damping *= OPTIONS.damping_factor
        if _huber_cost(residuals) > cost * (1 - OPTIONS.min_decrease):
            break
    # The covariance is the inverse normal matrix times the residuals' variance. Each camera's first parameter is fx.
    variances = np.diag(np.linalg.inv(normal + OPTIONS.ridge * np.eye(len(normal)))) * np.mean(residuals**2)
    return replace(fit, focal_sigma=float(np.sqrt(np.abs(variances[offsets[:-1]]).max())))


def _huber_cost(residuals: Array) -> float:
    inner = np.minimum(np.abs(residuals), OPTIONS.huber_px)
    return float((inner * (2 * np.abs(residuals) - inner)).sum())


class _Corners:
    """Every corner of every detection, in flat arrays."""

    def __init__(self, views: Sequence[View]) -> None:
        found = [(v, c, detection) for v, view in enumerate(views) for c, detection in enumerate(view) if detection]
        view_indices, camera_indices, detections = zip(*found, strict=True)
        counts = [len(detection.pixels) for detection in detections]
        self.view = np.repeat(view_indices, counts)
        self.camera = np.repeat(camera_indices, counts)
        self.points_m = np.concatenate([detection.points_m for detection in detections])
        self.pixels = np.concatenate([detection.pixels for detection in detections])

    def residuals(self, fit: RigFit) -> Array:
        in_first = transform(fit.first_from_board[self.view], self.points_m)
        projected = np.empty_like(self.pixels)
        for number, camera in enumerate(fit.cameras):
            own = self.camera == number
            projected[own] = camera.project(transform(invert(camera.first_from_camera), in_first[own]))
        return np.asarray((projected - self.pixels).ravel())

    def jacobian(self, fit: RigFit, residuals: Array, camera_parameters: int) -> sparse.csr_matrix:
        """Its columns are the cameras' parameters, then six for each board. A row has only its own board's six."""
        per_row = camera_parameters + 6
        steps = OPTIONS.difference_step * np.eye(per_row)
        perturbed = [fit.retract(step[:camera_parameters], step[camera_parameters:]) for step in steps]
        slopes = np.stack([(self.residuals(each) - residuals) / OPTIONS.difference_step for each in perturbed], 1)
        columns = np.tile(np.arange(per_row), (len(residuals), 1))
        columns[:, camera_parameters:] += 6 * np.repeat(self.view, 2)[:, None]
        row_starts = np.arange(len(residuals) + 1) * per_row
        return sparse.csr_matrix((slopes.ravel(), columns.ravel(), row_starts))
