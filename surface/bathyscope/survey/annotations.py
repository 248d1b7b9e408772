"""What the operator puts on the map. Each place is tied to a frame, so it stays on its ground when poses move."""

from collections.abc import Sized
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, transform
from bathyscope.odometry.results import Trajectory
from bathyscope.survey.trajectory import rows_of
from bathyscope.survey.views import ViewPoses
from bathyscope_common.errors import InputError


class AnnotationLimits(NamedTuple):
    """Far above any real need. They keep a mistaken request from swelling the dive folder or the coverage grid."""

    markers: int = 1000
    name_characters: int = 200
    corners: int = 1000  # of the drawn area
    distance_spans: float = 300  # beyond the ground seen


LIMITS = AnnotationLimits()


class AnchorPlace(NamedTuple):
    in_world: Array
    segment: int


@dataclass(frozen=True)
class Anchor:
    index: int  # of the frame, which need not be a view, nor recorded
    point: tuple[float, ...]  # in its camera's frame, at its first scale

    @classmethod
    def at(cls, poses: ViewPoses | Trajectory, row: int, in_world: Array) -> "Anchor":
        point = transform(invert(poses.world_from_camera[row]), in_world) / poses.scale[row]
        return cls(int(poses.index[row]), tuple(point.tolist()))

    @classmethod
    def near(cls, poses: ViewPoses, path: Trajectory, in_world: Array, submap: int) -> "Anchor":
        """Tied to the nearest view of that sub-map, or of any if it has none."""
        distance = np.linalg.norm(poses.world_from_camera[:, :3, 3] - in_world, axis=1)
        row = int(np.lexsort((distance, poses.submap != submap))[0])
        if poses.interpolated[row]:  # the trajectory lacks its frame, but has the one after
            return cls.at(path, int(rows_of(path, poses.index[[row]])[0][0]), in_world)
        return cls.at(poses, row, in_world)

    def place(self, path: Trajectory) -> AnchorPlace | None:
        """None if its frame was never located, or is gone: with a piece that recorded nothing, or in a power cut."""
        (row,), (found,) = rows_of(path, np.array([self.index]))
        if not found:
            return None
        in_world = transform(path.world_from_camera[row], np.array(self.point) * path.scale[row])
        return AnchorPlace(in_world, int(path.segment[row]))


@dataclass(frozen=True)
class AnchoredMarker:
    """A marker as it is kept."""

    id: int
    name: str
    t_ns: int
    anchor: Anchor | None  # None if it was dropped before there was a map
    predicted: bool = False  # it was dropped under a rig that was not located


@dataclass(frozen=True)
class Annotations:
    markers: tuple[AnchoredMarker, ...] = ()
    area: tuple[Anchor, ...] = ()
    next_id: int = 1

    def with_marker(self, name: str, t_ns: int, anchor: Anchor | None, predicted: bool) -> "Annotations":
        if len(name) > LIMITS.name_characters:
            raise InputError(f"a marker's name has {len(name)} characters; use at most {LIMITS.name_characters}")
        if len(self.markers) >= LIMITS.markers:
            raise InputError(f"a dive holds at most {LIMITS.markers} markers; remove some first")
        marker = AnchoredMarker(self.next_id, name, t_ns, anchor, predicted)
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
    xy: Array | None  # None if it has no place, or none on this chart
    segment: int | None = 0  # the piece whose ground it is on; None if that ground is on no map
    predicted: bool = False

    @property
    def note(self) -> str:
        """Why its place on the main map is not to be relied on; empty if it is."""
        if self.segment is None:
            return "on no map"
        doubts = {f"piece {self.segment}": bool(self.segment), "place predicted": self.predicted}
        return ", ".join(words for words, holds in doubts.items() if holds)

    def label(self, max_name_characters: int = LIMITS.name_characters) -> str:
        name = self.name if len(self.name) <= max_name_characters else f"{self.name[: max_name_characters - 2]}..."
        return f"{name} ({self.note})" if self.note else name
