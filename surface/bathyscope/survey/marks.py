"""What the operator puts on the map. Each place is tied to a view, so that it stays on its ground when poses move."""

from collections.abc import Sized
from dataclasses import dataclass, replace

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, transform
from bathyscope.survey.views import Placement
from bathyscope_common.errors import InputError

MOST_MARKERS, LONGEST_NAME, MOST_CORNERS = 1000, 200, 1000


@dataclass(frozen=True)
class Anchor:
    index: int  # of the view
    point: tuple[float, ...]  # in its camera's frame, at its first scale

    @classmethod
    def near(cls, placed: Placement, in_world: Array, segment: int = 0) -> "Anchor":
        distance = np.linalg.norm(placed.world_from_camera[:, :3, 3] - in_world, axis=1)
        row = np.lexsort((distance, placed.segment != segment))[0]
        point = transform(invert(placed.world_from_camera[row]), in_world) / placed.scale[row]
        return cls(int(placed.index[row]), tuple(point.tolist()))

    def in_world(self, placed: Placement) -> Array | None:
        """None if its view is gone, as the last may be after a power cut."""
        rows = np.flatnonzero(placed.index == self.index)
        if not len(rows):
            return None
        row = rows[0]
        return transform(placed.world_from_camera[row], np.array(self.point) * placed.scale[row])


@dataclass(frozen=True)
class Pin:
    """A marker as it is kept."""

    id: int
    name: str
    t_ns: int
    anchor: Anchor | None  # None if it was dropped before there was a map


@dataclass(frozen=True)
class Marks:
    pins: tuple[Pin, ...] = ()
    area: tuple[Anchor, ...] = ()
    next_id: int = 1

    def with_pin(self, name: str, t_ns: int, anchor: Anchor | None) -> "Marks":
        if len(name) > LONGEST_NAME:
            raise InputError(f"a marker's name has {len(name)} characters; use at most {LONGEST_NAME}")
        if len(self.pins) >= MOST_MARKERS:
            raise InputError(f"a dive holds at most {MOST_MARKERS} markers; remove some first")
        return replace(self, pins=(*self.pins, Pin(self.next_id, name, t_ns, anchor)), next_id=self.next_id + 1)

    def without_pin(self, pin_id: int) -> "Marks":
        return replace(self, pins=tuple(pin for pin in self.pins if pin.id != pin_id))

    @staticmethod
    def check_area(corners: Sized) -> None:
        if not 3 <= len(corners) <= MOST_CORNERS:
            raise InputError(f"the area has {len(corners)} corners; draw it with 3 to {MOST_CORNERS}")


@dataclass(frozen=True, eq=False)
class Marker:
    """A marker as it is shown."""

    id: int
    name: str
    t_ns: int
    xy: Array | None
