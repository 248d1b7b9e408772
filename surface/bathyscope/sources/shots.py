"""From each camera's exposures, not yet read, to frame sets. Folders, videos and bags all end here."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from bathyscope.calibration.sizes import Size, same_aspect
from bathyscope.frames import FrameSet, Picture
from bathyscope.geometry.arrays import Array
from bathyscope.sources.pictures import UnreadableError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LazyShot:
    """One camera's exposure, whose picture is read only when it is needed."""

    t_ns: int
    name: str
    load: Callable[[], tuple[bytes | Array, Size]]  # or raises UnreadableError


Row = Sequence[LazyShot | None]  # one trigger's, camera by camera


def frame_sets(rows: Iterable[Row], sizes: Sequence[Size | None], rate_hz: float | None) -> Iterator[FrameSet]:
    """Read the pictures. One that cannot be used becomes None and a fault. A rate overrules the shots' own times."""
    previous_ns, warned = None, False
    for number, row in enumerate(rows):
        t_ns = round(number * 1e9 / rate_hz) if rate_hz else next(shot.t_ns for shot in row if shot)
        if previous_ns is not None and t_ns <= previous_ns:
            if not warned:
                name = next(shot.name for shot in row if shot)
                log.warning(
                    "time stands still or runs back at %s: such frames are left out, unless --rate is given", name
                )
            warned = True
            continue
        previous_ns = t_ns
        pictures: list[Picture | None] = [None] * len(row)
        faults = []
        for camera, (shot, size) in enumerate(zip(row, sizes, strict=True)):
            if shot is None:
                faults.append(f"camera {camera + 1} has no picture to go with {next(s.name for s in row if s)}")
                continue
            try:
                pictures[camera] = Picture(t_ns if rate_hz else shot.t_ns, _content(shot, size), shot.name)
            except UnreadableError as error:
                faults.append(f"{shot.name} {error}")
        yield FrameSet(t_ns, tuple(pictures), tuple(faults))


def _content(shot: LazyShot, usual: Size | None) -> bytes | Array:
    content, size = shot.load()
    if usual and not same_aspect(size, usual):
        raise UnreadableError(f"is {size[0]} x {size[1]}, and the camera's others are {usual[0]} x {usual[1]}")
    return content


def pairing_window_ns(times_ns: Sequence[int]) -> int:
    """How far apart two cameras' pictures of one trigger may be: half of a short interval between triggers."""
    intervals = sorted(later - earlier for earlier, later in pairwise(times_ns) if later > earlier)
    first_decile_ns = intervals[len(intervals) // 10] if intervals else 10**9  # with no times, 1 Hz
    return first_decile_ns // 2


def pair_by_time(cameras: Sequence[Iterable[LazyShot]], window_ns: int) -> Iterator[Row]:
    """Streams in order of time, merged with two shots of each in hand. A shot with no partner stands alone."""
    streams = [iter(camera) for camera in cameras]
    queues = [deque(islice(stream, 2)) for stream in streams]
    while any(queues):
        first, *later = min((queue for queue in queues if queue), key=lambda queue: queue[0].t_ns)
        # A shot that is nearer to the leading camera's next one waits for that.
        reach_ns = min([window_ns, *(max(shot.t_ns - first.t_ns, 0) // 2 for shot in later)])
        yield [queue.popleft() if queue and queue[0].t_ns <= first.t_ns + reach_ns else None for queue in queues]
        for queue, stream in zip(queues, streams, strict=True):
            queue.extend(islice(stream, 2 - len(queue)))
