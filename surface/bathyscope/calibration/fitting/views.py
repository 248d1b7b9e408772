"""From footage or a live rig to a modest number of different views of the board."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bathyscope.calibration.fitting.boards import Board, Sighting
from bathyscope.calibration.sizes import Size
from bathyscope.frames import FrameSet
from bathyscope.geometry.arrays import Array

log = logging.getLogger(__name__)

View = list[Sighting | None]  # one trigger's, camera by camera

GRID = (8, 6)  # cells across and down, in which coverage is counted
_DIFFERENT = 0.03  # of the picture's width, by which a live view must differ from all the earlier ones
_PATIENCE = 20  # live frames with no board, after which to say so
_STILL = 0.003  # and by which it may differ from the frame before


@dataclass
class Spotter:
    """Looks for the board in frame after frame, and learns each camera's size on the way."""

    board: Board
    sizes: dict[int, Size] = field(default_factory=dict)
    looked_at: int = 0
    _faults: tuple[str, ...] = ()

    def view(self, frame: FrameSet) -> View:
        self.looked_at += 1
        for fault in frame.faults:
            if fault not in self._faults:  # a live camera that is dead says the same in every frame
                log.warning(fault)
        self._faults = frame.faults
        view: View = []
        for camera, picture in enumerate(frame.pictures):
            grey = picture.grey() if picture else None
            sighting = None if picture is None or grey is None else self.board.find(grey, picture.name)
            if sighting and grey is not None:  # a live stream may change size; the first that shows the board stands
                scale = self.sizes.setdefault(camera, (grey.shape[1], grey.shape[0]))[0] / grey.shape[1]
                sighting = replace(sighting, pixels=scale * (sighting.pixels + 0.5) - 0.5)
            view.append(sighting)
        return view

    def held_still(self, frames: Iterable[FrameSet]) -> Iterator[View]:
        """Live views in which the board is steady, and somewhere new."""
        taken: list[Array] = []
        before, unseen = None, 0
        for view in map(self.view, frames):
            now = self._outline(view) if any(view) else None
            unseen = 0 if any(view) else unseen + 1
            if unseen == _PATIENCE:
                log.warning("no camera sees the board; check the light, the focus and --board")
            steady = now is not None and before is not None and np.abs(now - before).max() < _STILL
            if now is not None and steady and all(np.abs(now - earlier).max() > _DIFFERENT for earlier in taken):
                taken.append(now)
                yield view
            before = now

    def most_different(self, views: Sequence[View], count: int) -> list[View]:
        """In their own order. A video lingers, and a hundred views of one place would outvote the rest."""
        outlines = np.array([self._outline(view) for view in views])
        distance = np.full(len(views), np.inf)
        chosen: list[int] = []
        while len(chosen) < count and distance.max(initial=0) > _STILL:
            chosen.append(int(distance.argmax()))
            distance = np.minimum(distance, np.abs(outlines - outlines[chosen[-1]]).max(1))
        return [views[number] for number in sorted(chosen)]

    def _outline(self, view: View) -> Array:
        """How far the board reaches in eight directions in each picture, whichever way its corners are numbered."""
        angles = np.arange(8) * np.pi / 4
        directions = np.stack([np.cos(angles), np.sin(angles)])
        reaches = [
            (sighting.pixels @ directions).max(0) / self.sizes[camera][0] if sighting else np.zeros(8)
            for camera, sighting in enumerate(view)
        ]
        return np.concatenate(reaches)


def views_per_cell(sightings: Iterable[Sighting | None], size: Size) -> Array:
    """(down, across): in how many pictures a corner of the board fell in each cell."""
    counts = np.zeros(GRID[::-1], int)
    for sighting in filter(None, sightings):
        column, row = np.clip((sighting.pixels + 0.5) / size * GRID, 0, np.array(GRID) - 1).astype(int).T
        counts[row, column] += 1  # once for each cell, however many corners it has
    return counts
