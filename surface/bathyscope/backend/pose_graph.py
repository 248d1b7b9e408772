"""Large corrections: a loop's error is spread over the keyframes in Sim(3), and a sub-map is moved whole.

A similarity is a 4x4 matrix whose rotation is multiplied by its scale. Its twist ends with the scale's logarithm.
"""

import numpy as np

from bathyscope.backend.blocks import solve_blocks
from bathyscope.backend.map import Map
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import adjoint, pose_from_twist, twist_from_pose

STEP_SCALE_SIGMA = 0.003
LOOP_SCALE_SIGMA = 0.01
ITERATIONS = 4


def resized(a_from_b: Array, factor: Array | float) -> Array:
    result = a_from_b.copy()
    result[..., :3, :3] *= np.asarray(factor)[..., None, None]
    return result


def scale_of(similarity: Array) -> Array:
    return np.asarray(np.linalg.norm(similarity[..., :3, 0], axis=-1))


def join(map_: Map, keyframe: int, old: int, world_from_rig: Array) -> None:
    """Make two segments one. The similarity `world_from_rig` is where the old keyframe's segment has `keyframe`."""
    segments = map_.keyframes["segment"]
    correction = world_from_rig @ np.linalg.inv(map_.keyframes["world_from_rig"][keyframe])
    kept, moved = sorted((segments[old], segments[keyframe]))
    members = np.flatnonzero(segments == moved)
    correction = correction if moved == segments[keyframe] else np.linalg.inv(correction)
    _deform(map_, members, correction @ map_.keyframes["world_from_rig"][members])
    segments[members] = kept


def resize_segment(map_: Map, keyframe: int, factor: float) -> None:
    """Give a keyframe's segment its true size, about its beginning."""
    members = np.flatnonzero(map_.keyframes["segment"] == map_.keyframes["segment"][keyframe])
    poses = map_.keyframes["world_from_rig"][members]
    _deform(map_, members, resized(poses[0], factor) @ np.linalg.inv(poses[0]) @ poses)
    map_.metric |= bool(members[0] == 0)


def close_loop(map_: Map, keyframe: int, old: int, world_from_rig: Array, covariance: Array) -> None:
    """Bend a segment so that `keyframe` lies, as seen from `old`, at the similarity `world_from_rig`."""
    keyframes = map_.keyframes
    members = np.flatnonzero(keyframes["segment"] == keyframes["segment"][keyframe])
    edges = [
        (a, b, n) for b in members.tolist() for a, n in map_.links[b].items() if a < b and (a, b) != (old, keyframe)
    ]
    earlier, later, shared = np.array([*edges, (old, keyframe, 1)]).T
    poses = keyframes["world_from_rig"]
    measured = np.linalg.inv(poses[earlier]) @ poses[later]
    measured[-1] = np.linalg.inv(poses[old]) @ world_from_rig

    # A keyframe's own information is shared out among its links.
    information = np.zeros((len(later), 7, 7))
    information[:, :6, :6] = np.linalg.inv(keyframes["step_covariance"][later] + 1e-14 * np.eye(6))
    information[:, 6, 6] = STEP_SCALE_SIGMA**-2
    information *= (shared / np.bincount(later, shared)[later])[:, None, None]
    information[-1, :6, :6], information[-1, 6, 6] = np.linalg.inv(covariance), LOOP_SCALE_SIGMA**-2

    first, second = np.searchsorted(members, [earlier, later])
    _deform(map_, members, relax(poses[members], first, second, measured, information, keyframes["stereo"][members]))


def relax(poses: Array, first: Array, second: Array, measured: Array, information: Array, sized: Array) -> Array:
    """Gauss-Newton on edges that measure first_from_second. Pose 0 stays, and the `sized` keep their scale."""
    nodes, held = np.arange(len(poses)), 1e6 * information.max()
    for _ in range(ITERATIONS):
        errors, by_first = edge_errors(poses[first], poses[second], measured)
        pull = by_first.swapaxes(1, 2) @ information
        diagonal, gradient = np.tile(1e-6 * np.eye(7), (len(poses), 1, 1)), np.zeros((len(poses), 7))
        diagonal[0] += held * np.eye(7)
        diagonal[sized, 6, 6] += held
        np.add.at(diagonal, first, pull @ by_first)
        np.add.at(diagonal, second, information)
        np.add.at(gradient, first, np.einsum("nij,nj->ni", pull, errors))
        np.add.at(gradient, second, np.einsum("nij,nj->ni", information, errors))
        blocks = np.concatenate([diagonal, pull])
        steps = solve_blocks(np.append(nodes, first), np.append(nodes, second), blocks, gradient)
        steps[0], steps[sized, 6] = 0, 0
        poses = poses @ similarity_from_twist(steps)
        if np.abs(steps[:, [0, 1, 2, 6]]).max() < 5e-3:  # the next step would be about the square of this
            break
    return poses


def similarity_from_twist(twist: Array) -> Array:
    return resized(pose_from_twist(twist[..., :6]), np.exp(twist[..., 6]))


def edge_errors(world_from_first: Array, world_from_second: Array, measured: Array) -> tuple[Array, Array]:
    """Errors, and their derivatives by the first pose's twist. By the second's they are the identity."""
    second_from_first = np.linalg.inv(world_from_second) @ world_from_first
    miss = np.linalg.inv(second_from_first @ measured)
    errors = np.column_stack([twist_from_pose(resized(miss, 1 / scale_of(miss))), np.log(scale_of(miss))])
    scale = scale_of(second_from_first)
    carry = np.zeros((len(miss), 7, 7))
    carry[:, :6, :6] = adjoint(resized(second_from_first, 1 / scale))
    carry[:, 3:6, 3:6] *= scale[:, None, None]
    carry[:, 3:6, 6], carry[:, 6, 6] = -second_from_first[:, :3, 3], 1
    return errors, -carry


def _deform(map_: Map, keyframes: Array, similarities: Array) -> None:
    factors = scale_of(similarities)
    map_.deform(keyframes, resized(similarities, 1 / factors), factors)
