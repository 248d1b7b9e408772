"""The reduced copy that goes to the surface, within this camera's share of the tether."""

import math
import time

import cv2

from bathyscope_common.rig import RigFile
from bathyscope_common.wire import MAX_MESSAGE_BYTES, reduced_size
from bathyscope_edge.cameras import Image

_BEST, _WORST = 88, 20  # JPEG qualities
_OVERHEAD = 1.08  # metadata, status, encryption and TCP


def encode_jpeg(image: Image, quality: int) -> bytes:
    return cv2.imencode(".jpg", image, (cv2.IMWRITE_JPEG_QUALITY, quality))[1].tobytes()


class Reducer:
    """Gives up JPEG quality first, and whole frames only when that is not enough."""

    def __init__(self, rig: RigFile) -> None:
        self._max_width_px = rig.stream.max_width_px
        self._bytes_s = rig.stream.mbit_s * 1e6 / 8 / len(rig.camera) / _OVERHEAD
        self._quality = _BEST
        self._credit, self._credited_ns = self._bytes_s, 0
        self._full_size_until_s = 0.0
        self.unsent = 0

    def want_full_size(self) -> None:
        self._full_size_until_s = time.monotonic() + 3

    def shrink(self, image: Image) -> tuple[Image, int]:
        height, width = image.shape[:2]
        reduction = math.ceil(width / self._max_width_px)
        if reduction == 1 or time.monotonic() < self._full_size_until_s:
            return image, 1
        return cv2.resize(image, reduced_size((width, height), reduction), interpolation=cv2.INTER_AREA), reduction

    def encode(self, image: Image, t_ns: int, rate_hz: float) -> bytes | None:
        budget = min(self._bytes_s / rate_hz, MAX_MESSAGE_BYTES / 2)
        jpeg = encode_jpeg(image, self._quality)
        while len(jpeg) > budget and self._quality > _WORST:
            self._quality = max(_WORST, min(self._quality - 5, round(self._quality * budget / len(jpeg))))
            jpeg = encode_jpeg(image, self._quality)
        if len(jpeg) < 0.8 * budget:
            self._quality = min(_BEST, self._quality + 1)
        earned = self._bytes_s * (t_ns - self._credited_ns) / 1e9
        self._credit, self._credited_ns = min(self._credit + earned, self._bytes_s), t_ns
        if self._credit <= 0 or len(jpeg) > MAX_MESSAGE_BYTES / 2:
            self.unsent += 1
            return None
        self._credit -= len(jpeg)
        return jpeg
