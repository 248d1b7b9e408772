"""A sheet with a map on it: heading, frame, scale bar, north arrow, legend and labels."""

from dataclasses import dataclass

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.survey.drawing import fill, stroke
from bathyscope.survey.palette import bgr
from bathyscope.survey.raster import Window, round_length

# OpenCV 5 draws text in a real typeface; 4 has only strokes, and only ASCII.
_UNICODE = hasattr(cv2, "FontFace")
_FONT = cv2.FONT_HERSHEY_SIMPLEX
_MARGIN, _HEAD, _FOOT = 28, 92, 64
LEAST_WIDTH = 1000


@dataclass(frozen=True)
class Theme:
    paper: str
    ground: str
    grid: str
    ink: str
    faint: str


LIGHT = Theme(paper="#ffffff", ground="#f2f5f8", grid="#dfe5ec", ink="#10263b", faint="#566779")
DARK = Theme(paper="#0a141e", ground="#101e2b", grid="#1a2c3d", ink="#f2f5f8", faint="#9fb0c0")


def length_text(length: float, metric: bool) -> str:
    if not metric:
        return f"{_figure(length)} unit{'s' * (length != 1)}"
    return f"{_figure(length)} m" if length >= 0.1 or length == 0 else f"{_figure(1000 * length)} mm"


def area_text(area: float, metric: bool, plain: bool = not _UNICODE) -> str:
    unit = "m" if metric else "units"
    return f"{_figure(area)} sq {unit}" if plain else f"{_figure(area)} {unit}²"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 99.5 else f"{value:.3g}" if value >= 1 else f"{value:.2g}"


class Page:
    def __init__(self, window: Window, theme: Theme, title: str, subtitle: str) -> None:
        self.window, self.theme = window, theme
        self.sheet = np.empty((_HEAD + window.height + _FOOT, window.width + 2 * _MARGIN, 3), np.uint8)
        cv2.rectangle(self.sheet, (0, 0), self.sheet.shape[1::-1], bgr(theme.paper), cv2.FILLED)
        self.map = self.sheet[_HEAD : _HEAD + window.height, _MARGIN : _MARGIN + window.width]
        cv2.rectangle(self.map, (0, 0), (window.width, window.height), bgr(theme.ground), cv2.FILLED)
        _write(self.sheet, title, (_MARGIN, 44), 0.95, theme.ink, bold=True)
        _write(self.sheet, subtitle, (_MARGIN, 74), 0.6, theme.faint)
        self._step = round_length(130 * window.pixel_m, (1, 2, 5))
        self._labels: list[tuple[int, int, int, int]] = []
        self._rule_grid()

    def scale_bar(self, metric: bool) -> None:
        """As long as a square of the grid."""
        length = round(self._step / self.window.pixel_m)
        right, top = self.sheet.shape[1] - _MARGIN, self.sheet.shape[0] - 24
        cv2.rectangle(self.sheet, (right - length, top), (right, top + 7), bgr(self.theme.ink), 1)
        cv2.rectangle(
            self.sheet, (right - length, top), (right - length // 2, top + 7), bgr(self.theme.ink), cv2.FILLED
        )
        text = length_text(self._step, metric)
        _write(self.sheet, text, (right - (length + _width(text, 0.55)) // 2, top - 9), 0.55, self.theme.ink)

    def compass(self, direction: Array, text: str) -> None:
        centre, along = np.array([self.sheet.shape[1] - _MARGIN - 24, _HEAD / 2]), direction * (24, -24)
        across = np.array([-along[1], along[0]]) * 0.45
        fill(self.sheet, centre + np.array([along, across - along, -0.5 * along, -across - along]), self.theme.ink)
        _write(self.sheet, text, (int(centre[0]) - 32 - _width(text, 0.6), _HEAD // 2 + 7), 0.6, self.theme.ink)

    def legend(self, swatches: list[tuple[str, str]], track: str | None = None) -> None:
        left, base = _MARGIN, self.sheet.shape[0] - 25
        for text, colour in swatches:
            cv2.rectangle(self.sheet, (left, base - 14), (left + 17, base + 3), bgr(colour), cv2.FILLED)
            _write(self.sheet, text, (left + 24, base), 0.5, self.theme.ink)
            left += 40 + _width(text, 0.5)
        if track:
            stroke(self.sheet, [np.array([[left, base - 5], [left + 17, base - 5]])], track, 2)
            _write(self.sheet, "track", (left + 24, base), 0.5, self.theme.ink)

    def dot(self, xy: Array, colour: str, rim: str, radius: int = 6) -> None:
        centre = np.rint(self.window.pixels(xy)).astype(int).tolist()
        cv2.circle(self.map, centre, radius + 2, bgr(rim), cv2.FILLED, cv2.LINE_AA)
        cv2.circle(self.map, centre, radius, bgr(colour), cv2.FILLED, cv2.LINE_AA)

    def label(self, xy: Array, text: str, colour: str, beside: bool = True) -> None:
        """White on a tab, in the first nearby place where it hides no other; left out if there is none."""
        x, y = np.rint(self.window.pixels(xy)).astype(int).tolist()
        width, height = _width(text, 0.52) + 14, 23
        places = [
            (x + 12, y - height // 2),
            (x - 12 - width, y - height // 2),
            (x - width // 2, y - 34),
            (x - width // 2, y + 12),
        ]
        for left, top in places if beside else [(x - width // 2, y - height // 2), *places]:
            right, bottom = left + width, top + height
            inside = left >= 0 and top >= 0 and right < self.window.width and bottom < self.window.height
            if inside and not any(left < r and right > l and top < b and bottom > t for l, t, r, b in self._labels):  # noqa: E741
                self._labels.append((left, top, right, bottom))
                cv2.rectangle(self.map, (left, top), (right, bottom), bgr(colour), cv2.FILLED)
                _write(self.map, text, (left + 7, bottom - 6), 0.52, "#ffffff")
                return

    def png(self) -> bytes:
        return cv2.imencode(".png", self.sheet)[1].tobytes()

    def _rule_grid(self) -> None:
        x0, y0, x1, y1 = np.array(self.window.bounds) / self._step
        for x in np.arange(np.ceil(x0), x1) * self._step:
            self.map[:, min(int((x - self.window.left_m) / self.window.pixel_m), self.window.width - 1)] = bgr(
                self.theme.grid
            )
        for y in np.arange(np.ceil(y0), y1) * self._step:
            self.map[min(int((self.window.top_m - y) / self.window.pixel_m), self.window.height - 1)] = bgr(
                self.theme.grid
            )


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() and (_UNICODE or letter.isascii()) else "?" for letter in text)


def _width(text: str, size: float) -> int:
    return int(cv2.getTextSize(_printable(text), _FONT, size, 1)[0][0])


def _write(picture: Array, text: str, at: tuple[int, int], size: float, colour: str, bold: bool = False) -> None:
    cv2.putText(picture, _printable(text), at, _FONT, size, bgr(colour), 2 if bold else 1, cv2.LINE_AA)
