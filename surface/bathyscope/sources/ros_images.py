"""The pixels of ROS's Image and CompressedImage messages."""

import re
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from bathyscope.calibration.sizes import Size
from bathyscope.geometry.arrays import Array
from bathyscope.sources.headers import picture_format
from bathyscope.sources.pictures import UnreadableError, check_size, content_of, decode, size_of, to_eight_bits

# Channels, and the conversion to BGR. OpenCV names a Bayer pattern by its second row, and ROS by its first.
_ENCODINGS: dict[str, tuple[int, int | None]] = {
    r"mono(8|16)|(8|16)uc1": (1, None),
    r"bgr(8|16)|(8|16)uc3": (3, None),
    r"rgb(8|16)": (3, cv2.COLOR_RGB2BGR),
    r"bgra(8|16)|(8|16)uc4": (4, cv2.COLOR_BGRA2BGR),
    r"rgba(8|16)": (4, cv2.COLOR_RGBA2BGR),
    r"bayer_rggb(8|16)": (1, cv2.COLOR_BayerBG2BGR),
    r"bayer_bggr(8|16)": (1, cv2.COLOR_BayerRG2BGR),
    r"bayer_gbrg(8|16)": (1, cv2.COLOR_BayerGR2BGR),
    r"bayer_grbg(8|16)": (1, cv2.COLOR_BayerGB2BGR),
    r"yuv422|uyvy": (2, cv2.COLOR_YUV2BGR_UYVY),
    r"yuv422_yuy2|yuyv": (2, cv2.COLOR_YUV2BGR_YUY2),
}


def message_content(message: Any, bits: Callable[[], int]) -> tuple[bytes | Array, Size]:
    if hasattr(message, "format") and not message.format.startswith("bayer"):
        return content_of(message.data.tobytes(), bits)
    image = to_eight_bits(message_pixels(message), bits)
    return image, (image.shape[1], image.shape[0])


def message_pixels(message: Any) -> Array:
    """Grey or BGR, as deep as it was sent."""
    if not hasattr(message, "format"):
        return _converted(_raw(message), message.encoding)
    data = message.data.tobytes()
    if picture_format(data) is None:
        raise UnreadableError(f"is compressed as {message.format[:30]!r}, which is neither JPEG nor PNG")
    size_of(data)
    image = decode(data)
    mosaic = message.format.startswith("bayer") and image.ndim == 2  # compressed as if it were grey
    return _converted(image, message.format.partition(";")[0]) if mosaic else image


def _layout(encoding: str) -> tuple[int, int | None]:
    for names, layout in _ENCODINGS.items():
        if re.fullmatch(names, encoding.strip().lower()):
            return layout
    raise UnreadableError(f"has the encoding {encoding[:30]!r}, which is not supported")


def _raw(message: Any) -> Array:
    width, height = check_size((message.width, message.height))
    channels, depth = _layout(message.encoding)[0], 2 if "16" in message.encoding else 1
    row_bytes = width * channels * depth
    step = max(message.step, row_bytes) if len(message.data) != height * row_bytes else row_bytes
    if len(message.data) < height * step:
        raise UnreadableError("is cut short")
    rows = np.ascontiguousarray(message.data[: height * step].reshape(height, step)[:, :row_bytes])
    image = rows.view(f"{'>' if message.is_bigendian else '<'}u{depth}").astype(f"u{depth}", copy=False)
    return image.reshape((height, width) if channels == 1 else (height, width, channels))


def _converted(image: Array, encoding: str) -> Array:
    conversion = _layout(encoding)[1]
    try:
        return image if conversion is None else cv2.cvtColor(image, conversion)
    except cv2.error:
        raise UnreadableError(f"has a size that {encoding[:30]} cannot have") from None
