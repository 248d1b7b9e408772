"""Frame stores as footage: a live dive's recording, the originals fetched into it, or the Pis' own cards."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from bathyscope.frames import Picture

if TYPE_CHECKING:
    from bathyscope.sources.source import Source

RECORDING = "recording"  # a dive's folder for the reduced pictures that the surface received
ORIGINALS = "originals"  # and for the full-size ones, under the same names
FETCHED = "fetched"  # a file there, once a fetch has brought every camera's

# Where takes lie under what a user may name: a take, a camera's folder, a store, or the root of a mounted card.
_TAKES = ("", "take-*/", "*/take-*/", "var/lib/bathyscope/*/take-*/")


def open_recording(paths: Sequence[Path], rate_hz: float | None = None, mono: bool = False) -> "Source | None":
    """None if the paths are not frame stores. A dive gives its originals if they were fetched, else its recording."""
    indexes = {folder: _indexes(folder) for folder in (_best_store(Path(path).absolute()) for path in paths)}
    if not any(indexes.values()):
        return None
    from bathyscope.sources.live.stores import read_stores  # other footage need not pay for this import

    return read_stores(indexes, rate_hz, mono)


def _best_store(path: Path) -> Path:
    if os.path.isfile(path / ORIGINALS / FETCHED):  # noqa: PTH113 (Path.is_file raises for what cannot be read)
        return path / ORIGINALS
    return next((path / name for name in (RECORDING, ORIGINALS) if _indexes(path / name)), path)


def _indexes(folder: Path) -> list[Path]:
    with suppress(OSError):
        return [index for takes in _TAKES for index in folder.glob(f"{takes}index/*.jsonl") if _in_take(index.parent)]
    return []


def _in_take(path: Path) -> bool:
    return path.parent.name.startswith("take-")


def original_of(name: str) -> str | None:
    """The path of the full-size original of a recorded picture, if it has been fetched."""
    path = Path(name)
    if len(path.parts) < 4 or path.parts[-4] != RECORDING or not _in_take(path):
        return None
    original = Path(*path.parts[:-4], ORIGINALS, *path.parts[-3:])
    return str(original) if original.is_file() else None


def load_recorded(name: str) -> Picture | None:
    """A stored picture by its name; the full-size original, if that has been fetched."""
    if not _in_take(Path(name)) or not name.endswith(".jpg"):
        return None
    from bathyscope_common.store import read_picture

    name = original_of(name) or name
    jpeg = read_picture(Path(name))
    return Picture(0, jpeg, name) if jpeg else None
