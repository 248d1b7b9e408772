"""What the operator puts on the map. Each place is tied to a view, so that it stays on its ground when poses move."""

from collections.abc import Sized
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, transform
from bathyscope.survey.views import ViewPoses
from bathyscope_common.errors import InputError


class AnnotationLimits(NamedTuple):
    """Far above any real need. They keep a mistaken request from swelling the dive folder or the coverage grid."""

    markers: int = 1000
    name_characters: int = 200
    corners: int = 1000  # of the drawn area
    distance_spans: float = 300  # beyond the ground seen


LIMITS = AnnotationLimits()


@dataclass(frozen=True)
class Anchor:
    index: int  # of the view
    point: tuple[float, ...]  # in its camera's frame, at its first scale

    @classmethod
    def near(cls, poses: ViewPoses, in_world: Array, submap: int = 0) -> "Anchor":
        """Tied to the nearest view of that sub-map, or of any if it has none."""
        distance = np.linalg.norm(poses.world_from_camera[:, :3, 3] - in_world, axis=1)
        row = np.lexsort((distance, poses.submap != submap))[0]
        point = transform(invert(poses.world_from_camera[row]), in_world) / poses.scale[row]
        return cls(int(poses.index[row]), tuple(point.tolist()))

    def in_world(self, poses: ViewPoses) -> Array | None:
        """None if its view is gone, as the last may be after a power cut."""
        rows = np.flatnonzero(poses.index == self.index)
        if not len(rows):
            return None
        row = rows[0]
        return transform(poses.world_from_camera[row], np.array(self.point) * poses.scale[row])


@dataclass(frozen=True)
class AnchoredMarker:
    """A marker as it is kept."""

    id: int
    name: str
    t_ns: int
    anchor: Anchor | None  # None if it was dropped before there was a map


@dataclass(frozen=True)
class Annotations:
    markers: tuple[AnchoredMarker, ...] = ()
    area: tuple[Anchor, ...] = ()
    next_id: int = 1

    def with_marker(self, name: str, t_ns: int, anchor: Anchor | None) -> "Annotations":
        if len(name) > LIMITS.name_characters:
            raise InputError(f"a marker's name has {len(name)} characters; use at most {LIMITS.name_characters}")
        if len(self.markers) >= LIMITS.markers:
            raise InputError(f"a dive holds at most {LIMITS.markers} markers; remove some first")
        marker = AnchoredMarker(self.next_id, name, t_ns, anchor)
        return replace(self, markers=(*self.markers, marker), next_id=self.next_id + 1)

    def without_marker(self, marker_id: int) -> "Annotations":
        return replace(self, markers=tuple(marker for marker in self.markers if marker.id != marker_id))

    @staticmethod
    def check_area(corners: Sized) -> None:
        if not 3 <= len(corners) <= LIMITS.corners:
            raise InputError(f"the area has {len(corners)} corners; draw it with 3 to {LIMITS.corners}")


@dataclass(frozen=True, eq=False)
class Marker:
    """A marker as it is shown."""

    id: int
    name: str
    t_ns: int
    xy: Array | None
