"""The reprojection error that tracking and bundle adjustment both minimise, with its Jacobians.

    r = W (project(camera_from_rig (I - delay_s [velocity]) p) - xy)

p is a homogeneous point in the rig's frame, and W the observation's whitening. The middle term moves the rig on to
the instant at which that camera exposed that row, to first order. A pose is perturbed on the left, in the rig's own
axes: rig_from_world becomes pose_from_twist(twist) @ rig_from_world.
"""

from typing import Any

import numpy as np

from bathyscope.kernels import Matrix, Vector, part

Triple = tuple[float, float, float]
BEHIND = 1e3  # the whitened error of a point behind the camera


@part
def apply(a_from_b: Matrix, x: float, y: float, z: float, w: float) -> Triple:
    """Transform the homogeneous point (x, y, z, w). Its w stays as it is."""
    return (
        a_from_b[0, 0] * x + a_from_b[0, 1] * y + a_from_b[0, 2] * z + a_from_b[0, 3] * w,
        a_from_b[1, 0] * x + a_from_b[1, 1] * y + a_from_b[1, 2] * z + a_from_b[1, 3] * w,
        a_from_b[2, 0] * x + a_from_b[2, 1] * y + a_from_b[2, 2] * z + a_from_b[2, 3] * w,
    )


@part
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@part
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@part
def after_delay(point: Triple, w: float, velocity: Vector, delay_s: float) -> Triple:
    """Where a still point lies in the moving rig after a short delay: a rolling shutter's, or a late camera's."""
    turn = cross((velocity[0], velocity[1], velocity[2]), point)
    return (
        point[0] - delay_s * (turn[0] + velocity[3] * w),
        point[1] - delay_s * (turn[1] + velocity[4] * w),
        point[2] - delay_s * (turn[2] + velocity[5] * w),
    )


@part
def reproject(
    point: Triple, w: float, camera_from_rig: Matrix, velocity: Vector, observation: Any, jacobian: Matrix
) -> tuple[float, float]:
    """The whitened error of the homogeneous `point`, `w` in the rig's frame.

    Fills the 2x10 `jacobian`: by the pose's twist, then by the point's four terms.
    """
    delay_s = np.float64(observation["delay_s"])
    moved = after_delay(point, w, velocity, delay_s)
    x, y, z = apply(camera_from_rig, moved[0], moved[1], moved[2], w)
    ahead = z > 1e-9
    inverse = 1 / z if ahead else 0.0
    x, y = x * inverse, y * inverse
    a, b, c = observation["weight"][0], observation["weight"][1], observation["weight"][2]
    for row in range(2):
        by_x, by_y = (a * inverse, b * inverse) if row == 0 else (0.0, c * inverse)
        by_z = -by_x * x - by_y * y
        m = camera_from_rig
        by_moved = (
            by_x * m[0, 0] + by_y * m[1, 0] + by_z * m[2, 0],
            by_x * m[0, 1] + by_y * m[1, 1] + by_z * m[2, 1],
            by_x * m[0, 2] + by_y * m[1, 2] + by_z * m[2, 2],
        )
        by_point = after_delay(by_moved, 0.0, velocity, -delay_s)
        by_turn = cross(point, by_point)
        for axis in range(3):
            jacobian[row, axis] = by_turn[axis]
            jacobian[row, 3 + axis] = by_point[axis] * w
            jacobian[row, 6 + axis] = by_point[axis]
        drift = dot(by_moved, (velocity[3], velocity[4], velocity[5]))
        jacobian[row, 9] = by_x * m[0, 3] + by_y * m[1, 3] + by_z * m[2, 3] - delay_s * drift
    if not ahead:
        return BEHIND, 0.0
    x, y = x - observation["xy"][0], y - observation["xy"][1]
    return a * x + b * y, c * y
