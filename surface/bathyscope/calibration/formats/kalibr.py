"""Kalibr's camchain, and the variants of it that OpenVINS and others keep."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count, takewhile

import numpy as np

from bathyscope.calibration.document import Section
from bathyscope.calibration.lens import make_camera
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import invert

NAME = "Kalibr"


def recognises(file: Section) -> bool:
    first = file.section("cam0")
    return first is not None and first.has("intrinsics")


def read(files: Sequence[Section]) -> Rig:
    sections = [s for file in files for s in takewhile(bool, (file.section(f"cam{n}") for n in count())) if s]
    cameras = [read_lens(sections[0])]
    for previous, section in zip(sections, sections[1:], strict=False):
        first_from_camera = cameras[-1].first_from_camera @ _previous_from_camera(previous, section)
        cameras.append(replace(read_lens(section), first_from_camera=first_from_camera))
    return Rig(tuple(cameras))


def read_lens(section: Section) -> Camera:
    """The keys that a camchain shares with EuRoC's sensor.yaml."""
    projection = section.word("camera_model", default="pinhole")
    model = section.word("distortion_model") if projection == "pinhole" else projection
    if projection != "pinhole":  # refuses an omnidirectional model by name, before its fifth intrinsic can confuse
        make_camera(section, projection, (1, 1, 0, 0), (), None)
    names = ("distortion_coeffs", "distortion_coefficients")
    distortion = () if model in ("", "none") and not section.has(*names) else section.numbers(*names)
    size = section.numbers("resolution", count=2) if section.has("resolution") else None
    return make_camera(section, model, section.numbers("intrinsics", count=4), distortion, size)


def _previous_from_camera(previous: Section, section: Section) -> Array:
    if section.has("T_cn_cnm1"):
        return invert(section.transform("T_cn_cnm1"))
    camera_from_imu = [_camera_from_imu(each) for each in (previous, section)]
    if camera_from_imu[0] is None or camera_from_imu[1] is None:
        raise section.fault("T_cn_cnm1 is missing, so its place on the rig is unknown; calibrate the cameras together")
    return np.asarray(camera_from_imu[0] @ invert(camera_from_imu[1]))


def _camera_from_imu(section: Section) -> Array | None:
    if section.has("T_cam_imu"):
        return section.transform("T_cam_imu")
    return invert(section.transform("T_imu_cam")) if section.has("T_imu_cam") else None
