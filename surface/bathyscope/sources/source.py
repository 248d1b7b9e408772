"""What every kind of footage has in common."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from bathyscope.frames import FrameSet
from bathyscope.geometry.camera import Rig


@dataclass(frozen=True, eq=False)
class Source:
    """Frame sets in order of time, read only as they are asked for. It can be iterated again."""

    read: Callable[[], Iterator[FrameSet]]
    count: int | None  # of frame sets, if known; a video's or a bag's may be a little out
    sizes: tuple[tuple[int, int] | None, ...]  # each camera's width and height; None if it has no picture at all
    rig: Rig | None = None  # a calibration that came with the footage
    settings: dict[str, Any] = field(default_factory=dict)  # what it says of itself, such as readout_ms
    kind: str = "footage"  # in words, for `inspect`
    clock: str = "its own timestamps"  # where the times come from, likewise
    names: tuple[str, ...] = ()  # each camera's folder, file or topic
    rig_fault: str = ""  # why the calibration that came with it is of no use; it matters only if no other is given

    @property
    def cameras(self) -> int:
        return len(self.sizes)

    def __iter__(self) -> Iterator[FrameSet]:
        return self.read()
