"""Footage that holds its cameras next to each other in one picture, the first on the left."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bathyscope.calibration.sizes import Size, same_aspect
from bathyscope.frames import FrameSet, Picture
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.sources.source import Source
from bathyscope_common.errors import InputError

_MAX_OFF_CENTRE = 0.15  # of the principal point, as a share of a part; a wrong count of parts puts it further out


def parts_across(source: Source, rig: Rig) -> int:
    """How many of the rig's pictures fit across one of the footage's."""
    size = source.sizes[0]
    if source.cameras > 1 or size is None:
        return 1
    fitting = (n for n in (1, 2, 3) if size[0] % n == 0 and _fits(rig.cameras[0], (size[0] // n, size[1])))
    return next(fitting, 1)


def split(source: Source, parts: int, keep: int) -> Source:
    """The first `keep` of the cameras in a source of one."""
    if source.cameras > 1 or source.sizes[0] is None or source.sizes[0][0] % parts:
        raise InputError(f"the footage is not one video or folder whose width divides into {parts} cameras")
    width, height = source.sizes[0]

    def read() -> Iterator[FrameSet]:
        for frame in source:
            whole = frame.pictures[0]
            cut = _cut(whole, parts) if whole else []
            faults = (f"{whole.name} is damaged",) if whole and not cut else frame.faults
            yield FrameSet(frame.t_ns, tuple(cut[:keep]) if cut else (None,) * keep, faults)

    names = tuple(f"{name}, part {n + 1} of {parts}" for name in source.names for n in range(keep))
    sizes = ((width // parts, height),) * keep
    return replace(source, read=read, sizes=sizes, kind=f"{source.kind}, side by side", names=names)


def whole_of(name: str) -> tuple[str, int, int] | None:
    """From a part's name: the whole picture's name, which part this is from 0, and of how many."""
    found = re.fullmatch(r"(.*)#([1-3])of([23])", name, re.DOTALL)
    return (found[1], int(found[2]) - 1, int(found[3])) if found and found[2] <= found[3] else None


def part_of(whole: Picture, number: int, parts: int) -> Picture | None:
    return next(iter(_cut(whole, parts)[number:]), None)


def _cut(whole: Picture, parts: int) -> list[Picture]:
    image = whole.colour() if isinstance(whole.content, bytes) else whole.content
    if image is None:
        return []
    return [
        replace(whole, content=np.ascontiguousarray(part), name=f"{whole.name}#{n}of{parts}")
        for n, part in enumerate(np.array_split(image, parts, axis=1), 1)
    ]


def _fits(camera: Camera, size: Size) -> bool:
    if camera.width is not None:
        return same_aspect(camera.size, size)
    # With no size to go by: the lens is centred on one part.
    return max(abs(camera.cx / size[0] - 0.5), abs(camera.cy / size[1] - 0.5)) < _MAX_OFF_CENTRE
