"""Frames from Pis with unrelated clocks, gathered into sets by when they were exposed.

Each frame comes with a rough offset to a common clock, which tells one trigger from the next. Within a set the
shared edge, stamped by each Pi's kernel, then relates the clocks to microseconds. No counter is ever trusted:
one missed edge would shift it for good.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import NamedTuple

from bathyscope.frames import FrameSet, PassedOverPicture, PassedOverSet, Picture
from bathyscope_common.photo_quality import PhotoQuality
from bathyscope_common.wire import SENSOR_PERIOD_NS, FrameInfo

SAME_TRIGGER_NS = SENSOR_PERIOD_NS // 2  # exposures this close are of one trigger: no sensor makes two in that time


class PairingOptions(NamedTuple):
    edge_memory_ns: int = 10 * 10**9  # how long two clocks' measured offset stands in for a missed edge; they drift
    patience_ns: int = 400_000_000  # how long a live set waits for a camera that is alive
    dead_after_sets: int = 2  # a camera that has missed this many in a row no longer delays the others
    set_gap_periods: float = 1.5  # of the sensor; after such a gap in stored shots, no more can join an open set


OPTIONS = PairingOptions()


@dataclass(frozen=True)
class StampedShot:
    """One camera's exposure, with the times that its Pi gave it."""

    position: int  # of its camera in the rig
    info: FrameInfo
    offset_ns: int  # roughly, the common clock minus its Pi's
    name: str  # the path of its JPEG, if it is kept
    jpeg: bytes = b""  # if it is at hand

    @property
    def t_ns(self) -> int:
        return self.info.t_ns + self.offset_ns

    def shares_trigger(self, other: "StampedShot") -> bool:
        if abs(self.t_ns - other.t_ns) < SAME_TRIGGER_NS:
            return True
        if self.info.edge_ns is None or other.info.edge_ns is None:
            return False
        return abs(self.info.edge_ns + self.offset_ns - other.info.edge_ns - other.offset_ns) < SAME_TRIGGER_NS


@dataclass(frozen=True)
class ShotSet:
    """One trigger's shots, camera by camera."""

    shots: tuple[StampedShot | None, ...]
    times_ns: tuple[int | None, ...]  # of each exposure, on the common clock, by way of the shared edge
    faults: tuple[str, ...]

    @property
    def t_ns(self) -> int:
        return next(t_ns for t_ns in self.times_ns if t_ns is not None)

    def frame_set(self, read: Callable[[StampedShot], bytes | None] = lambda shot: shot.jpeg) -> FrameSet:
        pictures: list[Picture | None] = []
        faults = list(self.faults)
        for shot, t_ns in zip(self.shots, self.times_ns, strict=True):
            if shot is None or t_ns is None:
                pictures.append(None)
            elif jpeg := read(shot):
                quality = PhotoQuality.from_hex(shot.info.photo_quality)
                pictures.append(Picture(t_ns, jpeg, shot.name, shot.info.exposure_us, shot.info.gain, quality))
            else:
                pictures.append(None)
                faults.append(f"{shot.name} is missing or damaged")
        kept = any(shot.info.take for shot in self.shots if shot)
        return FrameSet(self.t_ns, tuple(pictures), tuple(faults), kept)

    def passed_over(self) -> PassedOverSet:
        pictures = (
            None
            if shot is None or t_ns is None
            else PassedOverPicture(shot.name, bool(shot.info.take), PhotoQuality.from_hex(shot.info.photo_quality))
            for shot, t_ns in zip(self.shots, self.times_ns, strict=True)
        )
        return PassedOverSet(self.t_ns, tuple(pictures))


@dataclass
class _OpenSet:
    opened_ns: int
    shots: dict[int, StampedShot] = field(default_factory=dict)

    @property
    def t_ns(self) -> int:
        return min(shot.t_ns for shot in self.shots.values())


