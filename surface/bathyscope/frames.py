"""What every source delivers, and the odometry takes: pictures, decoded only when and as large as needed."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope_common.errors import InputError
from bathyscope_common.photo_quality import PhotoQuality, judge

_GREY = {
    1: cv2.IMREAD_GRAYSCALE,
    2: cv2.IMREAD_REDUCED_GRAYSCALE_2,
    4: cv2.IMREAD_REDUCED_GRAYSCALE_4,
    8: cv2.IMREAD_REDUCED_GRAYSCALE_8,
}
_COLOUR = {
    1: cv2.IMREAD_COLOR,
    2: cv2.IMREAD_REDUCED_COLOR_2,
    4: cv2.IMREAD_REDUCED_COLOR_4,
    8: cv2.IMREAD_REDUCED_COLOR_8,
}


@dataclass(frozen=True, eq=False)
class Picture:
    """One camera's exposure."""

    t_ns: int  # the middle of the middle row's exposure, on the clock of its frame set
    content: bytes | Array  # the bytes of a JPEG, or 8-bit grey or BGR pixels
    name: str = ""  # for messages, and to find the original again: a path, or a path and "#" and a frame number
    exposure_us: float | None = None
    gain: float | None = None
    photo_quality: PhotoQuality | None = None  # if already judged: by its Pi, of the original, or on being prepared

    def grey(self, reduction: int = 1) -> Array | None:
        """Pixels at 1, 1/2, 1/4 or 1/8 of the size (rounded up), or None if the picture is corrupt."""
        return self._pixels(reduction, colour=False)

    def colour(self, reduction: int = 1) -> Array | None:
        """The same in BGR."""
        return self._pixels(reduction, colour=True)

    def judged(self, grey: Array | None = None) -> PhotoQuality | None:
        """The verdict that it carries, or else that on these pixels at their full size; None if the picture is corrupt.

        `grey` is what `self.grey` has already given, at any reduction. At full size it saves a decode.
        """
        if self.photo_quality:
            return self.photo_quality
        if not isinstance(self.content, bytes):
            return judge(self.content) if self.content.size else None
        # A JPEG keeps its colour at half size, so decoding more of it would cost twice as much and add little.
        if (colour := self.colour(2)) is None:
            return None
        if grey is None or (grey.shape[1] + 1) // 2 != colour.shape[1]:
            grey = self.grey()
        return None if grey is None else judge(grey, colour)

    def _pixels(self, reduction: int, colour: bool) -> Array | None:
        if isinstance(self.content, bytes):
            # A calibration describes the sensor's rows and columns, whichever way up the camera was held.
            flags = (_COLOUR if colour else _GREY)[reduction] | cv2.IMREAD_IGNORE_ORIENTATION
            try:
                decoded = cv2.imdecode(np.frombuffer(self.content, np.uint8), flags)
            except cv2.error:
                return None
            # The decoder fills whatever a JPEG lacks with flat grey.
            cut_short = decoded is None or ((decoded[-1] == 128).all() and not (decoded[0] == 128).all())
            return None if cut_short else decoded
        image = self.content
        if not image.size:
            return None
        if not colour and image.ndim == 3:
            image = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
        if reduction > 1:
            below, beside = (-length % reduction for length in image.shape[:2])
            image = cv2.copyMakeBorder(image, 0, below, 0, beside, cv2.BORDER_REPLICATE)
            image = cv2.resize(image, None, fx=1 / reduction, fy=1 / reduction, interpolation=cv2.INTER_AREA)
        return cv2.cvtColor(image, cv2.COLOR_GRAY2BGR) if colour and image.ndim == 2 else np.ascontiguousarray(image)


@dataclass(frozen=True)
class PassedOverPicture:
    """What its Pi said of an exposure that is never decoded."""

    name: str  # as in Picture
    kept: bool  # whether that Pi was recording
    photo_quality: PhotoQuality | None  # None from a Pi that sends no verdict


@dataclass(frozen=True)
class PassedOverSet:
    """A trigger's pictures that reached the laptop, but were overtaken by newer ones before they could be tracked."""

    t_ns: int
    pictures: tuple[PassedOverPicture | None, ...]  # as in FrameSet


@dataclass(frozen=True, eq=False)
class FrameSet:
    """The pictures of one trigger, in the calibration's order of cameras."""

    t_ns: int  # the first camera's, if it has a picture
    pictures: tuple[Picture | None, ...]  # None for a picture that is missing or corrupt
    faults: tuple[str, ...] = ()  # why, in words for the user
    kept: bool = True  # false while a live rig streams without recording
    passed_over: tuple[PassedOverSet, ...] = ()  # since the set before, oldest first; only a live rig has any

    @classmethod
    def from_images(cls, t_ns: int, images: Sequence[Array | None]) -> "FrameSet":
        """A set from 8-bit grey or BGR arrays that were exposed together. They are copied."""
        for image in images:
            if image is not None and (image.dtype != np.uint8 or image.ndim < 2 or image.shape[2:] not in ((), (3,))):
                raise InputError(f"an image is {image.dtype} of shape {image.shape}; give uint8 grey or BGR")
        return cls(t_ns, tuple(None if image is None else Picture(t_ns, image.copy()) for image in images))
