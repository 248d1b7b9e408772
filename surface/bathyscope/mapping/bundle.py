"""Bundle adjustment: Levenberg-Marquardt with analytic Jacobians and the Schur complement (Triggs et al.).

    cost = sum over observations of cauchy(|r|) + sum over points of |prior_weight (value - prior)|^2

r is the whitened reprojection error of `frontend/reprojection.py`. A point is (x/z, y/z, 1/z) in a frame that stays
put during the solve, so it adds no Jacobian of an anchor. Velocities and extrinsics are given, not solved for.
"""

from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import numpy as np

from bathyscope.frontend.landmarks import Observations
from bathyscope.frontend.reprojection import apply, reproject
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.block_solver import solve_blocks
from bathyscope.geometry.poses import pose_from_twist
from bathyscope.geometry.robust import ROBUST, noise_scale
from bathyscope.kernels import Indices, Matrix, Stack, kernel, part

POSE = np.dtype(
    [
        ("rig_from_world", np.float64, (4, 4)),
        ("camera_from_rig", np.float64, (3, 4, 4)),
        ("velocity", np.float64, 6),
        ("unknown", np.int64),  # its place among the poses that move, or -1
    ]
)
POINT = np.dtype(
    [
        ("frame", np.int64),  # a row of world_from_frame
        ("value", np.float64, 3),
        ("prior", np.float64, 3),
        ("prior_weight", np.float64, 3),  # one over sigma
        ("inverse_depth_variance", np.float64),  # a result, given the poses
        ("first", np.int64),  # its observations are those from first up to end
        ("end", np.int64),
    ]
)
Poses = Annotated[Array, POSE, 1]
Points = Annotated[Array, POINT, 1]
Slots = Annotated[Array, np.int32, 2]


class BundleOptions(NamedTuple):
    first_damping: float = 1e-6  # a share of the diagonal; tracking has put the start close to the minimum
    damping_rise: float = 100.0  # after a step that raised the cost; there are few iterations to find the right one
    pose_damping: float = 1e-2  # of the points': the poses' weak directions, such as a dome, must still move
    max_noise_scale: float = 1e3  # in effect none, so that the loss starts wide after a large correction
    tolerance: float = 1e-3  # a smaller relative fall of the cost ends the solve


OPTIONS = BundleOptions()


@dataclass(eq=False)
class Bundle:
    """One problem: tables of POSE, POINT and OBSERVATION."""

    poses: Array
    points: Array
    world_from_frame: Array
    observations: Array  # ordered by point, and within a point by pose
    pose_of: Array  # by observation: a row of the poses
    residuals: Array = field(init=False)  # whitened, (n, 2), once solved

    def solve(self, iterations: int) -> Array:
        """Improve poses and points in place. Returns each observation's whitened error."""
        count = int(self.poses["unknown"].max()) + 1
        slots = np.zeros((count, count), np.int32)
        rows, columns = _find_blocks(self.poses, self.points, self.pose_of, slots).reshape(-1, 2).T
        self.residuals, damping = np.zeros((len(self.observations), 2)), OPTIONS.first_damping
        _cost(*self._arrays(), 1.0, self.residuals)
        for _ in range(iterations):
            width = ROBUST.cauchy_sigmas * noise_scale(np.hypot(*self.residuals.T), OPTIONS.max_noise_scale)
            blocks, gradient = np.zeros((len(rows), 6, 6)), np.zeros((count, 6))
            before = _eliminate_points(*self._arrays(), width, damping, slots, blocks, gradient)
            diagonal = np.einsum("nii->ni", blocks[:count])
            diagonal += damping * OPTIONS.pose_damping * diagonal + 1e-6
            steps = solve_blocks(rows, columns, blocks, gradient) if count else gradient

            kept = self.poses.copy(), self.points.copy(), self.residuals.copy()
            _step_points(*self._arrays(), width, damping, steps)
            moving = self.poses["unknown"] >= 0
            self.poses["rig_from_world"][moving] = pose_from_twist(steps) @ self.poses["rig_from_world"][moving]
            after = _cost(*self._arrays(), width, self.residuals)
            if not after < before:
                self.poses, self.points, self.residuals = kept
                damping *= OPTIONS.damping_rise
            if abs(before - after) < OPTIONS.tolerance * before:
                break
        return np.asarray(np.hypot(*self.residuals.T))

    def _arrays(self) -> tuple[Array, Array, Array, Array, Array]:
        return self.poses, self.points, self.world_from_frame, self.observations, self.pose_of


