"""The frame store: ordinary JPEG files, and an index of their metadata and checksums that is only ever appended to.

    <store>/<camera>/take-0007-3fa2/index/0012.jsonl     the index of the agent's 12th run
                                    0012-0000345.jpg     that run's frame 345

A picture is named `.part` until it is known to be on the disk, so a power cut never leaves a broken `.jpg`.
A Pi's card, the surface's recording and the fetched originals all have this form.
"""

import errno
import json
import os
import re
import shutil
import threading
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from bathyscope_common.errors import InputError
from bathyscope_common.schema import build
from bathyscope_common.wire import CameraInfo, Count, FrameInfo, Time

FORMAT = "bathyscope-frames"
FORMAT_VERSION = 1
SYNC_EVERY_S = 0.25
INDEXES = "index/*.jsonl"  # of a take; apart, so that finding them does not list a whole card's pictures
_MAX_LINE_BYTES = 4096
_FULL = errno.ENOSPC, "No space left on device"
_TAKE = re.compile(r"take-(\d{4,10})-([0-9a-f]{4})")
_INDEX = re.compile(r"(\d{4,14})\.jsonl")


@dataclass(frozen=True)
class Entry:
    """One line of an index."""

    info: FrameInfo
    size: Count
    crc32: Count
    offset_ns: Time | None = None  # in a recording: the surface's clock minus that Pi's

    def matches(self, jpeg: bytes) -> bool:
        return len(jpeg) == self.size and zlib.crc32(jpeg) == self.crc32


def take_name(take: int) -> str:
    return f"take-{take >> 16:04d}-{take & 0xFFFF:04x}"


def index_path(folder: Path, take: int, run: int) -> Path:
    """`folder` is one camera's, here and below."""
    return folder / take_name(take) / "index" / f"{run:04d}.jsonl"


def picture_path(folder: Path, take: int, run: int, number: int) -> Path:
    return folder / take_name(take) / f"{run:04d}-{number:07d}.jpg"


def identify(index: Path) -> tuple[int, int] | None:
    """The take and run of an index, or None if the path is not one's."""
    take, run = _TAKE.fullmatch(index.parent.parent.name), _INDEX.fullmatch(index.name)
    return (int(take[1]) << 16 | int(take[2], 16), int(run[1])) if take and run else None


def list_runs(folder: Path) -> list[tuple[int, int]]:
    return sorted(filter(None, map(identify, folder.glob(f"take-*/{INDEXES}"))))


def picture_names(path: Path) -> list[Path]:
    """Where to look, in turn. The last catches a writer that renames it between the first two."""
    return [path, path.with_suffix(".part"), path]


def read_picture(path: Path) -> bytes | None:
    for candidate in picture_names(path):
        try:
            return candidate.read_bytes()
        except OSError:
            continue
    return None


def read_index(path: Path) -> tuple[CameraInfo | None, list[Entry]]:
    """The camera and its frames. A line that a power cut tore is skipped; with no heading there is no camera."""
    with path.open("rb") as file:
        lines = iter(lambda: file.readline(_MAX_LINE_BYTES), b"")
        camera = _read_heading(path, next(lines, b""))
        return camera, [] if camera is None else list(_read_entries(lines))


def _read_heading(path: Path, line: bytes) -> CameraInfo | None:
    try:
        heading = json.loads(line)
        if heading["format"] == FORMAT and heading["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: a newer Bathyscope wrote this frame store; upgrade to read it")
        return build(CameraInfo, heading["camera"])
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def _read_entries(lines: Iterable[bytes]) -> Iterable[Entry]:
    for line in lines:
        try:
            yield build(Entry, json.loads(line))
        except (ValueError, RecursionError):
            continue


def write_durably(path: Path, content: bytes) -> None:
    """Replace a file such that a power cut leaves the old one or the new."""
    part = path.with_suffix(".part")
    part.write_bytes(content)
    _sync(part)
    part.replace(path)


class StoreWriter:
    """Appends one camera's frames. They outlive the process at once, and a power cut after the next `sync`."""

    def __init__(self, folder: Path, reserve_mb: float = 0.0) -> None:
        self.folder, self._reserve_bytes = folder, round(1e6 * reserve_mb)
        self._lock = threading.Lock()
        self._unsynced: list[tuple[Path, Path]] = []  # picture and index

    def free_bytes(self) -> int:
        """Beyond the reserve."""
        try:
            return max(0, shutil.disk_usage(self.folder).free - self._reserve_bytes)
        except OSError:
            return 0

    def append(self, camera: CameraInfo, info: FrameInfo, jpeg: bytes, offset_ns: int | None = None) -> Path:
        """Raises OSError, with the store as it was, if the disk takes no more."""
        index = index_path(self.folder, info.take, info.run)
        picture = picture_path(self.folder, info.take, info.run, info.number)
        part = picture.with_suffix(".part")
        index.parent.mkdir(parents=True, exist_ok=True)
        if self.free_bytes() < len(jpeg):
            raise OSError(*_FULL)
        try:
            part.write_bytes(jpeg)
            _append_entry(index, camera, Entry(info, len(jpeg), zlib.crc32(jpeg), offset_ns))
        except OSError:
            part.unlink(missing_ok=True)
            raise
        with self._lock:
            self._unsynced.append((picture, index))
        return picture

    def sync(self) -> None:
        """Call this every SYNC_EVERY_S, from another thread: a card can take long over it."""
        with self._lock:
            unsynced, self._unsynced = self._unsynced, []
        for picture, _ in unsynced:
            _sync(picture.with_suffix(".part"))
        for picture, _ in unsynced:
            picture.with_suffix(".part").replace(picture)
        for index in {index for _, index in unsynced}:
            for path in (index, *index.parents[:4]):
                _sync(path)

    def mend(self) -> None:
        """Give their names to the whole pictures that the latest run left unsynced. Nothing is deleted."""
        for take, run in sorted(list_runs(self.folder), key=lambda each: each[::-1])[-1:]:
            index = index_path(self.folder, take, run)
            for entry in _tail(index):
                picture = picture_path(self.folder, take, run, entry.info.number)
                if (part := picture.with_suffix(".part")).exists() and entry.matches(part.read_bytes()):
                    self._unsynced.append((picture, index))
        self.sync()


def _tail(index: Path) -> Iterable[Entry]:
    with index.open("rb") as file:
        file.seek(max(0, index.stat().st_size - 100_000))
        return _read_entries(file.readlines())


def _append_entry(index: Path, camera: CameraInfo, entry: Entry) -> None:
    with index.open("ab", buffering=0) as file:
        length = file.tell()
        heading = [] if length else [{"format": FORMAT, "format_version": FORMAT_VERSION, "camera": asdict(camera)}]
        text = "".join(json.dumps(line, separators=(",", ":")) + "\n" for line in [*heading, asdict(entry)]).encode()
        if file.write(text) != len(text):
            file.truncate(length)  # or the torn line would take the next one with it
            raise OSError(*_FULL)


def _sync(path: Path) -> None:
    if os.name == "nt" and path.is_dir():  # Windows cannot open a folder, nor flush a file opened to read
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
