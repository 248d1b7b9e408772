"""One clock for frames that were stored on several Pis, over several boots, perhaps with no surface to hear them.

Each boot of each Pi is a clock of its own. Its offset to the common clock is piecewise linear in time, through knots.

1. The boots form a graph, with a link wherever one Pi heard the lead's clock. As in NTP's clock filter, the message
   with the least delay gives a link's offset.
2. Boots are anchored by the surface's recording, or failing that by their wall clock, and offsets are propagated from
   them along the links.
3. Where a Pi heard nothing new, the trigger edges that it shares with the lead track the drift between the two.
"""

import logging
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bathyscope.sources.live.pairing import SAME_TRIGGER_NS
from bathyscope_common.store import Entry
from bathyscope_common.wire import FrameInfo

log = logging.getLogger(__name__)

Knot = tuple[int, int]  # a time on one clock, and what to add to it then to get another


class TimelineOptions(NamedTuple):
    filter_window_ns: int = 10 * 10**9  # long enough to hold a prompt message, and too short for much drift
    min_reboot_ns: int = 10**9  # put between two boots whose wall clocks overlap, so that time still runs forward


OPTIONS = TimelineOptions()


def common_offsets(cameras: Sequence[Sequence[Entry]], recorded: Iterable[Entry] = ()) -> list[list[int]]:
    """For each entry of each camera, in stored order, roughly what to add to its times to get the common clock.

    That clock is the surface's where it `recorded` the lead, and otherwise starts from the lead's wall clock.
    The other Pis are anchored by what they heard of the lead, since their wall clocks may be out, or have stepped.
    """
    if all(entry.offset_ns is not None for entries in cameras for entry in entries):
        return [[entry.offset_ns or 0 for entry in entries] for entries in cameras]
    frames = [[entry.info for entry in entries] for entries in cameras]
    boots = [_by_boot(infos) for infos in frames]
    clocks = _Clocks(frames, recorded)
    for position, camera in enumerate(boots):
        clocks.anchor_in_order(camera, position)
    for camera in boots[1:]:
        for boot in camera:
            clocks.anchor_to_leads(boot)
    offsets = [[ns for boot, infos in camera.items() for ns in clocks.at(boot, infos)] for camera in boots]
    edges = sorted(
        info.edge_ns + ns for info, ns in zip(frames[0], offsets[0], strict=True) if info.edge_ns is not None
    )
    for position in range(1, len(frames)):
        offsets[position] = list(_follow_edges(frames[position], offsets[position], edges))
    return offsets


def _by_boot(infos: list[FrameInfo]) -> dict[int, list[FrameInfo]]:
    boots = defaultdict(list)
    for info in infos:
        boots[info.boot].append(info)
    return boots


