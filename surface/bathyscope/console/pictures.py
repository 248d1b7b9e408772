"""Photographs as the page wants them: small, and rated."""

from functools import lru_cache
from typing import NamedTuple

import cv2

from bathyscope.console.feeds import Feed
from bathyscope.geometry.arrays import Array
from bathyscope_common.photo_quality import PhotoQuality
from bathyscope_common.quality import Quality, rate


class ThumbnailOptions(NamedTuple):
    jpeg_quality: int = 85  # for the eye only
    pass_through_bytes: int = 100_000  # shrinking a smaller JPEG costs the tracker more than sending it costs the link


OPTIONS = ThumbnailOptions()


def encode(image: Array) -> tuple[bytes, str]:
    """Bytes and their type. PNG is slower and larger, so it is kept for pictures with something transparent."""
    if image.shape[2] == 4 and not image[..., 3].all():
        return cv2.imencode(".png", image)[1].tobytes(), "image/png"
    return cv2.imencode(".jpg", image[..., :3], [cv2.IMWRITE_JPEG_QUALITY, OPTIONS.jpeg_quality])[
        1
    ].tobytes(), "image/jpeg"


class Pictures:
    def __init__(self, feed: Feed) -> None:
        # Tabs ask for the same few pictures, and a frame of a video is slow to find.
        self._picture = lru_cache(maxsize=4)(feed.picture)
        self.quality = lru_cache(maxsize=8)(self._quality)

    def jpeg(self, frame: int, camera: int, width: int | None) -> bytes | None:
        """At least `width` pixels wide if the original is; None if it is missing or corrupt."""
        picture = self._picture(frame, camera)
        if picture is None:
            return None
        if isinstance(picture.content, bytes) and (width is None or len(picture.content) < OPTIONS.pass_through_bytes):
            return picture.content
        # An eighth is quick to decode, and tells the original's width if that proves too small.
        image = picture.colour(1 if width is None else 8)
        if image is not None and width is not None and image.shape[1] < width:
            image = picture.colour(next((less for less in (4, 2) if image.shape[1] * 8 >= width * less), 1))
        return None if image is None else encode(image)[0]

    def _quality(self, frame: int, camera: int) -> tuple[Quality | None, PhotoQuality | None]:
        picture = self._picture(frame, camera)
        grey = picture.grey() if picture else None
        return (None, None) if picture is None or grey is None else (rate(grey), picture.judged(grey))
