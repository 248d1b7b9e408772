"""What a picture's bytes tell without being decoded: its format, its size, its time, and whether it is whole.

Pillow reads the headers and EXIF, but not through `Image.open`. OpenCV is what decodes the pictures, and `Image.open`
refuses some that OpenCV takes, such as TIFFs of floating-point colour; it also has a limit on size of its own.
"""

import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import suppress
from io import SEEK_SET, BytesIO
from mmap import mmap
from typing import IO, cast

Bytes = bytes | mmap

_SIGNATURES = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM....\0\0\0\0",
    "PNM": rb"P[56]\s",
    "WebP": rb"RIFF....WEBP",
}

# JPEG markers, from ITU-T T.81, table B.1.
_PROGRESSIVE_FRAME = 0xC2
_HUFFMAN = 0xC4
_END = 0xD9
_SCAN = 0xDA
_RESTART_INTERVAL = 0xDD
_EXIF = 0xE1
_METADATA = {*range(0xE0, 0xF0), 0xFE}  # application segments, and comments
_MARKER_IN_SCAN = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_LOST_SECTOR = bytes(512)
_MAX_PADDING_BYTES = 1 << 18  # several times the most that EXIF can hold; a damaged count must not read for ever
_MAX_STRAY_BYTES = 64  # some cameras leave a few between segments

# What Pillow's parsers raise for bytes that make no sense.
_MALFORMED = (SyntaxError, OSError, ValueError, OverflowError, KeyError, TypeError, struct.error)


def picture_format(data: Bytes) -> str | None:
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, data[:16], re.DOTALL)), None)


def picture_size(data: Bytes) -> tuple[int, int] | None:
    """Width and height of a JPEG, PNG or TIFF; None for a damaged header or another format."""
    kind = picture_format(data)
    with suppress(*_MALFORMED):
        if kind == "JPEG":
            return _jpeg_size(data)
        if kind == "PNG":  # it has a fixed place; Pillow would refuse the file for a bad checksum on a mere comment
            width, height = struct.unpack_from(">II", data, 16)
            return width, height
        if kind == "TIFF":
            from PIL.ExifTags import Base

            tags = _tiff_tags(data)
            return int(tags[Base.ImageWidth]), int(tags[Base.ImageLength])
    return None


def exif_time(data: Bytes) -> str | None:
    """When the shutter fired, as "2024:05:17 10:42:03.25+02:00", with as many of those parts as the camera wrote."""
    from PIL.ExifTags import IFD, Base

    tiff = _exif_block(data) if picture_format(data) == "JPEG" else data
    with suppress(*_MALFORMED):
        tags = _tiff_tags(tiff)
        if IFD.Exif in tags:
            tags |= _tiff_tags(tiff, int(tags[IFD.Exif]))
        taken = str(tags[Base.DateTimeOriginal])
        fraction = str(tags.get(Base.SubsecTimeOriginal, "")).strip()
        zone = str(tags.get(Base.OffsetTimeOriginal, "")).strip(" :")  # an unknown zone is written "   :  "
        return f"{taken}.{fraction}{zone}" if fraction else taken + zone
    return None


def jpeg_damage(data: bytes) -> str | None:
    """Why a decoder would make up part of this picture. Decoders do so with no more than a line on stderr."""
    scan: tuple[int, int] | None = None
    markers, flat_is_zeros = [], True
    for marker, start, end in _segments(data):
        if marker == _END and scan:
            # Zeros are a true code for "no detail" only under tables made for a mostly flat picture.
            if _PROGRESSIVE_FRAME not in markers and not flat_is_zeros and data.find(_LOST_SECTOR, *scan) >= 0:
                return "has a blank stretch, as a failing card leaves"
            return None
        if scan and marker not in (_HUFFMAN, _SCAN, _RESTART_INTERVAL):
            return "is damaged in the middle"
        if marker == _SCAN:
            scan = (scan[0] if scan else start, end)
        elif marker == _HUFFMAN:
            # The table's first symbol has the code of all zeros. It follows a byte of identity and 16 of counts.
            flat_is_zeros &= data[start + 17 : start + 18] == b"\0"
        markers.append(marker)
    return "is cut short or damaged"


