"""One camera's picture, decoded and conditioned into a pyramid, with its lens and its timing."""

from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from typing import Any

import cv2
import numpy as np

from bathyscope.frames import Picture
from bathyscope.frontend.conditioning import condition
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.lens_table import LensTable
from bathyscope.kernels import Image
from bathyscope.settings import Settings

Pyramid = tuple[Image, Image, Image, Image]

DETAIL_SIGMAS_PX = 4.0, 12.0  # a difference of Gaussians: finer is mostly noise and snow, and broader is lighting
MIN_SIDE_PX = 64  # two patches; a smaller picture has no room for a corner
MAX_ASPECT_ERROR_PX = 2  # what rounding a resized picture's sides can explain


@dataclass(frozen=True, eq=False)
class CameraImage:
    camera: int
    lens: LensTable
    grey: Array
    pyramid: Pyramid  # conditioned; pixel p of the picture is p / 2**level
    delay_s: float  # of the middle row, after the frame set's time
    readout_s: float
    exposure: float  # exposure time by gain, in any unit; 1 if unknown
    cache: dict[str, Any] = field(default_factory=dict)  # descriptors, once something has needed them

    @cached_property
    def timing(self) -> Array:
        """A row's delay is timing[0] + timing[1] * row."""
        per_row_s = self.readout_s / (self.lens.height - 1)
        return np.array([self.delay_s - self.readout_s / 2, per_row_s])

    @cached_property
    def structure(self) -> float:
        """The share of the contrast that is left at a quarter of the size. Noise keeps under half, and ground more."""
        return float(self.pyramid[2].std() / (self.pyramid[0][::4].std() + 1e-6))

    @cached_property
    def detail(self) -> float:
        """The grey levels that the richest tenth of the picture has at the size of a patch: under lamp and noise."""
        small = cv2.resize(self.grey, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA).astype(np.float32)
        fine = cv2.GaussianBlur(small, (0, 0), DETAIL_SIGMAS_PX[0] / 4)
        band = np.abs(fine - cv2.GaussianBlur(fine, (0, 0), DETAIL_SIGMAS_PX[1] / 4))
        return float(np.quantile(band[4:-4:2, 4:-4:2], 0.9))

    def delays_s(self, pixels: Array) -> Array:
        return np.asarray(self.timing[0] + self.timing[1] * pixels[:, 1])


class ImageDecoder:
    """Turns one camera's pictures, of any size with its aspect, into images. Safe to share between threads."""

    def __init__(self, index: int, camera: Camera, settings: Settings) -> None:
        self._index, self._camera, self._settings = index, camera, settings
        self._lenses: dict[tuple[int, int], LensTable] = {}
        self._reduction = 1  # what served for the last picture, and so the first guess for the next

    def decode(self, picture: Picture | None, t_ns: int) -> CameraImage | None:
        """None for a picture that is missing, corrupt or of the wrong shape."""
        grey = None if picture is None else self._grey(picture)
        if picture is None or grey is None or min(grey.shape) < MIN_SIDE_PX:
            return None
        lens = self._lens(grey)
        if lens is None:
            return None
        full = condition(grey, self._settings.conditioning)
        half = cv2.pyrDown(full)
        quarter = cv2.pyrDown(half)
        pyramid = full, half, quarter, cv2.pyrDown(quarter)
        exposure = (picture.exposure_us or 1.0) * (picture.gain or 1.0)
        delay_s, readout_s = (picture.t_ns - t_ns) / 1e9, self._settings.readout_ms / 1e3
        return CameraImage(self._index, lens, grey, pyramid, delay_s, readout_s, exposure)

    def _grey(self, picture: Picture) -> Array | None:
        """Halved until it has no more than `max_pixels`, which a JPEG decoder does for nothing."""
        guess = self._reduction
        grey = picture.grey(guess)
        if grey is None:
            return None
        pixels = grey.size * guess**2
        self._reduction = wanted = next((r for r in (1, 2, 4) if pixels <= self._settings.max_pixels * r * r), 8)
        return grey if wanted == guess else picture.grey(wanted)

    def _lens(self, grey: Array) -> LensTable | None:
        size = grey.shape[1], grey.shape[0]
        if size not in self._lenses:
            width, height = self._camera.size
            # A reduced decode rounds the size up, but scales by an exact power of two.
            halved = [1 / r for r in (1, 2, 4, 8) if size == (ceil(width / r), ceil(height / r))]
            scale = halved[0] if halved else size[0] / width
            if abs(height * scale - size[1]) > MAX_ASPECT_ERROR_PX:
                return None
            self._lenses[size] = LensTable(self._camera.scaled(scale, size))
        return self._lenses[size]
