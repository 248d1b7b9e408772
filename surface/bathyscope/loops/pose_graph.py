"""Spread a loop's error over a sub-map's keyframes, in Sim(3) so that one camera's drift of scale goes too.

After Strasdat, Montiel and Davison, "Scale Drift-Aware Large Scale Monocular SLAM". Gauss-Newton minimises

    sum over edges of e^T information e,    e = log(measured^-1 first^-1 second)

The edges are those of the covisibility graph, measured as they stand, and the loop's own.
"""

from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.block_solver import solve_blocks
from bathyscope.geometry.poses import adjoint, twist_from_pose
from bathyscope.geometry.similarities import scale_of, scaled, similarity_from_twist
from bathyscope.map.map import Map


class PoseGraphOptions(NamedTuple):
    step_scale_sigma: float = 0.003  # of the logarithm: one camera's drift of scale from keyframe to keyframe
    loop_scale_sigma: float = 0.01  # of a loop's scale, which is a median of interpolated depths
    max_iterations: int = 4  # the errors are small, and so nearly linear
    tolerance: float = 5e-3  # in radians and log scale; the step after one this small would be about its square
    gauge_weight: float = 1e6  # times the largest information: what holds a pose or a scale fixed


OPTIONS = PoseGraphOptions()
LOG_SCALE = 6  # the place of the scale's logarithm in a twist


def close_loop(map_: Map, keyframe_idx: int, old_idx: int, world_from_rig: Array, covariance: Array) -> None:
    """Bend a sub-map so that a keyframe lies, as seen from an old one, at the similarity `world_from_rig`."""
    keyframes, members = map_.keyframes, map_.members(map_.submap_of(keyframe_idx))
    edges = [
        (earlier, later, shared)
        for later in members.tolist()
        for earlier, shared in map_.shared_landmarks(later).items()
        if earlier < later and (earlier, later) != (old_idx, keyframe_idx)
    ]
    first, second, shares = np.array([*edges, (old_idx, keyframe_idx, 1)]).T  # the loop is the last edge
    poses = keyframes["world_from_rig"]
    measured = np.linalg.inv(poses[first]) @ poses[second]
    measured[-1] = np.linalg.inv(poses[old_idx]) @ world_from_rig

    # A keyframe's own information is shared out among its edges to earlier ones, by their counts of landmarks.
    information = np.zeros((len(second), 7, 7))
    information[:, :6, :6] = np.linalg.inv(keyframes["step_covariance"][second] + 1e-14 * np.eye(6))
    information[:, LOG_SCALE, LOG_SCALE] = OPTIONS.step_scale_sigma**-2
    information *= (shares / np.bincount(second, shares)[second])[:, None, None]
    information[-1, :6, :6], information[-1, LOG_SCALE, LOG_SCALE] = (
        np.linalg.inv(covariance),
        OPTIONS.loop_scale_sigma**-2,
    )

    first, second = np.searchsorted(members, [first, second])
    root = int(np.searchsorted(members, map_.root_idx(map_.submap_of(keyframe_idx))))
    fixed_scale = keyframes["has_stereo"][members]
    map_.apply_similarities(
        members, optimise_pose_graph(poses[members], first, second, measured, information, fixed_scale, root)
    )


def optimise_pose_graph(
    poses: Array, first: Array, second: Array, measured: Array, information: Array, fixed_scale: Array, root: int = 0
) -> Array:
    """Edges measure first_from_second. The `root` stays, and those in the mask `fixed_scale` keep their scale."""
    nodes, gauge = np.arange(len(poses)), OPTIONS.gauge_weight * information.max()
    for _ in range(OPTIONS.max_iterations):
        errors, by_first = edge_errors(poses[first], poses[second], measured)
        off_diagonal = by_first.swapaxes(1, 2) @ information
        diagonal, gradient = np.tile(1e-6 * np.eye(7), (len(poses), 1, 1)), np.zeros((len(poses), 7))
        diagonal[root] += gauge * np.eye(7)
        diagonal[fixed_scale, LOG_SCALE, LOG_SCALE] += gauge
        np.add.at(diagonal, first, off_diagonal @ by_first)
        np.add.at(diagonal, second, information)
        np.add.at(gradient, first, np.einsum("nij,nj->ni", off_diagonal, errors))
        np.add.at(gradient, second, np.einsum("nij,nj->ni", information, errors))
        blocks = np.concatenate([diagonal, off_diagonal])
        steps = solve_blocks(np.append(nodes, first), np.append(nodes, second), blocks, gradient)
        steps[root], steps[fixed_scale, LOG_SCALE] = 0, 0
        poses = poses @ similarity_from_twist(steps)
        if np.abs(steps[:, [0, 1, 2, LOG_SCALE]]).max() < OPTIONS.tolerance:
            break
    return poses


def edge_errors(world_from_first: Array, world_from_second: Array, measured: Array) -> tuple[Array, Array]:
    """Errors, and their Jacobians by the first pose's twist. By the second's they are the identity."""
    second_from_first = np.linalg.inv(world_from_second) @ world_from_first
    error = np.linalg.inv(second_from_first @ measured)
    errors = np.column_stack([twist_from_pose(scaled(error, 1 / scale_of(error))), np.log(scale_of(error))])
    scale = scale_of(second_from_first)
    sim3_adjoint = np.zeros((len(error), 7, 7))
    sim3_adjoint[:, :6, :6] = adjoint(scaled(second_from_first, 1 / scale))
    sim3_adjoint[:, 3:6, 3:6] *= scale[:, None, None]
    sim3_adjoint[:, 3:6, LOG_SCALE], sim3_adjoint[:, LOG_SCALE, LOG_SCALE] = -second_from_first[:, :3, 3], 1
    return errors, -sim3_adjoint