@part
def _residual(
    pose: Poses, point: Points, world_from_frame: Stack, observation: Observations, jacobian: Matrix
) -> tuple[float, float]:
    """One observation's error. Leaves its derivatives by the pose in columns 0 to 5, and by the point in 6 to 8."""
    frame, rig_from_world, w = world_from_frame[point["frame"]], pose["rig_from_world"], point["value"][2]
    x, y, z = apply(frame, point["value"][0], point["value"][1], 1.0, w)
    camera_from_rig = pose["camera_from_rig"][observation["camera"]]
    u, v = reproject(apply(rig_from_world, x, y, z, w), w, camera_from_rig, pose["velocity"], observation, jacobian)
    by_x = apply(rig_from_world, frame[0, 0], frame[1, 0], frame[2, 0], 0.0)
    by_y = apply(rig_from_world, frame[0, 1], frame[1, 1], frame[2, 1], 0.0)
    by_w = apply(rig_from_world, frame[0, 3], frame[1, 3], frame[2, 3], 1.0)
    for row in range(2):
        x, y, z = jacobian[row, 6], jacobian[row, 7], jacobian[row, 8]
        jacobian[row, 6] = x * by_x[0] + y * by_x[1] + z * by_x[2]
        jacobian[row, 7] = x * by_y[0] + y * by_y[1] + z * by_y[2]
        jacobian[row, 8] = x * by_w[0] + y * by_w[1] + z * by_w[2] + jacobian[row, 9]
    return u, v


@part
def _start_point(point: Points, normal: Matrix) -> float:
    """Begin a point's 3x4 normal equations [H | g] with its prior. Returns the prior's cost."""
    cost = 0.0
    for row in range(3):
        weight, error = point["prior_weight"][row] ** 2, point["value"][row] - point["prior"][row]
        normal[row, 0] = normal[row, 1] = normal[row, 2] = 0.0
        normal[row, row], normal[row, 3], cost = weight, weight * error, cost + weight * error * error
    return cost


@part
def _add_to_point(jacobian: Matrix, weight: float, u: float, v: float, normal: Matrix) -> None:
    for row in range(3):
        by_u, by_v = weight * jacobian[0, 6 + row], weight * jacobian[1, 6 + row]
        normal[row, 3] += by_u * u + by_v * v
        for column in range(3):
            normal[row, column] += by_u * jacobian[0, 6 + column] + by_v * jacobian[1, 6 + column]


@part
def _invert(normal: Matrix, damping: float) -> None:
    """The damped 3x3 H becomes its inverse."""
    a, d, f = normal[0, 0] * (1 + damping), normal[1, 1] * (1 + damping), normal[2, 2] * (1 + damping)
    b, c, e = normal[0, 1], normal[0, 2], normal[1, 2]
    scale = 1 / (a * (d * f - e * e) + b * (c * e - b * f) + c * (b * e - c * d))
    normal[0, 0], normal[1, 1], normal[2, 2] = (d * f - e * e) * scale, (a * f - c * c) * scale, (a * d - b * b) * scale
    normal[0, 1] = normal[1, 0] = (c * e - b * f) * scale
    normal[0, 2] = normal[2, 0] = (b * e - c * d) * scale
    normal[1, 2] = normal[2, 1] = (b * c - a * e) * scale


@kernel
def _find_blocks(poses: Poses, points: Points, pose_of: Indices, slots: Slots) -> Indices:
    """Number, from 1, the pairs of moving poses that share a point, the diagonal first. Returns the pairs, flat."""
    pairs, count = np.empty(len(slots) * (len(slots) + 1), np.int64), len(slots)  # unused pages cost nothing
    for row in range(count):
        slots[row, row], pairs[2 * row], pairs[2 * row + 1] = row + 1, row, row
    for point in points:
        for one in range(point["first"], point["end"]):
            row = poses[pose_of[one]]["unknown"]
            for other in range(one + 1, point["end"] if row >= 0 else 0):
                column = poses[pose_of[other]]["unknown"]
                if column >= 0 and not slots[row, column]:
                    slots[row, column], pairs[2 * count], pairs[2 * count + 1] = count + 1, row, column
                    count += 1
    return pairs[: 2 * count]


@kernel
def _cost(
    poses: Poses,
    points: Points,
    world_from_frame: Stack,
    observations: Observations,
    pose_of: Indices,
    width: float,
    residuals: Matrix,
) -> float:
    jacobian, normal, cost = np.empty((2, 10)), np.empty((3, 4)), 0.0
    for point in points:
        cost += _start_point(point, normal)
        for n in range(point["first"], point["end"]):
            u, v = _residual(poses[pose_of[n]], point, world_from_frame, observations[n], jacobian)
            residuals[n, 0], residuals[n, 1] = u, v
            cost += width**2 * np.log1p((u * u + v * v) / width**2)
    return cost


