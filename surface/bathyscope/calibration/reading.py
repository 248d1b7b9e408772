"""Recognise a calibration by its content, read it, settle its unit and say what is doubtful."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from bathyscope.calibration.checks import doubts
from bathyscope.calibration.formats import euroc, kalibr, kitti, metashape, opencv, orbslam, own, ros
from bathyscope.calibration.section import Section
from bathyscope.calibration.syntax import parse
from bathyscope.calibration.units import in_metres
from bathyscope.geometry.camera import MAX_CAMERAS, Rig
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

FORMATS = (own, kalibr, euroc, metashape, orbslam, ros, kitti, opencv)  # OpenCV's is the loosest, so it comes last


@dataclass(frozen=True)
class Calibration:
    rig: Rig
    format: str
    topics: Sequence[str] = ()  # each camera's ROS topic, if the file says


def load_calibration(*paths: str | os.PathLike[str]) -> Rig:
    """Read one calibration, from one file or several, in any of the known formats."""
    return read_calibration(paths).rig


def read_calibration(
    paths: Sequence[str | os.PathLike[str]], kitti_cameras: Sequence[int] = (), warn: bool = True
) -> Calibration:
    """`kitti_cameras` chooses among the four of a KITTI file. `warn` is whether to voice doubts about the rig."""
    if not paths:
        raise InputError("no calibration file was given; name one")
    files = [parse(Path(path)) for path in paths]
    reader = _reader(files)
    rig = kitti.read(files, kitti_cameras) if reader is kitti else reader.read(files)
    unit = ""
    if reader is own:
        unit = "m"
    elif reader is opencv:
        unit = opencv.unit_in_key(files)
    rig = checked(rig, files, unit, metres_by_custom=reader is not opencv, warn=warn)
    return Calibration(rig, reader.NAME, kalibr.topics(files))


def checked(
    rig: Rig, files: Sequence[Section], unit: str = "", metres_by_custom: bool = True, warn: bool = True
) -> Rig:
    """A rig as its format gave it, made ready for use."""
    if len(rig.cameras) > MAX_CAMERAS:
        log.warning(files[0].fault(f"it has {len(rig.cameras)} cameras, and the first {MAX_CAMERAS} are used"))
    rig = in_metres(replace(rig, cameras=rig.cameras[:MAX_CAMERAS]), files, unit, metres_by_custom)
    rig = replace(rig, medium=_choice(files, "medium", "air water"), port=_choice(files, "port", "flat dome none"))
    if warn:
        for doubt in doubts(rig):
            log.warning(files[0].fault(doubt))
    return rig


def save_calibration(rig: Rig, path: str | os.PathLike[str], notes: Mapping[str, Any] | None = None) -> None:
    """Write our own format, whole or not at all. `notes` are for people, and are not read back."""
    draft = Path(f"{os.fspath(path)}.part")
    try:
        draft.write_text(own.write(rig, notes), encoding="utf-8")
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}; choose another place") from None


def _reader(files: Sequence[Section]) -> ModuleType:
    for reader in FORMATS:
        if all(reader.recognises(file) for file in files):
            return reader
    for file in files:
        if not any(reader.recognises(file) for reader in FORMATS):
            names = ", ".join(sorted(reader.NAME for reader in FORMATS))
            raise InputError(f"{file.path} holds no camera in a known format; give a calibration from one of: {names}")
    raise InputError(f"{' and '.join(str(file.path) for file in files)} are in different formats; give one calibration")


def _choice(files: Sequence[Section], key: str, choices: str) -> Any:
    """Any format may carry the medium and the port, on lines of their own. Other tools' `port` is a device's."""
    return next((word for file in files if (word := file.word(key)) in choices.split()), None)
