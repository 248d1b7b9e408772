"""Pose uncertainty, compounded along a spanning tree of the keyframes.

Each keyframe has a parent and the covariance of the step from it. To first order, in the world's axes,

    covariance = parent's covariance + Ad(world_from_rig) step_covariance Ad(world_from_rig)^T

and the relative covariance of two keyframes is the sum over the steps between them. A keyframe takes the most
certain parent that it overlaps, so uncertainty grows along the path and shrinks only where old ground is seen again.

These functions take the table of keyframes. Those that write it are for `Map`, which alone has it writable.
"""

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.covariances import in_own_axes
from bathyscope.geometry.poses import adjoint
from bathyscope.kernels import Indices, brief_kernel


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


def compound_again(keyframes: Array, first_idx: int) -> None:
    """After this keyframe and later ones have changed."""
    for keyframe_idx in range(first_idx, len(keyframes)):
        row = keyframes[keyframe_idx]
        if row["parent"] >= 0:
            set_parent(keyframes, keyframe_idx, int(row["parent"]), row["step_covariance"])


def bypass(keyframes: Array, removed: Array) -> None:
    """Give the children of the keyframes in the mask `removed` their nearest ancestor that stays."""
    parents = keyframes["parent"]
    orphans = np.flatnonzero(~removed & (parents >= 0) & removed[parents])
    for orphan in orphans:
        row, ancestor = keyframes[orphan], parents[orphan]
        while ancestor >= 0 and removed[ancestor]:
            ancestor = parents[ancestor]
        if ancestor >= 0:
            steps = row["covariance"] - keyframes["covariance"][ancestor]
            row["parent"], row["step_covariance"] = ancestor, in_own_axes(steps, row["world_from_rig"])
        else:
            row["parent"], row["step_covariance"], row["covariance"], row["path_length"] = -1, 0, 0, 0
    if len(orphans):
        compound_again(keyframes, int(orphans[0]))


def _between(keyframes: Array, keyframe_idx: int, others: Array, field: str) -> Array:
    ancestors = _lowest_common_ancestors(keyframes["parent"].copy(), keyframe_idx)[others]
    compounded = keyframes[field]
    return np.asarray(compounded[keyframe_idx] + compounded[others] - 2 * compounded[ancestors])


@brief_kernel
def _lowest_common_ancestors(parent: Indices, keyframe_idx: int) -> Indices:
    """Of one keyframe and every other."""
    ancestors = np.full(len(parent), -1)
    while keyframe_idx >= 0:
        ancestors[keyframe_idx], keyframe_idx = keyframe_idx, parent[keyframe_idx]
    for other in range(len(parent)):  # a parent always comes before its child
        if ancestors[other] < 0:
            ancestors[other] = ancestors[max(parent[other], 0)]
    return ancestors
