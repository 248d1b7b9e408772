"""Frame stores as footage: a live dive's recording, the originals fetched into it, or the Pis' own cards."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bathyscope.sources.recording import FETCHED, ORIGINALS, RECORDING, in_take
from bathyscope.sources.source import Source

# Where takes lie under what a user may name: a take, a camera's folder, a store, or the root of a mounted card.
_TAKES = ("", "take-*/", "*/take-*/", "var/lib/bathyscope/*/take-*/")


def open_recording(paths: Sequence[Path], rate_hz: float | None = None, mono: bool = False) -> Source | None:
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
        return [index for takes in _TAKES for index in folder.glob(f"{takes}index/*.jsonl") if in_take(index.parent)]
    return []
