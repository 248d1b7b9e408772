"""A dive folder as an input: it names the footage that made it, and holds the calibration and settings as used."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bathyscope_common.errors import InputError
from bathyscope_common.text import read_text

VERSION = 1


@dataclass(frozen=True)
class DiveInputs:
    paths: list[Path]
    rate_hz: float | None
    mono: bool


def read_inputs(dive: Path) -> DiveInputs | None:
    """None for any folder but a dive that was made from files."""
    path = dive / "inputs.json"
    if not path.is_file():
        return None
    stored = _read(path)
    paths, rate_hz = stored.get("inputs"), stored.get("rate_hz")
    listed = isinstance(paths, list) and paths and all(isinstance(each, str) and "\0" not in each for each in paths)
    if not paths or not listed or not isinstance(rate_hz, int | float | None):
        raise InputError(f"{path} does not list the dive's footage; name the footage itself, and its calibration")
    return DiveInputs([dive / each for each in paths], rate_hz, bool(stored.get("mono")))


def read_settings(dive: Path) -> dict[str, Any]:
    path = dive / "settings.json"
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
