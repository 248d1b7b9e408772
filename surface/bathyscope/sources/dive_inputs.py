"""A dive folder as an input: it names the footage that made it, and holds the calibration and settings as used."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bathyscope_common.errors import InputError
from bathyscope_common.text import read_text

VERSION = 1
SPARED = ("calibration.yaml", "settings.json", "inputs.json")  # a dive holds a spare of each until it is finished


@dataclass(frozen=True)
class DiveInputs:
    paths: list[Path]
    rate_hz: float | None
    mono: bool


def spare_of(path: Path) -> Path:
    return path.with_name(f".spare-{path.name}")


def intact(path: Path) -> Path:
    """One of a dive's files, or its spare if a power cut has left the file missing, short or zero-filled."""
    with suppress(OSError):
        spare, left = spare_of(path).read_bytes(), path.read_bytes().partition(b"\0")[0] if path.exists() else b""
        if len(left) < len(spare) and spare.startswith(left):
            return spare_of(path)
    return path


def read_inputs(dive: Path) -> DiveInputs | None:
    """None for any folder but a dive that was made from files."""
    path = intact(dive / "inputs.json")
    if not path.is_file():
        return None
    stored = _read(path)
    paths, rate_hz = stored.get("inputs"), stored.get("rate_hz")
    listed = isinstance(paths, list) and paths and all(isinstance(each, str) and "\0" not in each for each in paths)
    if not paths or not listed or not isinstance(rate_hz, int | float | None):
        raise InputError(f"{path} does not list the dive's footage; name the footage itself, and its calibration")
    return DiveInputs([dive / each for each in paths], rate_hz, bool(stored.get("mono")))


def read_settings(dive: Path) -> dict[str, Any]:
    path = intact(dive / "settings.json")
    settings = _read(path).get("settings") if path.is_file() else {}
    if not isinstance(settings, dict):
        raise InputError(f"{path} holds no settings; delete it, and the defaults are used")
    return settings


def _read(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}); mend it, or name the footage itself") from None
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no format_version, so it is not a dive's; name the footage itself")
    if version > VERSION:
        raise InputError(f"{path} is version {version} of the format, and this release reads {VERSION}; upgrade it")
    return dict(stored)
