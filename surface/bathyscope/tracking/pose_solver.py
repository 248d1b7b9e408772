"""Motion-only bundle adjustment: one frame's pose from its observations of known points.

It minimises the Cauchy loss of the reprojection errors (`frontend/reprojection.py`) by Gauss-Newton. Where most
observations may be wrong, a weighted MSAC on samples of three finds the pose to start from.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bathyscope.frontend.landmarks import Observations
from bathyscope.frontend.reprojection import apply, reproject
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import orthonormalised
from bathyscope.geometry.rig_state import RigState
from bathyscope.geometry.robust import ROBUST, noise_scale
from bathyscope.kernels import Indices, Matrix, Vector, brief_kernel, part


class PoseSolverOptions(NamedTuple):
    max_trials: int = 200  # finds a clean sample 19 times in 20 when a quarter of the observations hold
    failure_rate: float = 1e-3  # trials stop once the chance of having missed a clean sample is this small
    usable_share: float = 0.8  # of the inliers; samples of the rest are too noisy to find the pose
    steps: int = 4  # of Gauss-Newton, for a sample or under a fixed loss; enough from a rough pose
    annealing_steps: tuple[int, ...] = (1, 2, 2)  # between the narrowings of a loss that follows the noise


OPTIONS = PoseSolverOptions()
_DRAWS = np.random.default_rng(0).random((OPTIONS.max_trials, 3))  # the same every time, so that runs repeat


@dataclass(frozen=True, eq=False)
class PoseFit:
    rig_state: RigState
    errors: Array  # whitened
    inliers: Array  # a mask
    information: Array

    @property
    def covariance(self) -> Array:
        """Of the rig's pose in its own axes, were the points exact."""
        return np.linalg.inv(self.information + np.eye(6) * (1e-12 * self.information.trace() + 1e-9))


def ransac_pose(rig_state: RigState, points: Array, observations: Array, weights: Array) -> RigState:
    """The pose whose inliers have most weight. Each trial solves P3P by Newton's method from `rig_state`."""
    rig_from_world = rig_state.rig_from_world.copy()
    samples = (_DRAWS * len(points)).astype(np.int64).ravel()
    points = np.ascontiguousarray(points)
    _ransac(rig_from_world, rig_state.camera_from_rig, rig_state.velocity, points, observations, weights, samples)
    return replace(rig_state, rig_from_world=rig_from_world)


def refine_pose(rig_state: RigState, points: Array, observations: Array, loss_sigmas: float | None = None) -> PoseFit:
    """Homogeneous world points, one to each observation.

    The loss narrows as the fit improves. If most observations may be wrong, fix its width instead.
    """
    rig_from_world, points = orthonormalised(rig_state.rig_from_world), np.ascontiguousarray(points)
    errors, normal = np.empty(len(points)), np.empty((6, 7))
    camera_from_rig, velocity = rig_state.camera_from_rig, rig_state.velocity
    scale = _refine(rig_from_world, camera_from_rig, velocity, points, observations, loss_sigmas or 0.0, errors, normal)
    inliers, information = errors < ROBUST.outlier_sigmas * scale, normal[:, :6] / scale**2
    return PoseFit(RigState(rig_from_world, camera_from_rig, velocity), errors, inliers, information)


@part
def _solve_and_retract(rig_from_world: Matrix, normal: Matrix) -> None:
    """Solve the normal equations [H | g] in place, by Gauss-Jordan elimination, and step the pose."""
    for pivot in range(6):
        normal[pivot, pivot] = normal[pivot, pivot] * (1 + 1e-9) + 1e-9
        for row in range(6):
            factor = normal[row, pivot] / normal[pivot, pivot] if row != pivot else 0.0
            for column in range(pivot, 7):
                normal[row, column] -= factor * normal[pivot, column]
    for row in range(6):
        normal[row, 6] /= -normal[row, row]
    a, b, c = normal[0, 6] / 2, normal[1, 6] / 2, normal[2, 6] / 2
    scale = 2 / (1 + a * a + b * b + c * c)  # Cayley's rotation: exactly orthogonal, and needs no sine
    for column in range(4):
        x, y, z = rig_from_world[0, column], rig_from_world[1, column], rig_from_world[2, column]
        p, q, r = b * z - c * y, c * x - a * z, a * y - b * x
        rig_from_world[0, column] += scale * (p + b * r - c * q)
        rig_from_world[1, column] += scale * (q + c * p - a * r)
        rig_from_world[2, column] += scale * (r + a * q - b * p)
    for row in range(3):
        rig_from_world[row, 3] += normal[3 + row, 6]


