"""One camera's picture, decoded and conditioned, and where that camera stood."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from bathyscope.frames import Picture
from bathyscope.frontend.conditioning import condition
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.lens import Lens
from bathyscope.kernels import Image
from bathyscope.settings import Settings

Pyramid = tuple[Image, Image, Image, Image]

SMALLEST_PX = 64  # a picture's shorter side


@dataclass(frozen=True, eq=False)
class View:
    camera: int
    lens: Lens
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

    def delays_s(self, pixels: Array) -> Array:
        return np.asarray(self.timing[0] + self.timing[1] * pixels[:, 1])


@dataclass(frozen=True, eq=False)
class Stance:
    """Where a camera stood, and how it moved."""

    rig_from_world: Array
    camera_from_rig: Array
    velocity: Array  # the rig's twist per second, in its own axes

    @property
    def camera_from_world(self) -> Array:
        return np.asarray(self.camera_from_rig @ self.rig_from_world)


class Viewer:
    """Turns one camera's pictures, of any size with its aspect, into views. Safe to share between threads."""

    def __init__(self, index: int, camera: Camera, settings: Settings) -> None:
        self._index, self._camera, self._settings = index, camera, settings
        self._lenses: dict[tuple[int, int], Lens] = {}
        self._reduction = 1  # what served for the last picture, and so the first guess for the next

    def view(self, picture: Picture | None, t_ns: int) -> View | None:
        """None for a picture that is missing, corrupt or of the wrong shape."""
        grey = None if picture is None else self._decode(picture)
        if picture is None or grey is None or min(grey.shape) < SMALLEST_PX or (lens := self._lens(grey)) is None:
            return None
        half = cv2.pyrDown(whole := condition(grey, self._settings.conditioning))
        pyramid = whole, half, (quarter := cv2.pyrDown(half)), cv2.pyrDown(quarter)
        exposure = (picture.exposure_us or 1.0) * (picture.gain or 1.0)
        delay_s, readout_s = (picture.t_ns - t_ns) / 1e9, self._settings.readout_ms / 1e3
        return View(self._index, lens, grey, pyramid, delay_s, readout_s, exposure)

    def _decode(self, picture: Picture) -> Array | None:
        guess = self._reduction
        grey = picture.grey(guess)
        if grey is None:
            return None
        pixels = grey.size * guess**2
        self._reduction = wanted = next((r for r in (1, 2, 4) if pixels <= self._settings.max_pixels * r * r), 8)
        return grey if wanted == guess else picture.grey(wanted)

    def _lens(self, grey: Array) -> Lens | None:
        size = grey.shape[1], grey.shape[0]
        if size not in self._lenses:
            width, height = self._camera.size
            # A reduced decode rounds the size up, but scales by an exact power of two.
            halved = [1 / r for r in (1, 2, 4, 8) if size == (-(-width // r), -(-height // r))]
            scale = halved[0] if halved else size[0] / width
            if abs(height * scale - size[1]) > 2:
                return None
            self._lenses[size] = Lens(self._camera.scaled(scale, size))
        return self._lenses[size]
