"""Kalibr's camchain, and the variants of it that OpenVINS and others keep."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bathyscope.calibration.lens import DISTORTION_COUNTS, lens_model, make_camera
from bathyscope.calibration.placing import place
from bathyscope.calibration.section import Section
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import invert

NAME = "Kalibr"


def recognises(file: Section) -> bool:
    return any(
        section.has("intrinsics") and section.has("camera_model", "distortion_model", "distortion_coeffs", "T_cam_imu")
        for section in _cameras([file])
    )


def read(files: Sequence[Section]) -> Rig:
    sections = _cameras(files)
    first_from_camera = [np.eye(4)]
    for previous, section in pairwise(sections):
        first_from_camera.append(first_from_camera[-1] @ _previous_from_camera(previous, section))
    return place([read_lens(section) for section in sections], first_from_camera)


def topics(files: Sequence[Section]) -> list[str]:
    """The ROS topic that each camera was calibrated on, or ""."""
    return [str(section.entries.get("rostopic", "")) for section in _cameras(files)]


def read_lens(section: Section) -> Camera:
    """The keys that a camchain shares with EuRoC's sensor.yaml."""
    model = lens_model(section, section.word("camera_model"))
    if model == "pinhole":
        model = lens_model(section, section.word("distortion_model"))
    names = ("distortion_coeffs", "distortion_coefficients", "distortion")
    undistorted = section.word("distortion_model") in ("", "none") and not section.has(*names)
    distortion = () if undistorted else section.numbers(*names, count=DISTORTION_COUNTS)
    size = section.numbers("resolution", count=2) if section.has("resolution") else ()
    return make_camera(section, model, section.numbers("intrinsics", count=4), distortion, size)


def _cameras(files: Sequence[Section]) -> list[Section]:
    keys = [(file, key) for file in files for key in sorted(file.entries) if re.fullmatch(r"(?i)cam_?\d", key)]
    return [section for file, key in keys if (section := file.section(key))]


def _previous_from_camera(previous: Section, section: Section) -> Array:
    if section.has("T_cn_cnm1"):
        return invert(section.transform("T_cn_cnm1"))
    imu_from_previous, imu_from_camera = _imu_from_camera(previous), _imu_from_camera(section)
    if imu_from_previous is None or imu_from_camera is None:
        raise section.fault("T_cn_cnm1 is missing, so its place on the rig is unknown; calibrate the cameras together")
    return np.asarray(invert(imu_from_previous) @ imu_from_camera)


def _imu_from_camera(section: Section) -> Array | None:
    if section.has("T_cam_imu"):
        return invert(section.transform("T_cam_imu"))
    return section.transform("T_imu_cam") if section.has("T_imu_cam") else None