class Pairer:
    """Takes shots in any order, and gives sets in order of time. It has no clock of its own."""

    def __init__(self, names: Sequence[str], max_skew_ms: float) -> None:
        self._names, self._max_skew_ms = names, max_skew_ms
        self._open: list[_OpenSet] = []
        self._given_ns: int | None = None
        self._absences = [0] * len(names)  # sets in a row that each camera has missed
        self._edges: dict[
            tuple[int, int], tuple[StampedShot, StampedShot]
        ] = {}  # the latest that two cameras both stamped

    def add(self, shot: StampedShot, now_ns: int) -> None:
        self._absences[shot.position] = 0
        if self._given_ns is not None and shot.t_ns < self._given_ns + SAME_TRIGGER_NS:
            return  # its set has gone without it
        for open_set in self._open:
            if any(shot.shares_trigger(other) for other in open_set.shots.values()):
                open_set.shots.setdefault(shot.position, shot)
                return
        self._open.append(_OpenSet(now_ns, {shot.position: shot}))
        self._open.sort(key=lambda open_set: open_set.t_ns)

    def ready(self, now_ns: int) -> list[ShotSet]:
        """The sets that are whole, or have waited long enough. None waits for a camera that seems dead."""
        sets = []
        while self._open:
            first = self._open[0]
            alive = [position for position, missed in enumerate(self._absences) if missed < OPTIONS.dead_after_sets]
            awaited = [position for position in alive if position not in first.shots]
            if awaited and now_ns - first.opened_ns < OPTIONS.patience_ns:
                break
            shot_set = self._close(self._open.pop(0).shots)
            if self._given_ns is None or shot_set.t_ns > self._given_ns:
                self._given_ns = shot_set.t_ns
                sets.append(shot_set)
            for position in awaited:
                self._absences[position] += 1
        return sets

    def _close(self, shots: dict[int, StampedShot]) -> ShotSet:
        for a, b in permutations(shots.values(), 2):
            if a.info.edge_ns is not None and b.info.edge_ns is not None:
                self._edges[a.position, b.position] = a, b
        first = shots[min(shots)]
        times = {position: first.t_ns + self._skew_ns(first, shot) for position, shot in sorted(shots.items())}
        limit_ns = self._max_skew_ms * 1e6
        # The reference is the time that most cameras agree with: of three, the odd one out may be the first.
        centre_ns = max(times.values(), key=lambda t_ns: sum(abs(t_ns - each) <= limit_ns for each in times.values()))
        faults = []
        for position, name in enumerate(self._names):
            if position not in times:
                faults.append(f"no picture from {name}")
            elif abs(times[position] - centre_ns) > limit_ns:
                skew_ms = (times.pop(position) - centre_ns) / 1e6
                faults.append(f"{name} is {skew_ms:+.1f} ms out of step, over the limit of {self._max_skew_ms:g} ms")
        positions = range(len(self._names))
        return ShotSet(tuple(map(shots.get, positions)), tuple(map(times.get, positions)), tuple(faults))

    def _skew_ns(self, first: StampedShot, shot: StampedShot) -> int:
        """How long after `first` the shot was exposed: each is timed from an edge that both Pis stamped."""
        at_edge = self._edges.get((first.position, shot.position), (first, shot))
        a, b = at_edge[0].info, at_edge[1].info
        same_clocks = (a.boot, b.boot) == (first.info.boot, shot.info.boot)
        is_recent = first.info.t_ns - a.t_ns < OPTIONS.edge_memory_ns
        if same_clocks and is_recent and a.edge_ns is not None and b.edge_ns is not None:
            return (shot.info.t_ns - b.edge_ns) - (first.info.t_ns - a.edge_ns)
        return shot.t_ns - first.t_ns  # only as good as the rough offsets


def pair_all(shots: Sequence[StampedShot], names: Sequence[str], max_skew_ms: float) -> list[ShotSet]:
    """The sets of shots that are all at hand."""
    # Every shot is added at time zero, so asking at the end of the patience closes all the open sets.
    pairer, sets = Pairer(names, max_skew_ms), []
    latest_ns = None
    for shot in sorted(shots, key=lambda shot: shot.t_ns):
        if latest_ns is not None and shot.t_ns - latest_ns > OPTIONS.set_gap_periods * SENSOR_PERIOD_NS:
            sets += pairer.ready(OPTIONS.patience_ns)
        pairer.add(shot, 0)
        latest_ns = shot.t_ns
    return sets + pairer.ready(OPTIONS.patience_ns)
