"""The colour mosaic: photographs draped over the ground's relief, each place taken from the one that saw it best."""

from collections.abc import Sequence

import cv2
import numpy as np

from bathyscope.frames import Picture
from bathyscope.geometry.arrays import Array
from bathyscope.survey.footprint import Footprint
from bathyscope.survey.photo import PHOTO_PIXELS
from bathyscope.survey.raster import Raster, Window

_KNOTS = 40  # along each side of a footprint; between them the lens and the relief are taken as linear
_SEAM = 12  # the power of a photograph's merit that is its weight: higher makes narrower seams and fewer ghosts
_BLOCK = 1536  # pixels a side that are blended at once


class Blend:
    """Weighted sums over one window, to which photographs can go on being added."""

    def __init__(self, window: Window) -> None:
        self.window = window
        self.stamps: list[int] = []
        self._sums = np.zeros((*window.shape, 4), np.float32)

    def add(self, footprint: Footprint) -> None:
        self.stamps.append(footprint.stamp)
        part = self.window.overlap(Window.around(footprint.bounds, self.window.pixel_m))
        if part is None or (photo := _decode(footprint, part.pixel_m)) is None:
            return
        lookup, merit = _lookup(footprint, part, photo.shape[1::-1])
        draped = cv2.remap(photo, lookup, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
        # Ground that is in doubt, or blurred, shows only where there is nothing else.
        rank = (1.0 if footprint.sure else 1e-14) * (1.0 if footprint.view.usable else 1e-6)
        weight = cv2.cvtColor(cv2.pow(merit, _SEAM) * np.float32(1e12 * rank), cv2.COLOR_GRAY2BGRA)
        weight[..., 3] = weight[..., 0]
        sums = self._sums[self.window.slices(part)]
        cv2.accumulateProduct(draped.astype(np.float32), weight, sums, part.fill(footprint.polygons()))

    def picture(self) -> Array:
        total = cv2.max(cv2.extractChannel(self._sums, 3), 1e-30)  # type: ignore[call-overload]
        return cv2.divide(self._sums, cv2.merge([total] * 4), scale=255, dtype=cv2.CV_8U)


def render(window: Window, footprints: Sequence[Footprint]) -> Raster:
    """The mosaic over a window of any size, a block at a time."""
    pixels = np.zeros((*window.shape, 4), np.uint8)
    for row in range(0, window.height, _BLOCK):
        for column in range(0, window.width, _BLOCK):
            width, height = min(_BLOCK, window.width - column), min(_BLOCK, window.height - row)
            blend = Blend(Window(window.pixel_m, window.column + column, window.row + row, width, height))
            for footprint in footprints:
                blend.add(footprint)
            pixels[window.slices(blend.window)] = blend.picture()
    return Raster(window, pixels)


def _decode(footprint: Footprint, pixel_m: float) -> Array | None:
    """The photograph in BGRA, no finer than is needed."""
    spare = np.sqrt(PHOTO_PIXELS / 2) * pixel_m / footprint.span
    photo = Picture(0, footprint.view.photo or b"").colour(next((r for r in (8, 4, 2) if spare >= r), 1))
    if photo is None:
        return None
    if not footprint.sure:
        return cv2.cvtColor(cv2.cvtColor(photo, cv2.COLOR_BGR2GRAY) // 2 + 100, cv2.COLOR_GRAY2BGRA)
    return cv2.cvtColor(photo, cv2.COLOR_BGR2BGRA)


def _lookup(footprint: Footprint, part: Window, photo_size: tuple[int, ...]) -> tuple[Array, Array]:
    """For each pixel of a part of the map: where it is in the photograph, and how well that shows it."""
    x0, y0, x1, y1 = footprint.bounds + 1e-3 * footprint.span * np.array([-1, -1, 1, 1])
    points = footprint.in_camera(np.linspace(x0, x1, _KNOTS), np.linspace(y0, y1, _KNOTS))
    shares = footprint.lens.shares(points)
    central = np.clip(4 * shares * (1 - shares), 0, 1).prod(-1) ** 0.5
    fine = np.clip(200 * part.pixel_m / np.maximum(points[..., 2], 1e-9), 0.2, 5) ** 0.5
    knots = np.dstack([shares * photo_size - 0.5, (0.25 + central) * fine]).astype(np.float32)

    per_x, per_y = (_KNOTS - 1) / (x1 - x0), (_KNOTS - 1) / (y1 - y0)
    left, top = part.xy(np.zeros(2))
    knot_from_pixel = np.array(
        [[per_x * part.pixel_m, 0, per_x * (left - x0)], [0, -per_y * part.pixel_m, per_y * (top - y0)]]
    )
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    u, v, merit = cv2.split(
        cv2.warpAffine(knots, knot_from_pixel, (part.width, part.height), flags=flags, borderMode=cv2.BORDER_REPLICATE)
    )
    return cv2.merge([u, v]), merit
