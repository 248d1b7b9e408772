"""Calibration files in, a rig out."""

import os
from pathlib import Path

import yaml

from bathyscope.calibration.formats import euroc, kalibr, kitti, own
from bathyscope.calibration.sizes import fit_to_pictures, rig_from_fov
from bathyscope.calibration.syntax import parse
from bathyscope.geometry.camera import Rig
from bathyscope_common.errors import InputError

__all__ = ["fit_to_pictures", "load_calibration", "rig_from_fov", "save_calibration"]


def load_calibration(*paths: str | os.PathLike[str]) -> Rig:
    """Read one calibration, from one file or several, in any of the known formats."""
    files = [parse(Path(path)) for path in paths]
    for reader in (own, kalibr, euroc, kitti):
        if reader.recognises(files[0]):
            rig: Rig = reader.read(files)
            return rig
    raise InputError(f"{paths[0]} is not a calibration in a known format")


def save_calibration(rig: Rig, path: str | os.PathLike[str]) -> None:
    tree = {"bathyscope_calibration": own.VERSION, **own.describe(rig)}
    Path(path).write_text(own.HEADER + yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, width=120))
