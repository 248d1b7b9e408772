"""What a picture's bytes tell without being decoded: its format, its size, its time, and whether it is whole."""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from mmap import mmap

Bytes = bytes | mmap

_SIGNATURES = {
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG\r\n",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "BMP": rb"BM....\0\0\0\0",
    "PNM": rb"P[56]\s",
    "WebP": rb"RIFF....WEBP",
}
_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_HUFFMAN, _END, _SCAN, _EXIF = 0xC4, 0xD9, 0xDA, 0xE1
_MARKER_IN_SCAN = re.compile(rb"\xff[^\x00\xd0-\xd7\xff]")
_LOST_SECTOR = bytes(512)


def picture_format(data: Bytes) -> str | None:
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, data[:16], re.DOTALL)), None)


def picture_size(data: Bytes) -> tuple[int, int] | None:
    """Width and height of a JPEG, PNG or TIFF; None for a damaged header or another format."""
    kind = picture_format(data)
    with suppress(struct.error, KeyError, StopIteration):
        if kind == "JPEG":
            start = next(start for marker, start, _ in _segments(data) if marker in _FRAME_MARKERS)
            height, width = struct.unpack_from(">HH", data, start + 1)
            return width, height
        if kind == "PNG":
            width, height = struct.unpack_from(">II", data, 16)
            return width, height
        if kind == "TIFF":
            tags = _tiff_tags(data)
            return int(tags[256]), int(tags[257])
    return None


def exif_time(data: Bytes) -> str | None:
    """When the shutter fired, as "2024:05:17 10:42:03.25+02:00", with as many of those parts as the camera wrote."""
    if picture_format(data) == "JPEG":
        blocks = (data[start:end] for marker, start, end in _segments(data) if marker == _EXIF)
        data = next((block[6:] for block in blocks if block.startswith(b"Exif")), b"")
    with suppress(struct.error, KeyError, ValueError):
        first = _tiff_tags(data)
        tags = first | (_tiff_tags(data, int(first[0x8769])) if 0x8769 in first else {})
        fraction = str(tags.get(0x9291, "")).strip()
        return f"{tags[0x9003]}{'.' if fraction else ''}{fraction}{str(tags.get(0x9011, '')).strip(' :')}"
    return None


def jpeg_damage(data: bytes) -> str | None:
    """Why a decoder would make up part of this picture. Decoders do so with no more than a line on stderr."""
    scan: tuple[int, int] | None = None
    markers, flat_is_zeros = [], True
    for marker, start, end in _segments(data):
        if marker == _END and scan:
            # Zeros are a true code for "no detail" only under tables made for a mostly flat picture.
            if 0xC2 not in markers and not flat_is_zeros and data.find(_LOST_SECTOR, *scan) >= 0:
                return "has a blank stretch, as a failing card leaves"
            return None
        if scan and marker not in (_HUFFMAN, _SCAN, 0xDD):
            return "is damaged in the middle"
        if marker == _SCAN:
            scan = scan[0] if scan else start, end
        elif marker == _HUFFMAN:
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
        at = end if marker == _SCAN else data.find(b"\xff", end, end + 64)  # some cameras leave stray bytes between
        if at < 0:
            return


def _tiff_tags(data: Bytes, at: int | None = None) -> dict[int, int | str]:
    """The whole numbers and strings of one directory; by default the first."""
    order = "<" if data[:2] == b"II" else ">"
    big = struct.unpack_from(f"{order}H", data, 2)[0] == 43
    count_code, word_code, word = ("Q", "Q", 8) if big else ("H", "I", 4)
    if at is None:
        at = struct.unpack_from(order + word_code, data, word)[0]
    count = struct.unpack_from(order + count_code, data, min(at, len(data)))[0]
    tags: dict[int, int | str] = {}
    for number in range(min(count, 500)):
        entry = at + struct.calcsize(count_code) + number * (4 + 2 * word)
        tag, kind, length, offset = struct.unpack_from(f"{order}HH{word_code}{word_code}", data, entry)
        value = entry + 4 + word
        if kind == 2:
            start = value if length <= word else min(offset, len(data))
            tags[tag] = data[start : start + min(length, 64)].partition(b"\0")[0].decode("latin-1")
        elif code := {3: "H", 4: "I", 13: "I", 16: "Q", 18: "Q"}.get(kind):
            tags[tag] = struct.unpack_from(order + code, data, value)[0]
    return tags
