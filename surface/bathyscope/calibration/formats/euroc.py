"""EuRoC's sensor.yaml: one file per camera, each placed on the vehicle's body."""

from collections.abc import Sequence

from bathyscope.calibration.formats.kalibr import read_lens
from bathyscope.calibration.placing import place
from bathyscope.calibration.section import Section
from bathyscope.geometry.camera import Rig

NAME = "EuRoC"


def recognises(file: Section) -> bool:
    return file.has("intrinsics") and file.has("T_BS", "sensor_type", "camera_model")


def read(files: Sequence[Section]) -> Rig:
    cameras = [read_lens(file) for file in files]
    return place(cameras, [file.transform("T_BS") for file in files]) if files[1:] else Rig((cameras[0],))
