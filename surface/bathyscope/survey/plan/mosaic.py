"""The colour mosaic: photographs draped over the ground's relief, each place taken from the one that saw it best.

It is a weighted mean. A photograph's score at a place grows toward its centre and with its resolution there, and its
weight is a high power of that, so that one photograph wins nearly everywhere and the seams are feathered.
"""

import threading
from collections import OrderedDict
from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.frames import Picture
from bathyscope.geometry.arrays import Array
from bathyscope.survey.photo import OPTIONS as PHOTO_OPTIONS
from bathyscope.survey.plan.footprint import Footprint
from bathyscope.survey.plan.raster import Window


class MosaicOptions(NamedTuple):
    knots: int = 40  # along each side of a footprint; between them the lens and the relief are taken as linear
    margin_spans: float = 1e-3  # round a footprint, so that one of no width still has distinct knots
    edge_score: float = 0.25  # at a photograph's edge; its centre scores 1 more
    depth_spans: tuple[float, float] = (0.5, 4.0)  # depth is scored within these, which bounds the weights
    score_power: int = 12  # higher makes narrower seams and fewer ghosts
    weight: float = 1e28  # of a score of 1; with the factor below, all weights stay within float32
    unusable_factor: float = 1e-12  # spoilt ground shows only where there is no usable picture
    cached_tiles: int = 128  # two screenfuls, in 64 MB


OPTIONS = MosaicOptions()


class MosaicBlender:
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
        here, usable = self.window.slices(part), footprint.usable_facets
        if usable is not footprint.facets:
            weight[part.fill(footprint.polygons(usable)) == 0] *= OPTIONS.unusable_factor
        weight = cv2.copyTo(weight, part.fill(footprint.polygons(footprint.facets)))
        self.pixels[here] = cv2.blendLinear(self.pixels[here], draped, self._weight[here], weight)
        self._weight[here] += weight


class TileCache:
    """The mosaic's latest tiles, so that a new photograph costs only its own painting."""

    def __init__(self) -> None:
        self._blenders: OrderedDict[Window, MosaicBlender] = OrderedDict()  # least recently used first
        self._lock = threading.Lock()

    def draw(self, window: Window, span: float, footprints: list[Footprint]) -> Array:
        with self._lock:
            blender = self._blenders.pop(window, None)
        # A blend can be added to, but not undone: if a footprint in it has changed, it starts again.
        if blender is None or blender.stamps != [footprint.stamp for footprint in footprints[: len(blender.stamps)]]:
            blender = MosaicBlender(window, span)
        for footprint in footprints[len(blender.stamps) :]:
            blender.add(footprint)
        picture = blender.pixels.copy()
        with self._lock:
            self._blenders[window] = blender
            if len(self._blenders) > OPTIONS.cached_tiles:
                self._blenders.popitem(last=False)
        return picture


def _decode(footprint: Footprint, pixel_m: float) -> Array | None:
    """The photograph in BGRA, no finer than is needed."""
    # Pixels of the photograph to one of the map, if its short side is that of a 2:1 picture.
    spare = np.sqrt(PHOTO_OPTIONS.max_pixels / 2) * pixel_m / footprint.span
    photo = Picture(0, footprint.view.photo or b"").colour(next((r for r in (8, 4, 2) if spare >= r), 1))
    return None if photo is None else cv2.cvtColor(photo, cv2.COLOR_BGR2BGRA)


def _lookup(footprint: Footprint, part: Window, photo_size: tuple[int, ...], span: float) -> list[Array]:
    """For each pixel of a part of the map: its column and row in the photograph, and the photograph's weight there."""
    x0, y0, x1, y1 = footprint.bounds + OPTIONS.margin_spans * footprint.span * np.array([-1, -1, 1, 1])
    points = footprint.in_camera(np.linspace(x0, x1, OPTIONS.knots), np.linspace(y0, y1, OPTIONS.knots))
    uv = footprint.camera.project_uv(points)
    u, v = uv[..., 0], uv[..., 1]
    centrality = np.sqrt(np.maximum(4 * u * (1 - u), 0) * np.maximum(4 * v * (1 - v), 0))
    nearest, farthest = OPTIONS.depth_spans
    resolution = np.sqrt(span / np.clip(points[..., 2], span * nearest, span * farthest))
    score = (OPTIONS.edge_score + centrality) * resolution
    layers = u * photo_size[0] - 0.5, v * photo_size[1] - 0.5, OPTIONS.weight * score**OPTIONS.score_power

    # Interpolate from the knots to the pixels.
    per_x, per_y = (OPTIONS.knots - 1) / (x1 - x0), (OPTIONS.knots - 1) / (y1 - y0)
    left, top = part.xy(np.zeros(2))
    knot_from_pixel = np.array(
        [[per_x * part.pixel_m, 0, per_x * (left - x0)], [0, -per_y * part.pixel_m, per_y * (top - y0)]]
    )
    size, flags = (part.width, part.height), cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return [
        cv2.warpAffine(layer.astype(np.float32), knot_from_pixel, size, flags=flags, borderMode=cv2.BORDER_REPLICATE)
        for layer in layers
    ]
