"""The dive folder itself: claiming it without harm to what is there, and writing files whole or not at all."""

import errno
import json
import os
import re
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from bathyscope.sources.dive_inputs import SPARED, spare_of
from bathyscope_common.errors import InputError
from bathyscope_common.text import read_text

FORMAT_VERSION = 1
FILES = (
    *("dive.json", "inputs.json", "settings.json", "calibration.yaml"),
    *("frames.csv", "views.bin", "marks.json", "poses.npz", "cloud.npz"),
    *("trajectory.tum", "points.ply", "coverage.png", "mosaic.png", "summary.json", "report.html"),
)
_OCCASIONAL = ("failures.json", *(spare_of(Path(name)).name for name in SPARED))  # not in every finished dive
_PIECE_PICTURE = re.compile(r"piece-\d+-(coverage|mosaic)\.png")
_IRREPLACEABLE = ("recording", "originals")
_ASIDE = ".replaced"  # an overwritten dive waits here until the new one is finished


class DiveFolder:
    def __init__(self, path: Path, overwrite: bool) -> None:
        self.path = path
        check_free(path, overwrite)
        try:
            self._made = [folder for folder in (path, *path.parents) if not folder.exists()]
            path.mkdir(parents=True, exist_ok=True)
            if old := _own_files(path):
                (path / _ASIDE).mkdir(exist_ok=True)
                for name in old:
                    (path / name).replace(path / _ASIDE / name)
            self._replaced = old
            with (path / "dive.json").open("x") as claim:  # of two runs started at once, one fails here
                json.dump({"format_version": FORMAT_VERSION}, claim)
                claim.flush()
                os.fsync(claim.fileno())
            for made in self._made:
                _sync_folder(made.parent)
        except OSError as error:
            raise unwritable(path, error) from None

    def write(self, name: str, content: bytes) -> None:
        """Replace a file in one step, such that a power cut leaves the old one or the new."""
        partial = self.path / f".{name}.partial"
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self.path / name)
        finally:
            partial.unlink(missing_ok=True)
        self.sync()

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        self.write(name, json_bytes(content))

    def write_with_spare(self, name: str, content: bytes) -> None:
        """For a file without which nothing else can be read. Cheap cards lose even what they have been told to keep."""
        self.write(name, content)
        self.write(spare_of(Path(name)).name, content)

    def sync(self) -> None:
        """Put the folder's list of names on the disk."""
        _sync_folder(self.path)

    def keep(self) -> None:
        """The new dive is whole, so let go of its spares, and of the dive that it replaced."""
        for name in SPARED:
            spare_of(self.path / name).unlink(missing_ok=True)
        self.sync()
        shutil.rmtree(self.path / _ASIDE, ignore_errors=True)

    def discard(self) -> None:
        """Leave things as they were found. A live dive stays: its recording is read with its calibration."""
        if _irreplaceable(self.path):
            return
        for name in _own_files(self.path):
            (self.path / name).unlink()
        for name in self._replaced:
            (self.path / _ASIDE / name).replace(self.path / name)
        for folder in (self.path / _ASIDE, *self._made):
            with suppress(OSError):
                folder.rmdir()


def check_free(path: Path, overwrite: bool) -> None:
    try:
        is_file, kept = path.exists() and not path.is_dir(), _irreplaceable(path)
    except OSError as error:
        raise unwritable(path, error) from None
    if is_file:
        raise InputError(f"{path} is a file; give --out a folder")
    if kept:
        raise InputError(f"{path} holds a live dive's {kept[0]}, which may be the only copy; choose another --out")
    present = _own_files(path)
    if present and "dive.json" not in present:
        raise InputError(f"{path} is not a dive folder, and its {present[0]} would be replaced; choose another --out")
    if present and not overwrite:
        raise InputError(f"{path} already holds a dive; choose another --out, or add --overwrite to replace it")


def next_dive(folder: Path) -> Path:
    """The next of dive-0001, dive-0002 and so on. Counted, not dated: a Pi does not know the date."""
    suffixes = (path.name.removeprefix("dive-") for path in folder.glob("dive-*"))
    last = max((int(suffix) for suffix in suffixes if suffix.isdecimal()), default=0)
    return folder / f"dive-{last + 1:04d}"


def json_bytes(content: dict[str, Any]) -> bytes:
    return f"{json.dumps({'format_version': FORMAT_VERSION, **content}, indent=2, allow_nan=False)}\n".encode()


def read_json(path: Path) -> dict[str, Any]:
    """One of the folder's JSON files, of this version or an older one."""
    try:
        content = json.loads(read_text(path, limit_bytes=50_000_000))
        version = int(content["format_version"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged(path) from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}, from a newer Bathyscope; upgrade to open it")
    return dict(content)


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be written: {error.strerror}; mend that, or choose another --out")


def damaged(path: Path, where: str = "") -> InputError:
    return InputError(f"{path} is damaged{where}; restore it, or make it again: bathyscope run {path.parent} --out NEW")


def _sync_folder(path: Path) -> None:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(descriptor)


def _own_files(path: Path) -> list[str]:
    of_pieces = sorted(found.name for found in path.glob("piece-*") if _PIECE_PICTURE.fullmatch(found.name))
    return [name for name in (*FILES, *_OCCASIONAL) if os.path.lexists(path / name)] + of_pieces


def _irreplaceable(path: Path) -> list[str]:
    return [name for name in _IRREPLACEABLE if any(found.is_file() for found in (path / name).rglob("*"))]


def stored_name(name: str, folder: Path) -> str:
    """Pictures inside the dive folder are named from it, so that the folder can be moved."""
    inside = f"{folder.absolute()}{os.sep}"
    return "./" + name.removeprefix(inside).replace(os.sep, "/") if name.startswith(inside) else name


def restored_name(name: str, folder: Path) -> str:
    return str(folder.absolute() / name[2:]) if name.startswith("./") else name