def _segments(data: Bytes) -> Iterator[tuple[int, int, int]]:
    """Each JPEG segment's marker, and where its content starts and ends. A scan's includes its coded data."""
    at = 2
    while at + 2 <= len(data) and data[at] == 0xFF:
        marker = data[at + 1]
        if marker == 0xFF:  # padding
            at += 1
            continue
        end = at + 2 + int.from_bytes(data[at + 2 : at + 4], "big")
        if marker == _SCAN:
            following = _MARKER_IN_SCAN.search(data, end)
            end = following.start() if following else len(data)
        yield marker, at + 4, end
        at = end if marker == _SCAN else data.find(b"\xff", end, end + _MAX_STRAY_BYTES)
        if at < 0:
            return


def _jpeg_size(data: Bytes) -> tuple[int, int]:
    from PIL.JpegImagePlugin import JpegImageFile

    _silence_pillow()
    try:
        return JpegImageFile(_as_file(data)).size
    except _MALFORMED:  # perhaps only in the metadata, which a decoder passes over
        tables_at = next((start - 4 for marker, start, _ in _segments(data) if marker not in _METADATA), len(data))
        return JpegImageFile(BytesIO(data[:2] + data[tables_at:])).size


def _exif_block(jpeg: Bytes) -> bytes:
    """A JPEG's EXIF, which has the form of a TIFF; empty if it has none."""
    for marker, start, end in _segments(jpeg):
        if marker == _EXIF and jpeg[start : start + 4] == b"Exif":
            return jpeg[start + 6 : end]
    return b""


def _tiff_tags(tiff: Bytes, offset: int | None = None) -> dict[int, int | str]:
    """The whole numbers and strings of one image file directory; by default the first."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    _silence_pillow()
    # Pillow knows a BigTIFF only by its little-endian signature, so the true byte order is given apart from that.
    header = b"II+\0" + tiff[4:16] if b"+" in tiff[2:4] else b"II*\0" + tiff[4:8]
    directory = ImageFileDirectory_v2(header, prefix=tiff[:2])
    file = cast(IO[bytes], _PaddedFile(tiff))
    file.seek(directory.next if offset is None else offset)
    with suppress(*_MALFORMED):  # the tags before a damaged one still hold
        directory.load(file)
    tags: dict[int, int | str] = {}
    for tag, value in directory.items():
        if isinstance(value, str):
            tags[tag] = value.partition("\0")[0]
        elif isinstance(value, int):
            tags[tag] = value
    return tags


class _PaddedFile:
    """Reads zeros past the data's end.

    Editors cut off the maker's notes and leave their tag. Pillow would give up at such a tag, and lose those after it.
    """

    def __init__(self, data: Bytes) -> None:
        self._data, self._at = data, 0
        self._zeros_left = _MAX_PADDING_BYTES

    def seek(self, offset: int, whence: int = SEEK_SET) -> None:
        self._at = offset if whence == SEEK_SET else len(self._data) + _MAX_PADDING_BYTES + offset

    def tell(self) -> int:
        return self._at

    def read(self, size: int) -> bytes:
        content = self._data[self._at : self._at + size]
        zeros = min(size - len(content), self._zeros_left)
        self._at, self._zeros_left = self._at + size, self._zeros_left - zeros
        return content + bytes(zeros)


def _as_file(data: Bytes) -> IO[bytes]:
    """With no copy, so that no more of a mapped file is read than its header."""
    if isinstance(data, bytes):
        return BytesIO(data)
    data.seek(0)
    return cast(IO[bytes], data)


def _silence_pillow() -> None:
    """It warns of every odd tag. The filter stays, since `catch_warnings` is unsafe while other threads run."""
    warnings.filterwarnings("ignore", module=r"PIL\.TiffImagePlugin")
