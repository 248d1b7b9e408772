"""Putting an export in place: whole or not at all, and over nothing that was not asked for."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bathyscope.storage.dive import Dive
from bathyscope.storage.folder import FILES
from bathyscope_common.errors import InputError

RECORD = "export.json"  # lies beside the folders of an export, and is what lets --overwrite replace them
FORMAT_VERSION = 1


@contextmanager
def staging(targets: dict[str, Path], overwrite: bool, dive: Dive) -> Iterator[Path]:
    """A folder to write in. If all goes well, each name in it is moved to its target; all targets share a folder."""
    home = next(iter(targets.values())).parent
    made: list[Path] = []
    try:
        for target in targets.values():
            _check_free(target, overwrite, dive, sorted(targets))
        made = [folder for folder in (home, *home.parents) if not folder.exists()]
        home.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".export-", dir=home))
        try:
            yield stage
            for name, target in targets.items():
                if target.is_dir():
                    target.replace(stage / f"old {name}")
                (stage / name).replace(target)
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        cause = "it is a file, not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{home} cannot be written: {cause}; choose another --out") from None
    finally:
        for folder in made:
            with suppress(OSError):  # it is not empty, once an export is in it
                folder.rmdir()


def write_record(folder: Path, facts: dict[str, object]) -> None:
    files = sorted([RECORD, *(path.name for path in folder.iterdir())])
    record = {"format_version": FORMAT_VERSION, "program": "Bathyscope", "files": files, **facts}
    (folder / RECORD).write_text(json.dumps(record, indent=2) + "\n")


def _check_free(target: Path, overwrite: bool, dive: Dive, names: list[str]) -> None:
    if (target.parent / "dive.json").exists() and target.name in FILES:
        raise InputError(f"{target} is one of a dive's own files; choose another --out")
    if not os.path.lexists(target):
        return
    replaceable = target.is_file() or (target.is_dir() and _recorded_files(target.parent) == names)
    if target.is_symlink() or not replaceable:
        raise InputError(f"{target} exists, and is not from an export in this format; choose another --out")
    if not overwrite:
        raise InputError(f"{target} exists; choose another --out, or add --overwrite to replace it")
    sources = {Path(name).parent for row in dive.frames for name in row.pictures if name} | {dive.path}
    if any(source.resolve().is_relative_to(target.resolve()) for source in sources):
        raise InputError(f"{target} holds this dive or its pictures; choose another --out")


def _recorded_files(folder: Path) -> object:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        return record["files"] if record["program"] == "Bathyscope" else None
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
