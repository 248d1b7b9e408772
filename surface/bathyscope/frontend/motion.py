"""One frame's pose from sightings of known points: three-point RANSAC, then robust refinement on reprojection."""

from dataclasses import dataclass, replace

import numpy as np

from bathyscope.frontend.view import Stance
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import Sightings
from bathyscope.geometry.poses import squared_up
from bathyscope.geometry.reprojection import apply, reproject
from bathyscope.geometry.robust import CAUCHY_SIGMAS, MOST_SCALE, OUTLIER_SIGMAS, noise_scale
from bathyscope.kernels import Indices, Matrix, Vector, brief_kernel, part

TRIALS = 200
_DRAWS = np.random.default_rng(0).random((TRIALS, 3))


@dataclass(frozen=True, eq=False)
class Fit:
    stance: Stance
    errors: Array  # whitened
    inliers: Array  # a mask
    information: Array

    @property
    def covariance(self) -> Array:
        """Of the rig's pose in its own axes, were the points exact."""
        return np.linalg.inv(self.information + np.eye(6) * (1e-12 * self.information.trace() + 1e-9))


def consensus(stance: Stance, points: Array, sightings: Array, votes: Array) -> Stance:
    """The pose with the most votes. Each trial solves P3P by Newton's method from `stance`."""
    rig_from_world = stance.rig_from_world.copy()
    samples = (_DRAWS * len(points)).astype(np.int64).ravel()
    points = np.ascontiguousarray(points)
    _consensus(rig_from_world, stance.camera_from_rig, stance.velocity, points, sightings, votes, samples)
    return replace(stance, rig_from_world=rig_from_world)


def refine(stance: Stance, points: Array, sightings: Array, width: float | None = None) -> Fit:
    """Homogeneous world points, one to each sighting.

    The loss narrows as the fit improves. If most sightings may be wrong, give it a fixed `width` in sigmas instead.
    """
    rig_from_world, points = squared_up(stance.rig_from_world), np.ascontiguousarray(points)
    errors, normal = np.empty(len(points)), np.empty((6, 7))
    mount, velocity = stance.camera_from_rig, stance.velocity
    scale = _refine(rig_from_world, mount, velocity, points, sightings, width or 0.0, errors, normal)
    return Fit(
        Stance(rig_from_world, mount, velocity), errors, errors < OUTLIER_SIGMAS * scale, normal[:, :6] / scale**2
    )


@part
def _nudge(rig_from_world: Matrix, normal: Matrix) -> None:
    """Solve the normal equations [H | g] in place, and step the pose."""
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
def _descend(
    rig_from_world: Matrix,
    camera_from_rig: Matrix,
    velocity: Vector,
    points: Matrix,
    sightings: Sightings,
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
            u, v = reproject(point, points[n, 3], camera_from_rig, velocity, sightings[n], jacobian)
            errors[n] = np.sqrt(u * u + v * v)
            weight = 1 / (1 + (errors[n] / width) ** 2)
            for row in range(6):
                by_u, by_v = weight * jacobian[0, row], weight * jacobian[1, row]
                normal[row, 6] += by_u * u + by_v * v
                for column in range(6):
                    normal[row, column] += by_u * jacobian[0, column] + by_v * jacobian[1, column]
        if step < steps:
            _nudge(rig_from_world, normal)


@brief_kernel
def _refine(
    rig_from_world: Matrix,
    camera_from_rig: Matrix,
    velocity: Vector,
    points: Matrix,
    sightings: Sightings,
    width: float,
    errors: Vector,
    normal: Matrix,
) -> float:
    """Returns the scale of the noise that is left."""
    everyone = np.arange(len(points))
    if width:
        _descend(rig_from_world, camera_from_rig, velocity, points, sightings, everyone, width, 4, errors, normal)
        return 1.0
    width = CAUCHY_SIGMAS * MOST_SCALE
    for steps in (1, 2, 2):
        _descend(rig_from_world, camera_from_rig, velocity, points, sightings, everyone, width, steps, errors, normal)
        width = CAUCHY_SIGMAS * noise_scale(errors, MOST_SCALE)
    return width / CAUCHY_SIGMAS


@brief_kernel
def _consensus(
    rig_from_world: Matrix,
    camera_from_rig: Matrix,
    velocity: Vector,
    points: Matrix,
    sightings: Sightings,
    votes: Vector,
    samples: Indices,
) -> None:
    start, errors, normal = rig_from_world.copy(), np.empty(len(points)), np.empty((6, 7))
    everyone, best, share = np.arange(len(points)), 0.0, 0.0
    for trial in range(TRIALS):
        if (1 - share**3) ** trial < 1e-3:
            break
        pose, sample = start.copy(), samples[3 * trial : 3 * trial + 3]
        _descend(pose, camera_from_rig, velocity, points, sightings, sample, np.inf, 4, errors, normal)
        _descend(pose, camera_from_rig, velocity, points, sightings, everyone, np.inf, 0, errors, normal)
        score, agreeing, total = 0.0, 0.0, 0.0
        for n in everyone:
            total += votes[n]
            if errors[n] < OUTLIER_SIGMAS:
                score, agreeing = score + votes[n] * (1 - (errors[n] / OUTLIER_SIGMAS) ** 2), agreeing + votes[n]
        if score > best:
            best, share = score, 0.8 * agreeing / total
            for row in range(3):
                for column in range(4):
                    rig_from_world[row, column] = pose[row, column]
