"""Rectangles of pixels on the map. All of one pixel size lie on one lattice, whose rows run down the page."""

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array

LONGEST_SIDE = 30_000  # pixels; OpenCV's warps take no more than 32,767
_SUBPIXEL_BITS = 4


@dataclass(frozen=True)
class Window:
    pixel_m: float
    column: int  # of its top-left pixel, on the lattice whose pixel (0, 0) has its top-left corner at the origin
    row: int
    width: int
    height: int

    @classmethod
    def around(cls, bounds: Iterable[float], pixel_m: float, margin: int = 0) -> "Window":
        """The smallest that holds (x0, y0, x1, y1), and `margin` pixels more on each side."""
        x0, y0, x1, y1 = (float(bound) / pixel_m for bound in bounds)
        column, row = int(x0 // 1) - margin, int(-y1 // 1) - margin
        return cls(pixel_m, column, row, int(x1 // 1) + 1 + margin - column, int(-y0 // 1) + 1 + margin - row)

    @property
    def left_m(self) -> float:
        return self.column * self.pixel_m

    @property
    def top_m(self) -> float:
        return -self.row * self.pixel_m

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.left_m, self.top_m - self.height * self.pixel_m, self.left_m + self.width * self.pixel_m, self.top_m

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    def pixels(self, xy: Array) -> Array:
        """(column, row) within the window, with the centre of its top-left pixel at (0, 0)."""
        return np.asarray(xy * (1 / self.pixel_m, -1 / self.pixel_m) - (self.column + 0.5, self.row + 0.5))

    def xy(self, pixels: Array) -> Array:
        return np.asarray(np.add(pixels, (self.column + 0.5, self.row + 0.5)) * (self.pixel_m, -self.pixel_m))

    def centres(self) -> tuple[Array, Array]:
        """x of each column, and y of each row."""
        columns, rows = np.arange(self.width) + self.column, np.arange(self.height) + self.row
        return (columns + 0.5) * self.pixel_m, (rows + 0.5) * -self.pixel_m

    def overlap(self, other: "Window") -> "Window | None":
        column, row = max(self.column, other.column), max(self.row, other.row)
        width = min(self.column + self.width, other.column + other.width) - column
        height = min(self.row + self.height, other.row + other.height) - row
        return Window(self.pixel_m, column, row, width, height) if width > 0 and height > 0 else None

    def slices(self, part: "Window") -> tuple[slice, slice]:
        """Where a part of this window lies in its arrays."""
        row, column = part.row - self.row, part.column - self.column
        return slice(row, row + part.height), slice(column, column + part.width)

    def fill(self, polygons: Iterable[Array], fineness: int = 1) -> Array:
        """255 inside any of the polygons, 0 outside. An outline adds half a pixel over `fineness`."""
        mask = np.zeros((self.height * fineness, self.width * fineness), np.uint8)
        for polygon in polygons:
            corners = (self.pixels(polygon) * fineness + fineness // 2) * 2**_SUBPIXEL_BITS
            cv2.fillPoly(mask, [np.rint(corners).astype(np.int32)], (255,), cv2.LINE_8, _SUBPIXEL_BITS)
        return np.ascontiguousarray(mask[fineness // 2 :: fineness, fineness // 2 :: fineness])

    def resample(self, pixels: Array, onto: "Window") -> Array:
        """This window's pixels as they fall in another, by nearest neighbour; zero outside."""
        step = onto.pixel_m / self.pixel_m
        x, y = self.pixels(onto.xy(np.zeros(2)))
        flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(pixels, np.array([[step, 0, x], [0, step, y]]), (onto.width, onto.height), flags=flags)


@dataclass(frozen=True, eq=False)
class Raster:
    window: Window
    pixels: Array  # BGRA; transparent where nothing was seen


def bounds_of(xy: Array) -> Array:
    """(x0, y0, x1, y1) of points (n, 2)."""
    return np.concatenate([xy.min(0), xy.max(0)])


def touching(boxes: Array, bounds: Iterable[float]) -> Array:
    """Rows of the boxes (n, 4) that meet the bounds."""
    x0, y0, x1, y1 = bounds
    return np.flatnonzero((boxes[:, 0] <= x1) & (boxes[:, 2] >= x0) & (boxes[:, 1] <= y1) & (boxes[:, 3] >= y0))


def round_length(length: float, steps: tuple[float, ...] = (1, 1.5, 2, 3, 5, 7)) -> float:
    """The nearest of the steps, times a power of ten."""
    decade = 10.0 ** np.floor(np.log10(length))
    return float(f"{min((*steps, 10), key=lambda step: abs(np.log(step * decade / length))) * decade:.3g}")
