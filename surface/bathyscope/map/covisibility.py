"""The covisibility graph: an edge joins a keyframe to each keyframe that anchors enough of the landmarks it sees."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array


class CovisibilityOptions(NamedTuple):
    min_shared: int = 8  # landmarks, which about fix a relative pose; a keyframe's strongest edge needs no minimum


OPTIONS = CovisibilityOptions()


class CovisibilityGraph:
    def __init__(self) -> None:
        self._edges: list[dict[int, int]] = []  # by keyframe: the other keyframe, and the count of shared landmarks

    def add_keyframe(self) -> None:
        self._edges.append({})

    def connect(self, keyframe_idx: int, anchors: Array) -> None:
        """`anchors` holds the anchor of each landmark that the keyframe observes."""
        others, counts = np.unique(anchors[anchors != keyframe_idx], return_counts=True)
        enough = min(OPTIONS.min_shared, counts.max(initial=0))
        for other, count in zip(others.tolist(), counts.tolist(), strict=True):
            if count >= enough:
                self._edges[keyframe_idx][other] = self._edges[other][keyframe_idx] = count

    def edges(self, keyframe_idx: int) -> Mapping[int, int]:
        return MappingProxyType(self._edges[keyframe_idx])

    def within(self, keyframes: Array | list[int], hops: int) -> Array:
        reached = {int(keyframe_idx) for keyframe_idx in keyframes}
        for _ in range(hops):
            reached = reached.union(*(self._edges[keyframe_idx] for keyframe_idx in reached))
        return np.array(sorted(reached))

    def keep(self, mask: Array) -> None:
        """Drop the other keyframes, and number these anew."""
        rows = {old: new for new, old in enumerate(np.flatnonzero(mask).tolist())}
        self._edges = [
            {rows[other]: count for other, count in self._edges[old].items() if other in rows} for old in rows
        ]