@brief_kernel
def _gauss_newton(
    rig_from_world: Matrix,
    camera_from_rig: Matrix,
    velocity: Vector,
    points: Matrix,
    observations: Observations,
    chosen: Indices,
    width: float,
    steps: int,
    errors: Vector,
    normal: Matrix,
) -> None:
    """Gauss-Newton steps under a Cauchy loss of this width. Leaves the errors and normal equations of the result."""
    jacobian = np.empty((2, 10))
    for step in range(steps + 1):
        normal.fill(0.0)
        for n in chosen:
            point = apply(rig_from_world, points[n, 0], points[n, 1], points[n, 2], points[n, 3])
            u, v = reproject(point, points[n, 3], camera_from_rig, velocity, observations[n], jacobian)
            errors[n] = np.sqrt(u * u + v * v)
            weight = 1 / (1 + (errors[n] / width) ** 2)
            for row in range(6):
                by_u, by_v = weight * jacobian[0, row], weight * jacobian[1, row]
                normal[row, 6] += by_u * u + by_v * v
                for column in range(6):
                    normal[row, column] += by_u * jacobian[0, column] + by_v * jacobian[1, column]
        if step < steps:
            _solve_and_retract(rig_from_world, normal)


@brief_kernel
def _refine(
    rig_from_world: Matrix,
    camera_from_rig: Matrix,
    velocity: Vector,
    points: Matrix,
    observations: Observations,
    width: float,
    errors: Vector,
    normal: Matrix,
) -> float:
    """Returns the scale of the noise that is left. A `width` of 0 asks for a loss that follows it."""
    all_rows = np.arange(len(points))
    if width:
        _gauss_newton(
            rig_from_world,
            camera_from_rig,
            velocity,
            points,
            observations,
            all_rows,
            width,
            OPTIONS.steps,
            errors,
            normal,
        )
        return 1.0
    width = ROBUST.cauchy_sigmas * ROBUST.max_noise_scale
    for steps in OPTIONS.annealing_steps:
        _gauss_newton(
            rig_from_world, camera_from_rig, velocity, points, observations, all_rows, width, steps, errors, normal
        )
        width = ROBUST.cauchy_sigmas * noise_scale(errors, ROBUST.max_noise_scale)
    return width / ROBUST.cauchy_sigmas


@brief_kernel
def _ransac(
    rig_from_world: Matrix,
    camera_from_rig: Matrix,
    velocity: Vector,
    points: Matrix,
    observations: Observations,
    weights: Vector,
    samples: Indices,
) -> None:
    start, errors, normal = rig_from_world.copy(), np.empty(len(points)), np.empty((6, 7))
    all_rows, best, inlier_share = np.arange(len(points)), 0.0, 0.0
    for trial in range(OPTIONS.max_trials):
        if (1 - inlier_share**3) ** trial < OPTIONS.failure_rate:
            break
        pose, sample = start.copy(), samples[3 * trial : 3 * trial + 3]
        _gauss_newton(
            pose, camera_from_rig, velocity, points, observations, sample, np.inf, OPTIONS.steps, errors, normal
        )
        _gauss_newton(pose, camera_from_rig, velocity, points, observations, all_rows, np.inf, 0, errors, normal)
        score, agreeing, total = 0.0, 0.0, 0.0
        for n in all_rows:
            total += weights[n]
            if errors[n] < ROBUST.outlier_sigmas:
                score += weights[n] * (1 - (errors[n] / ROBUST.outlier_sigmas) ** 2)
                agreeing += weights[n]
        if score > best:
            best, inlier_share = score, OPTIONS.usable_share * agreeing / total
            for row in range(3):
                for column in range(4):
                    rig_from_world[row, column] = pose[row, column]
