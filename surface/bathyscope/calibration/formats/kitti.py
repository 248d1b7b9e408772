"""KITTI's calib.txt and calib_cam_to_cam.txt: the 3x4 projections of up to four rectified cameras."""

from collections.abc import Sequence

import numpy as np

from bathyscope.calibration.formats.opencv import has_lens
from bathyscope.calibration.lens import from_matrix, make_camera
from bathyscope.calibration.placing import place, rectified_from_camera
from bathyscope.calibration.section import Section
from bathyscope.geometry.camera import Rig

NAME = "KITTI"


def recognises(file: Section) -> bool:
    if file.has("P_rect_00", "P_rect_02"):
        return True
    # OpenCV's files have a P1 and a P2 too, but beside what describes the raw pictures.
    return bool(_numbers(file)) and not file.has("R", "T", "R1") and not has_lens(file)


def read(files: Sequence[Section], wanted: Sequence[int] = ()) -> Rig:
    """The cameras with the `wanted` numbers if the file has them all, or else its first pair."""
    file, *others = files
    if others:
        raise others[0].fault("a KITTI calibration holds all its cameras in one file; give only one")
    numbers = wanted if wanted and set(wanted) <= set(_numbers(file)) else _numbers(file)[:2]
    cameras = []
    for number in numbers:
        size = file.numbers(f"S_rect_0{number}", count=2) if file.has(f"S_rect_0{number}") else ()
        cameras.append(make_camera(file, "pinhole", from_matrix(file, *_names(number)), (), size))
    return place(cameras, [rectified_from_camera(np.eye(3), file, *_names(number)) for number in numbers])


def _names(number: int) -> tuple[str, str]:
    return f"P{number}", f"P_rect_0{number}"


def _numbers(file: Section) -> list[int]:
    """Of the cameras in the file. A lone number under `p1` is a distortion term."""
    return [number for number in range(4) if (key := file.key(*_names(number))) and file.count(key) > 1]
