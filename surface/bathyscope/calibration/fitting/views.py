"""From footage or a live rig to a modest number of different views of the board."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bathyscope.calibration.fitting.boards import Board, Detection
from bathyscope.calibration.sizes import Size
from bathyscope.frames import FrameSet, Picture
from bathyscope.geometry.arrays import Array

log = logging.getLogger(__name__)

View = list[Detection | None]  # one trigger's, camera by camera

GRID = (8, 6)  # cells across and down, in which coverage is counted


class ViewSelectionOptions(NamedTuple):
    """Shifts are of the board's outline, as shares of the picture's width."""

    min_new_shift: float = 0.03  # from every earlier live view; a nearer one adds nothing
    max_still_shift: float = 0.003  # from the frame before; a board that moves more is blurred and sheared
    patience_frames: int = 20  # live frames with no board, after which to say so


OPTIONS = ViewSelectionOptions()


@dataclass
class ViewCollector:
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
        return [self._detect(camera, picture) for camera, picture in enumerate(frame.pictures)]

    def _detect(self, camera: int, picture: Picture | None) -> Detection | None:
        if picture is None or (grey := picture.grey()) is None:
            return None
        detection = self.board.find(grey, picture.name)
        if detection is None:
            return None
        # A live stream may change size. The first that shows the board stands.
        height, width = grey.shape
        scale = self.sizes.setdefault(camera, (width, height))[0] / width
        return replace(detection, pixels=scale * (detection.pixels + 0.5) - 0.5)

    def held_still(self, frames: Iterable[FrameSet]) -> Iterator[View]:
        """Live views in which the board is steady, and somewhere new."""
        taken: list[Array] = []
        previous, unseen = None, 0
        for view in map(self.view, frames):
            if not any(view):
                previous = None
                unseen += 1
                if unseen == OPTIONS.patience_frames:
                    log.warning("no camera sees the board; check the light, the focus and --board")
                continue
            outline, unseen = self._outline(view), 0
            is_still = previous is not None and np.abs(outline - previous).max() < OPTIONS.max_still_shift
            if is_still and all(np.abs(outline - earlier).max() > OPTIONS.min_new_shift for earlier in taken):
                taken.append(outline)
                yield view
            previous = outline

    def most_different(self, views: Sequence[View], count: int) -> list[View]:
        """By farthest-point sampling: a video lingers, and a hundred views of one place would outvote the rest."""
        outlines = np.array([self._outline(view) for view in views])
        distance = np.full(len(views), np.inf)
        chosen: list[int] = []
        while len(chosen) < count and distance.max(initial=0) > OPTIONS.max_still_shift:
            chosen.append(int(distance.argmax()))
            distance = np.minimum(distance, np.abs(outlines - outlines[chosen[-1]]).max(1))
        return [views[number] for number in sorted(chosen)]

    def _outline(self, view: View) -> Array:
        """How far the board reaches in eight directions in each picture, whichever way its corners are numbered."""
        angles = np.arange(8) * np.pi / 4
        directions = np.stack([np.cos(angles), np.sin(angles)])
        reaches = [
            (detection.pixels @ directions).max(0) / self.sizes[camera][0] if detection else np.zeros(8)
            for camera, detection in enumerate(view)
        ]
        return np.concatenate(reaches)


def views_per_cell(detections: Iterable[Detection | None], size: Size) -> Array:
    """(down, across): in how many pictures a corner of the board fell in each cell."""
    counts = np.zeros(GRID[::-1], int)
    for detection in filter(None, detections):
        column, row = np.clip((detection.pixels + 0.5) / size * GRID, 0, np.array(GRID) - 1).astype(int).T
        counts[row, column] += 1  # once for each cell, however many corners it has
    return counts