class _Clocks:
    """Each boot of each Pi is a clock, which its knots anchor to the common one."""

    def __init__(self, cameras: list[list[FrameInfo]], recorded: Iterable[Entry]) -> None:
        self._knots: dict[int, list[Knot]] = {}
        self._recorded: dict[int, list[Knot]] = defaultdict(list)
        self._links: dict[tuple[int, int], list[Knot]] = defaultdict(list)  # from the first boot to the second
        for entry in recorded:
            if entry.offset_ns is not None:
                self._recorded[entry.info.boot].append((entry.info.t_ns, entry.offset_ns))
        for infos in cameras:
            for _, alike in groupby(infos, _heard):
                info = next(alike)  # the later frames only repeat what was heard of the lead
                if info.lead_boot is not None and info.lead_boot != info.boot:
                    self._links[info.boot, info.lead_boot].append((info.t_ns, info.lead_offset_ns))
        for (boot, lead), knots in list(self._links.items()):
            self._links[boot, lead] = knots = _least_delayed(knots)
            self._links[lead, boot] = [(t_ns + offset_ns, -offset_ns) for t_ns, offset_ns in knots]

    def anchor_in_order(self, boots: dict[int, list[FrameInfo]], position: int) -> None:
        """One camera's boots: by the recording, else by a link to an anchored boot, else by the wall clock."""
        for boot in boots:
            if self._recorded[boot]:
                self._knots.setdefault(boot, self._recorded[boot])
        self._propagate()
        end_ns = None
        for boot, infos in boots.items():
            first, last = infos[0], infos[-1]
            if boot not in self._knots:
                if position > 0 and last.lead_boot is None:
                    log.warning("camera %d never heard the lead, so its frames are paired by wall clock", position + 1)
                offset_ns = last.wall_ns - last.t_ns  # the last, because chrony sets the clock soon after a boot
                if end_ns is not None:  # a Pi has no battery: after a power cut its clock resumes in the past
                    offset_ns = max(offset_ns, end_ns + OPTIONS.min_reboot_ns - first.t_ns)
                self._knots[boot] = [(last.t_ns, offset_ns)]
                self._propagate()
            end_ns = last.t_ns + self.at(boot, [last])[0]

    def anchor_to_leads(self, boot: int) -> None:
        """Anew, to every boot of the lead that it heard, and not only the first."""
        knots = [knot for link in self._links if link[0] == boot for knot in self._compose(link)]
        self._knots[boot] = knots or self._knots[boot]

    def at(self, boot: int, infos: list[FrameInfo]) -> list[int]:
        return _interpolate(self._knots[boot], [info.t_ns for info in infos])

    def _propagate(self) -> None:
        """Anchor every boot that a chain of links joins to an anchored one."""
        while link := next(((a, b) for a, b in self._links if a not in self._knots and b in self._knots), None):
            self._knots[link[0]] = self._compose(link)

    def _compose(self, link: tuple[int, int]) -> list[Knot]:
        """Knots from the link's first boot to the common clock, by way of its second."""
        knots = self._links[link]
        onward = _interpolate(self._knots[link[1]], [t_ns + offset_ns for t_ns, offset_ns in knots])
        return [(t_ns, offset_ns + more) for (t_ns, offset_ns), more in zip(knots, onward, strict=True)]


def _interpolate(knots: list[Knot], times_ns: list[int]) -> list[int]:
    when, offsets = np.array(sorted(knots), np.int64).T
    base = int(offsets[0])  # a float cannot hold a date in nanoseconds
    return [base + round(rest) for rest in np.interp(times_ns, when, offsets - base).tolist()]


def _heard(info: FrameInfo) -> tuple[int, int | None, int]:
    return info.boot, info.lead_boot, info.lead_offset_ns


def _least_delayed(knots: list[Knot]) -> list[Knot]:
    """Each knot with the largest offset of its window and the two beside it.

    A message's delay only ever makes the lead's clock seem earlier, and an agent's first few may be slow.
    """
    best: dict[int, int] = {}
    for t_ns, offset_ns in knots:
        own = t_ns // OPTIONS.filter_window_ns
        for window in (own - 1, own, own + 1):
            best[window] = max(offset_ns, best.get(window, offset_ns))
    return [(t_ns, best[t_ns // OPTIONS.filter_window_ns]) for t_ns, _ in knots]


def _follow_edges(infos: list[FrameInfo], offsets: list[int], lead_edges_ns: list[int]) -> Iterator[int]:
    """While a Pi hears nothing new of the lead's clock their crystals drift, and only the edges show by how much."""
    for _, stretch in groupby(zip(infos, offsets, strict=True), lambda pair: _heard(pair[0])):
        followed_ns = None
        for info, offset_ns in stretch:
            if info.edge_ns is not None:
                edge_ns = info.edge_ns + (offset_ns if followed_ns is None else followed_ns)
                nearest = bisect_left(lead_edges_ns, edge_ns - SAME_TRIGGER_NS)
                if nearest < len(lead_edges_ns) and lead_edges_ns[nearest] < edge_ns + SAME_TRIGGER_NS:
                    followed_ns = lead_edges_ns[nearest] - info.edge_ns
            yield offset_ns if followed_ns is None else followed_ns
