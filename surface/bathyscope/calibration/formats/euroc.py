"""EuRoC's sensor.yaml: one file per camera, each placed on the vehicle's body."""

from collections.abc import Sequence
from dataclasses import replace

from bathyscope.calibration.document import Section
from bathyscope.calibration.formats.kalibr import read_lens
from bathyscope.geometry.camera import Rig
from bathyscope.geometry.poses import invert

NAME = "EuRoC"


def recognises(file: Section) -> bool:
    return file.has("intrinsics") and file.has("T_BS", "resolution")


def read(files: Sequence[Section]) -> Rig:
    cameras = [read_lens(files[0])]
    for file in files[1:]:
        first_from_camera = invert(files[0].transform("T_BS")) @ file.transform("T_BS")
        cameras.append(replace(read_lens(file), first_from_camera=first_from_camera))
    return Rig(tuple(cameras))
