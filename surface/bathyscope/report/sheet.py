"""A sheet with a map on it: heading, frame, scale bar, north arrow, legend and labels."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.survey.plan.drawing import fill, stroke
from bathyscope.survey.plan.palette import WHITE, bgr
from bathyscope.survey.plan.raster import Window, round_length, touching
from bathyscope.survey.units import format_length

# OpenCV 5 draws text in a real typeface; 4 has only strokes, and only ASCII.
UNICODE = hasattr(cv2, "FontFace")
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_MARGIN, _HEAD, _FOOT = 28, 92, 64
MIN_WIDTH = 1060 if UNICODE else 1200  # before the zoom; the longest legend fits

Box = tuple[int, int, int, int]  # left, top, right, bottom


@dataclass(frozen=True)
class Theme:
    paper: str
    ground: str
    grid: str
    ink: str
    faint: str


LIGHT = Theme(paper="#ffffff", ground="#f2f5f8", grid="#dfe5ec", ink="#10263b", faint="#566779")
DARK = Theme(paper="#0a141e", ground="#101e2b", grid="#1a2c3d", ink="#f2f5f8", faint="#9fb0c0")


class MapSheet:
    """Lettering and margins grow with a large map, so that they can be read when all of it is on a screen."""

    def __init__(self, window: Window, theme: Theme, title: str, subtitle: str) -> None:
        self.window, self.theme = window, theme
        self._zoom = zoom_for(window.width, window.height)
        self._margin, self._head = self._px(_MARGIN), self._px(_HEAD)
        self._right, self._bottom = self._margin + window.width, self._head + window.height + self._px(_FOOT)
        self.sheet = np.empty((self._bottom, self._right + self._margin, 3), np.uint8)
        _box(self.sheet, (0, 0, self._right + self._margin, self._bottom), theme.paper)
        self.map = self.sheet[self._head : self._head + window.height, self._margin : self._right]
        _box(self.map, (0, 0, window.width, window.height), theme.ground)
        self._write(self.sheet, title, (self._margin, self._px(44)), 0.95, theme.ink, bold=True)
        self._write(self.sheet, subtitle, (self._margin, self._px(74)), 0.6, theme.faint)
        self._step = round_length(self._px(110) * window.pixel_m, (1, 2, 5))
        self._labels: list[Box] = []
        self._rule_grid()

    def scale_bar(self, metric: bool) -> None:
        """As long as a square of the grid."""
        left, top = self._right - round(self._step / self.window.pixel_m), self._bottom - self._px(24)
        middle, bottom = (left + self._right) // 2, top + self._px(7)
        _box(self.sheet, (left, top, self._right, bottom), self.theme.ink)
        _box(self.sheet, (middle, top + 1, self._right - 1, bottom - 1), self.theme.paper)
        text = format_length(self._step, metric)
        self._write(self.sheet, text, (middle - self._width(text, 0.55) // 2, top - self._px(9)), 0.55, self.theme.ink)

    def compass(self, direction: Array, text: str) -> None:
        x, y, along = self._right - self._px(18), self._head // 2, direction * (1, -1) * self._px(20)
        across = np.array([-along[1], along[0]]) * 0.5
        fill(self.sheet, np.add((x, y), [along, across - along, -0.5 * along, -across - along]), self.theme.ink)
        self._write(self.sheet, text, (x - self._px(24) - self._width(text, 0.6), y), 0.6, self.theme.ink)

    def legend(self, swatches: list[tuple[str, str]], lines: Sequence[tuple[str, str]] = ()) -> None:
        left, middle = self._margin, self._bottom - self._px(30)
        for n, (text, colour) in enumerate([*swatches, *lines]):
            half = self._px(8 if n < len(swatches) else 1)
            _box(self.sheet, (left, middle - half, left + self._px(16), middle + half), colour)
            self._write(self.sheet, text, (left + self._px(22), middle + self._px(5)), 0.5, self.theme.ink)
            left += self._px(36) + self._width(text, 0.5)

    def shade(self, mask: Array, colour: str) -> None:
        paint = np.empty_like(self.map)
        _box(paint, (0, 0, self.window.width, self.window.height), colour)
        cv2.copyTo(paint, mask, self.map)

    def line(self, lines_xy: Iterable[Array], colour: str, closed: bool = False) -> None:
        stroke(self.map, map(self.window.pixels, lines_xy), colour, self._px(2), closed)

    def dot(self, xy: Array, colour: str, rim: str) -> None:
        centre = np.rint(self.window.pixels(xy)).astype(int).tolist()
        cv2.circle(self.map, centre, self._px(7), bgr(rim), cv2.FILLED, cv2.LINE_AA)
        cv2.circle(self.map, centre, self._px(5), bgr(colour), cv2.FILLED, cv2.LINE_AA)

    def label(self, xy: Array, text: str, colour: str, beside: bool = True) -> None:
        """White on a tab, in the first nearby place where it hides no other; left out if there is none."""
        x, y = np.rint(self.window.pixels(xy)).astype(int).tolist()
        wide, high, clear = self._width(text, 0.52) // 2 + self._px(7), self._px(11), self._px(12)
        around = [(wide + clear, 0), (-wide - clear, 0), (0, -high - clear), (0, high + clear)]
        for across, down in around if beside else [(0, 0), *around]:
            box = left, top, right, bottom = x + across - wide, y + down - high, x + across + wide, y + down + high
            inside = left >= 0 and top >= 0 and right < self.window.width and bottom < self.window.height
            if inside and not len(touching(np.reshape(self._labels, (-1, 4)), box)):
                self._labels.append(box)
                _box(self.map, box, colour)
                self._write(self.map, text, (left + self._px(7), bottom - self._px(6)), 0.52, WHITE)
                return

    def png(self) -> bytes:
        return cv2.imencode(".png", self.sheet)[1].tobytes()

    def _rule_grid(self) -> None:
        for at, lines in zip(self.window.centres(), (self.map.swapaxes(0, 1), self.map), strict=True):
            lines[np.flatnonzero(np.diff(at // self._step))] = bgr(self.theme.grid)

    def _px(self, length: float) -> int:
        return round(length * self._zoom)

    def _width(self, text: str, size: float) -> int:
        return int(cv2.getTextSize(_printable(text), _FONT, size * self._zoom, 1)[0][0])

    def _write(self, on: Array, text: str, at: tuple[int, int], size: float, colour: str, bold: bool = False) -> None:
        cv2.putText(on, _printable(text), at, _FONT, size * self._zoom, bgr(colour), 2 if bold else 1, cv2.LINE_AA)


def zoom_for(width: int, height: int) -> float:
    return max(1.0, width / 1400, height / 1200)


def _box(picture: Array, box: Box, colour: str) -> None:
    cv2.rectangle(picture, box[:2], box[2:], bgr(colour), cv2.FILLED)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() and (UNICODE or letter.isascii()) else "?" for letter in text)
