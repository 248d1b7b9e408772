"""ROS camera_info: the calibrator's YAML or ost.txt, a CameraInfo as `rostopic echo` prints it, or one from a bag."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bathyscope.calibration.lens import DISTORTION_COUNTS, from_matrix, make_camera, size_of
from bathyscope.calibration.placing import place, rectified_from_camera
from bathyscope.calibration.section import Section
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera, Rig

NAME = "ROS camera_info"

_K = ("camera_matrix", "K")
_D = ("distortion_coefficients", "D", "distortion")
_R = ("rectification_matrix", "R", "rectification")
_P = ("projection_matrix", "P", "projection")


def recognises(file: Section) -> bool:
    return all(info.has(*_K) and info.has(*_P) and info.has(*_D) for info in _infos([file]))


def read(files: Sequence[Section], rectified: bool = False) -> Rig:
    """`rectified` is for pictures that have been through image_proc: P describes those, and K and D the raw ones."""
    infos = _infos(files)
    cameras = [_camera(info, rectified) for info in infos]
    if len(infos) == 1:
        return Rig((cameras[0],))
    rotations = [np.eye(3) if rectified else _rotation(info) for info in infos]
    return place(cameras, [rectified_from_camera(r, info, *_P) for r, info in zip(rotations, infos, strict=True)])


def _infos(files: Sequence[Section]) -> list[Section]:
    return [info for file in files for info in file.sections("ost") or [file]]


def _rotation(info: Section) -> Array:
    """Drivers that do not rectify leave it out, or zero."""
    return info.rotation(*_R) if info.has(*_R) and info.numbers(*_R, count=9).any() else np.eye(3)


def _camera(info: Section, rectified: bool) -> Camera:
    size = size_of(info, ("image_width", "width"), ("image_height", "height"))
    if rectified:
        camera = make_camera(info, "pinhole", from_matrix(info, *_P), (), size)
    else:
        distortion = info.numbers(*_D, count=DISTORTION_COUNTS)
        camera = make_camera(info, info.word("distortion_model"), from_matrix(info, *_K), distortion, size)
    window = info.section("roi")
    if window is None or min(size := size_of(window, ["width"], ["height"])) < 1:
        return camera
    left, top = size_of(window, ["x_offset"], ["y_offset"])  # the pictures are this window of the calibrated sensor
    return replace(camera, width=int(size[0]), height=int(size[1]), cx=camera.cx - left, cy=camera.cy - top)
