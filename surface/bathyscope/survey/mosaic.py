"""The colour mosaic: photographs draped over the ground's relief, each place taken from the one that saw it best."""

import cv2
import numpy as np

from bathyscope.frames import Picture
from bathyscope.geometry.arrays import Array
from bathyscope.survey.footprint import Footprint
from bathyscope.survey.photo import PHOTO_PIXELS
from bathyscope.survey.raster import Window

_KNOTS = 40  # along each side of a footprint; between them the lens and the relief are taken as linear
_SEAM = 12  # the power of a photograph's merit that is its weight: higher makes narrower seams and fewer ghosts
# Ground that is in doubt, or blurred, shows only where there is nothing else. All weights stay within float32.
_WEIGHT, _IF_UNSURE, _IF_POOR = 1e28, 1e-12, 1e-6


class Blend:
    """A weighted mean over one window, to which photographs can go on being added."""

    def __init__(self, window: Window, span: float) -> None:
        self.window, self._span = window, span
        self.stamps: list[int] = []
        self.pixels = np.zeros((*window.shape, 4), np.uint8)
        self._weight = np.zeros(window.shape, np.float32)

    def add(self, footprint: Footprint) -> None:
        self.stamps.append(footprint.stamp)
        part = self.window.overlap(Window.around(footprint.bounds, self.window.pixel_m))
        if part is None or (photo := _decode(footprint, part.pixel_m)) is None:
            return
        u, v, weight = _lookup(footprint, part, photo.shape[1::-1], self._span)
        draped = cv2.remap(photo, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        weight, here = cv2.copyTo(weight, part.fill(footprint.polygons())), self.window.slices(part)
        self.pixels[here] = cv2.blendLinear(self.pixels[here], draped, self._weight[here], weight)
        self._weight[here] += weight


def _decode(footprint: Footprint, pixel_m: float) -> Array | None:
    """The photograph in BGRA, no finer than is needed."""
    spare = np.sqrt(PHOTO_PIXELS / 2) * pixel_m / footprint.span
    photo = Picture(0, footprint.view.photo or b"").colour(next((r for r in (8, 4, 2) if spare >= r), 1))
    if photo is None:
        return None
    if not footprint.sure:
        return cv2.cvtColor(cv2.cvtColor(photo, cv2.COLOR_BGR2GRAY) // 2 + 100, cv2.COLOR_GRAY2BGRA)
    return cv2.cvtColor(photo, cv2.COLOR_BGR2BGRA)


def _lookup(footprint: Footprint, part: Window, photo_size: tuple[int, ...], span: float) -> list[Array]:
    """For each pixel of a part of the map: its column and row in the photograph, and the photograph's weight there."""
    x0, y0, x1, y1 = footprint.bounds + 1e-3 * footprint.span * np.array([-1, -1, 1, 1])
    points = footprint.in_camera(np.linspace(x0, x1, _KNOTS), np.linspace(y0, y1, _KNOTS))
    shares = footprint.lens.shares(points)
    u, v = shares[..., 0], shares[..., 1]
    central = np.sqrt(np.maximum(4 * u * (1 - u), 0) * np.maximum(4 * v * (1 - v), 0))
    near = np.sqrt(span / np.clip(points[..., 2], span / 2, span * 4))
    rank = _WEIGHT * (1 if footprint.sure else _IF_UNSURE) * (1 if footprint.view.usable else _IF_POOR)
    layers = u * photo_size[0] - 0.5, v * photo_size[1] - 0.5, rank * ((0.25 + central) * near) ** _SEAM

    per_x, per_y = (_KNOTS - 1) / (x1 - x0), (_KNOTS - 1) / (y1 - y0)
    left, top = part.xy(np.zeros(2))
    knot_from_pixel = np.array(
        [[per_x * part.pixel_m, 0, per_x * (left - x0)], [0, -per_y * part.pixel_m, per_y * (top - y0)]]
    )
    size, flags = (part.width, part.height), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return [
        cv2.warpAffine(layer.astype(np.float32), knot_from_pixel, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
        for layer in layers
    ]