@kernel
def _eliminate_points(
    poses: Poses,
    points: Points,
    world_from_frame: Stack,
    observations: Observations,
    pose_of: Indices,
    width: float,
    damping: float,
    slots: Slots,
    blocks: Stack,
    gradient: Matrix,
) -> float:
    """The Schur complement: fill the poses' reduced normal equations. Returns the cost."""
    jacobian, normal, scaled, cost = np.empty((2, 10)), np.empty((3, 4)), np.empty((6, 3)), 0.0
    coupling, unknowns = np.empty((len(slots), 3, 6)), np.empty(len(slots), np.int64)
    for point in points:
        cost, count = cost + _start_point(point, normal), 0
        for n in range(point["first"], point["end"]):
            u, v = _residual(poses[pose_of[n]], point, world_from_frame, observations[n], jacobian)
            cost += width**2 * np.log1p((u * u + v * v) / width**2)
            weight, unknown = 1 / (1 + (u * u + v * v) / width**2), poses[pose_of[n]]["unknown"]
            _add_to_point(jacobian, weight, u, v, normal)
            if unknown < 0:
                continue
            # A pose's cameras observe the point one after another, and share one block of the coupling.
            fresh = count == 0 or unknowns[count - 1] != unknown
            if fresh:
                count += 1
            unknowns[count - 1] = unknown
            for row in range(6):
                by_u, by_v = weight * jacobian[0, row], weight * jacobian[1, row]
                gradient[unknown, row] += by_u * u + by_v * v
                for column in range(6):
                    blocks[unknown, row, column] += by_u * jacobian[0, column] + by_v * jacobian[1, column]
                for axis in range(3):
                    so_far = 0.0 if fresh else coupling[count - 1, axis, row]
                    coupling[count - 1, axis, row] = (
                        so_far + by_u * jacobian[0, 6 + axis] + by_v * jacobian[1, 6 + axis]
                    )
        _invert(normal, damping)
        for one in range(count):
            for row in range(6):
                x, y, z = coupling[one, 0, row], coupling[one, 1, row], coupling[one, 2, row]
                for axis in range(3):
                    scaled[row, axis] = x * normal[0, axis] + y * normal[1, axis] + z * normal[2, axis]
                    gradient[unknowns[one], row] -= scaled[row, axis] * normal[axis, 3]
            for other in range(one, count):
                slot = slots[unknowns[one], unknowns[other]] - 1
                for row in range(6):
                    x, y, z = scaled[row, 0], scaled[row, 1], scaled[row, 2]
                    for at in range(6):
                        lost = x * coupling[other, 0, at] + y * coupling[other, 1, at] + z * coupling[other, 2, at]
                        blocks[np.uint64(slot), row, at] -= lost
    return cost


@kernel
def _step_points(
    poses: Poses,
    points: Points,
    world_from_frame: Stack,
    observations: Observations,
    pose_of: Indices,
    width: float,
    damping: float,
    steps: Matrix,
) -> None:
    """Back-substitute. The couplings are worked out again, which costs less than storing them for a whole dive."""
    jacobian, normal = np.empty((2, 10)), np.empty((3, 4))
    for point in points:
        _start_point(point, normal)
        for n in range(point["first"], point["end"]):
            u, v = _residual(poses[pose_of[n]], point, world_from_frame, observations[n], jacobian)
            weight, unknown = 1 / (1 + (u * u + v * v) / width**2), poses[pose_of[n]]["unknown"]
            for axis in range(6 if unknown >= 0 else 0):
                u, v = u + jacobian[0, axis] * steps[unknown, axis], v + jacobian[1, axis] * steps[unknown, axis]
            _add_to_point(jacobian, weight, u, v, normal)
        _invert(normal, damping)
        point["inverse_depth_variance"] = normal[2, 2]
        for row in range(3):
            for column in range(3):
                point["value"][row] -= normal[row, column] * normal[column, 3]


def make_points(point_of: Array, count: int) -> Array:
    """Blank points, for observations that are ordered by `point_of`."""
    points = np.zeros(count, POINT)
    bounds = np.searchsorted(point_of, np.arange(count + 1))
    points["first"], points["end"] = bounds[:-1], bounds[1:]
    return points
