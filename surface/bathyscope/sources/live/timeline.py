"""One clock for frames that were stored on several Pis, over several boots, with no surface to hear them."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from bathyscope_common.store import Entry
from bathyscope_common.wire import FrameInfo

log = logging.getLogger(__name__)

Knot = tuple[int, int]  # a time on one boot's clock, and the offset to the common clock then


def common_offsets(cameras: Sequence[Sequence[Entry]], recorded: Iterable[Entry] = ()) -> list[list[int]]:
    """For each entry of each camera, in stored order, roughly what to add to its times to get the common clock.

    A boot is tied to that clock by what the surface `recorded` of it; failing that, by what the Pis heard of
    the lead's clock; and only failing that, by its own wall clock, which may be days out or have stepped.
    """
    boots: dict[int, list[FrameInfo]] = defaultdict(list)
    for entry in (entry for entries in cameras for entry in entries):
        boots[entry.info.boot].append(entry.info)
    knots: dict[int, list[Knot]] = defaultdict(list)
    for entry in recorded:
        if entry.offset_ns is not None:
            knots[entry.info.boot].append((entry.info.t_ns, entry.offset_ns))
    knots = dict(knots)
    _spread(boots, knots)
    for position, entries in enumerate(cameras):
        end_ns = None
        for boot in dict.fromkeys(entry.info.boot for entry in entries):
            first, last = boots[boot][0], boots[boot][-1]
            if boot not in knots:
                if position and last.lead_boot is None:
                    log.warning("camera %d never heard the lead, so its frames are paired by wall clock", position + 1)
                offset_ns = last.wall_ns - last.t_ns  # the last, because chrony sets the clock soon after a boot
                if end_ns is not None:  # a Pi has no battery: after a power cut its clock resumes in the past
                    offset_ns = max(offset_ns, end_ns + 10**9 - first.t_ns)
                knots[boot] = [(last.t_ns, offset_ns)]
                _spread(boots, knots)
            end_ns = last.t_ns + _at(knots[boot], [last.t_ns])[0]
    offsets = {boot: iter(_at(knots[boot], [info.t_ns for info in infos])) for boot, infos in boots.items()}
    return [[next(offsets[entry.info.boot]) for entry in entries] for entries in cameras]


def _spread(boots: dict[int, list[FrameInfo]], knots: dict[int, list[Knot]]) -> None:
    """Tie every boot that heard, or was heard by, one that is tied already."""
    links: dict[tuple[int, int], list[Knot]] = defaultdict(list)  # to get from the first boot's clock to the second's
    for boot, infos in boots.items():
        for info in infos:
            if info.lead_boot not in (None, boot):
                assert info.lead_boot is not None
                links[boot, info.lead_boot].append((info.t_ns, info.lead_offset_ns))
                links[info.lead_boot, boot].append((info.t_ns + info.lead_offset_ns, -info.lead_offset_ns))
    while pair := next(((new, tied) for new, tied in links if tied in knots and new not in knots), None):
        new, tied = pair
        onward = _at(knots[tied], [t_ns + offset_ns for t_ns, offset_ns in links[pair]])
        knots[new] = [(t_ns, offset_ns + more) for (t_ns, offset_ns), more in zip(links[pair], onward, strict=True)]


def _at(knots: list[Knot], times_ns: list[int]) -> list[int]:
    when, offsets = np.array(sorted(knots), np.int64).T
    base = int(offsets[0])  # a float cannot hold a date in nanoseconds
    return [base + round(rest) for rest in np.interp(times_ns, when, offsets - base).tolist()]
