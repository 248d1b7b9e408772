"""From a picture's file or bytes to what a `Picture` holds. A JPEG stays as it is; all else becomes 8-bit pixels."""

import mmap
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.sources.headers import Bytes, jpeg_damage, picture_format, picture_size

T = TypeVar("T")

MAX_PIXELS = 120_000_000
MAX_PICTURE_BYTES = 500_000_000
SUFFIXES = {".jpg", ".jpeg", ".jpe", ".png", ".tif", ".tiff", ".bmp", ".pgm", ".ppm", ".pnm", ".webp"}


class UnreadableError(Exception):
    """One picture is of no use. The message follows its name: "... is cut short"."""


def check_size(size: tuple[int, int]) -> tuple[int, int]:
    if min(size) < 1:
        raise UnreadableError("has no pixels")
    if size[0] * size[1] > MAX_PIXELS:
        raise UnreadableError(f"is {size[0]} x {size[1]}, over the limit of {MAX_PIXELS / 1e6:g} megapixels")
    return size


def size_of(data: Bytes) -> tuple[int, int]:
    """From the header where we can read it, which is in all formats that cameras write."""
    kind = picture_format(data)
    if kind is None:
        raise UnreadableError("is not a picture" if len(data) else "is empty")
    if kind not in ("JPEG", "PNG", "TIFF"):
        height, width = decode(data[:]).shape[:2]
        return check_size((width, height))
    if (size := picture_size(data)) is None:
        raise UnreadableError("is cut short or damaged")
    return check_size(size)


def content_of(data: bytes, bits: Callable[[], int]) -> tuple[bytes | Array, tuple[int, int]]:
    """A picture's content and size. `bits` is asked only if it has more than eight."""
    kind = picture_format(data)
    if kind in (None, "JPEG", "PNG", "TIFF"):
        size = size_of(data)
        if kind == "JPEG":
            if damage := jpeg_damage(data):
                raise UnreadableError(damage)
            return data, size
    if kind == "PNG" and b"IEND" not in data[-4096:]:
        raise UnreadableError("is cut short")
    image = to_eight_bits(decode(data), bits)
    return image, check_size((image.shape[1], image.shape[0]))


def silence_opencv() -> None:
    """Or every odd TIFF tag gets a line on stderr. Damage is reported by us, in the user's terms."""
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")
    home: Any = getattr(cv2.utils, "logging", cv2)  # it moved late in OpenCV 4
    home.setLogLevel(0)


def decode(data: bytes) -> Array:
    """Grey or BGR, as deep as it was stored."""
    silence_opencv()
    flags = cv2.IMREAD_ANYCOLOR | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    with suppress(cv2.error):
        if (image := cv2.imdecode(np.frombuffer(data, np.uint8), flags)) is not None:
            return image
    raise UnreadableError("is cut short or damaged")


def to_eight_bits(image: Array, bits: Callable[[], int]) -> Array:
    """16-bit files often hold 10 or 12. The depth is the whole dive's, or a dark picture would come out bright."""
    if image.dtype == np.uint8:
        return image
    if image.dtype.kind == "f":
        image = np.nan_to_num(image)
    depth = max(bits(), bits_used([image]))
    return cv2.convertScaleAbs(
        image if image.dtype == np.uint16 else image.astype(np.float32), alpha=255 / (2**depth - 1)
    )


def bits_used(images: Iterable[Array]) -> int:
    """The least usual depth that holds them all; 1 for floating-point pictures whose white is 1."""
    brightest = [(float(np.nan_to_num(image).max()), image.dtype.kind) for image in images]
    needed = (1 if kind == "f" and value < 2 else max(8, int(value).bit_length()) for value, kind in brightest)
    depth = max(needed, default=8)
    return depth if depth == 1 else depth + depth % 2


def spread(items: Sequence[T], count: int) -> list[T]:
    """Up to `count` of them, from the first to the last."""
    return [items[n] for n in sorted({step * (len(items) - 1) // (count - 1) for step in range(count)}) if items]


def read_file(path: Path) -> tuple[bytes | Array, tuple[int, int]]:
    with _opened(path) as file:
        data = file.read()
    return content_of(data, lambda: _bits_in_folder(path.parent, path.suffix))


def peek(path: Path, look: Callable[[Bytes], T]) -> T:
    """Apply `look` to a file's bytes, of which only those that it touches are read."""
    with _opened(path) as file:
        if not file.read(1):
            raise UnreadableError("is empty")
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return look(data)


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    try:
        if path.stat().st_size > MAX_PICTURE_BYTES:
            raise UnreadableError(f"is over the limit of {MAX_PICTURE_BYTES / 1e6:g} MB")
        with path.open("rb", buffering=0) as file:
            yield file
    except FileNotFoundError:
        raise UnreadableError("is missing") from None
    except OSError as error:
        raise UnreadableError(f"cannot be read ({error.strerror})") from None


@lru_cache(maxsize=16)
def _bits_in_folder(folder: Path, suffix: str) -> int:
    depths = [1]
    for path in spread(sorted(path for path in folder.iterdir() if path.suffix == suffix and path.is_file()), 8):
        with suppress(UnreadableError):
            peek(path, size_of)
            if (image := decode(path.read_bytes())).dtype != np.uint8:
                depths.append(bits_used([image]))
    return max(depths)
