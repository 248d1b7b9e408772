"""Pose uncertainty, compounded along a spanning tree of the keyframes.

Each keyframe has a parent and the covariance of the step from it. To first order, in the world's axes,

    covariance = parent's covariance + Ad(world_from_rig) step_covariance Ad(world_from_rig)^T

and the relative covariance of two keyframes is the sum over the steps between them. A keyframe takes the most
certain parent that it overlaps, so uncertainty grows along the path and shrinks only where old ground is seen again.

The tree's root is the main map's. Each sub-map is one connected part of the tree, and hangs from another by a single
step of dead reckoning, until a match with that one replaces it.

These functions take the table of keyframes. Those that write it are for `Map`, which alone has it writable.
"""

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.covariances import in_own_axes
from bathyscope.geometry.poses import adjoint
from bathyscope.kernels import Indices, Matrix, brief_kernel


def relative_covariance(keyframes: Array, keyframe_idx: int, others: Array) -> Array:
    """Between a keyframe and each of the others, in the world's axes."""
    return _between(keyframes, keyframe_idx, others, "covariance")


def path_length(keyframes: Array, keyframe_idx: int, others: Array) -> Array:
    """From a keyframe to each of the others, along the tree."""
    return _between(keyframes, keyframe_idx, others, "path_length")


def set_parent(keyframes: Array, keyframe_idx: int, parent_idx: int, step_covariance: Array) -> None:
    row, parent = keyframes[keyframe_idx], keyframes[parent_idx]
    carry = adjoint(row["world_from_rig"])
    row["parent"], row["step_covariance"] = parent_idx, step_covariance
    row["covariance"] = parent["covariance"] + carry @ step_covariance @ carry.T
    step_length = np.linalg.norm(row["world_from_rig"][:3, 3] - parent["world_from_rig"][:3, 3])
    row["path_length"] = parent["path_length"] + step_length


def offer_parent(keyframes: Array, keyframe_idx: int, other_idx: int, step_covariance: Array) -> None:
    before = keyframes[keyframe_idx].copy()
    set_parent(keyframes, keyframe_idx, other_idx, step_covariance)
    if np.trace(keyframes["covariance"][keyframe_idx]) > np.trace(before["covariance"]):
        keyframes[keyframe_idx] = before


def compound_all(keyframes: Array) -> None:
    """After poses, steps or parents have changed."""
    parents, poses = keyframes["parent"].copy(), keyframes["world_from_rig"]
    lengths = np.linalg.norm(poses[:, :3, 3] - poses[parents, :3, 3], axis=1)
    sums = np.column_stack([_in_world_axes(keyframes).reshape(-1, 36), lengths])
    sums[parents < 0] = 0
    _add_down(parents, _parents_first(parents), sums)
    keyframes["covariance"], keyframes["path_length"] = sums[:, :36].reshape(-1, 6, 6), sums[:, 36]


def make_root(keyframes: Array, keyframe_idx: int) -> None:
    _reverse_steps(keyframes, keyframe_idx, np.ones(len(keyframes), bool))
    compound_all(keyframes)


def graft(keyframes: Array, keyframe_idx: int, parent_idx: int, step_covariance: Array) -> None:
    """Hang a keyframe's whole sub-map from another's, by this step in the place of its dead reckoning."""
    _reverse_steps(keyframes, keyframe_idx, keyframes["submap_id"] == keyframes["submap_id"][keyframe_idx])
    keyframes["parent"][keyframe_idx], keyframes["step_covariance"][keyframe_idx] = parent_idx, step_covariance
    compound_all(keyframes)


def bypass(keyframes: Array, removed: Array) -> None:
    """Give the children of the keyframes in the mask `removed` their nearest ancestor that stays."""
    parents = keyframes["parent"]
    for orphan in np.flatnonzero(~removed & (parents >= 0) & removed[parents]):
        row, ancestor = keyframes[orphan], parents[orphan]
        while removed[ancestor]:  # the root stays, so this ends
            ancestor = parents[ancestor]
        steps = row["covariance"] - keyframes["covariance"][ancestor]
        row["parent"], row["step_covariance"] = ancestor, in_own_axes(steps, row["world_from_rig"])


def _reverse_steps(keyframes: Array, keyframe_idx: int, within: Array) -> None:
    """Make a keyframe the ancestor of its ancestors in the mask `within`, and leave it with no parent."""
    path = [keyframe_idx]
    while (parent := keyframes["parent"][path[-1]]) >= 0 and within[parent]:
        path.append(parent)
    children, parents = np.array(path[:-1], int), np.array(path[1:], int)
    steps = _in_world_axes(keyframes[children])
    keyframes["parent"][parents] = children
    keyframes["step_covariance"][parents] = in_own_axes(steps, keyframes["world_from_rig"][parents])
    keyframes["parent"][keyframe_idx], keyframes["step_covariance"][keyframe_idx] = -1, 0


def _in_world_axes(keyframes: Array) -> Array:
    carry = adjoint(keyframes["world_from_rig"])
    return np.asarray(carry @ keyframes["step_covariance"] @ carry.swapaxes(-1, -2))


def _between(keyframes: Array, keyframe_idx: int, others: Array, field: str) -> Array:
    parents = keyframes["parent"].copy()
    ancestors = _lowest_common_ancestors(parents, _parents_first(parents), keyframe_idx)[others]
    compounded = keyframes[field]
    return np.asarray(compounded[keyframe_idx] + compounded[others] - 2 * compounded[ancestors])


@brief_kernel
def _parents_first(parents: Indices) -> Indices:
    """The keyframes, in an order in which each comes after its parent."""
    order, is_listed, count = np.empty(len(parents), np.int64), np.zeros(len(parents), np.bool_), 0
    path = np.empty(len(parents), np.int64)
    for keyframe_idx in range(len(parents)):
        length, ancestor = 0, keyframe_idx
        while ancestor >= 0 and not is_listed[ancestor]:
            path[length], is_listed[ancestor] = ancestor, True
            length, ancestor = length + 1, parents[ancestor]
        for n in range(length):
            order[count + n] = path[length - 1 - n]
        count += length
    return order


@brief_kernel
def _add_down(parents: Indices, order: Indices, sums: Matrix) -> None:
    for keyframe_idx in order:
        if parents[keyframe_idx] >= 0:
            for term in range(sums.shape[1]):
                sums[keyframe_idx, term] += sums[parents[keyframe_idx], term]


@brief_kernel
def _lowest_common_ancestors(parents: Indices, order: Indices, keyframe_idx: int) -> Indices:
    """Of one keyframe and every other."""
    ancestors = np.full(len(parents), -1)
    while keyframe_idx >= 0:
        ancestors[keyframe_idx], keyframe_idx = keyframe_idx, parents[keyframe_idx]
    for other in order:
        if ancestors[other] < 0:
            ancestors[other] = ancestors[parents[other]]
    return ancestors
