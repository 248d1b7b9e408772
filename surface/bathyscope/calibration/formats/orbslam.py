"""The settings files of ORB-SLAM 2 and 3."""

from collections.abc import Sequence

import numpy as np

from bathyscope.calibration.lens import DISTORTION_COUNTS, from_matrix, lens_model, make_camera, size_of
from bathyscope.calibration.placing import place, rectified_from_camera
from bathyscope.calibration.section import Section
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import pose

NAME = "ORB-SLAM"


def recognises(file: Section) -> bool:
    file = _dotted(file)
    return file.has("Camera.fx", "Camera1.fx") or ("LEFT.K" in file.entries and not file.has("T"))


def read(files: Sequence[Section]) -> Rig:
    file, *others = map(_dotted, files)
    if others:
        raise others[0].fault("an ORB-SLAM settings file holds all its cameras; give only one")
    if file.has("LEFT.K"):  # Camera.fx is then of the rectified pictures, and these blocks are of the raw ones
        sides = ("LEFT", "RIGHT")
        poses = [rectified_from_camera(file.rotation(f"{side}.R"), file, f"{side}.P") for side in sides]
        return place([_raw_camera(file, side) for side in sides], poses)
    first = _camera(file, "Camera1" if file.has("Camera1.fx") else "Camera")
    second = _camera(file, "Camera2") if file.has("Camera2.fx") else first
    if file.has("Stereo.T_c1_c2", "Tlr"):
        return place([first, second], [np.eye(4), file.transform("Stereo.T_c1_c2", "Tlr")])
    baseline = file.number(
        "Stereo.b", default=file.number("Camera.bf", "Camera.focal_x_baseline", default=0) / first.fx
    )
    if not baseline or file.has("DepthMapFactor", "RGBD.DepthMapFactor"):  # a depth camera's baseline is virtual
        return Rig((first,))
    return place([first, second], [np.eye(4), pose(np.eye(3), np.array([baseline, 0, 0]))])


def _dotted(file: Section) -> Section:
    """Some forks nest `fx` under `Camera`."""
    nested = file.section("Camera")
    inner = {f"Camera.{key}": value for key, value in nested.entries.items()} if nested else {}
    return Section(file.path, file.entries | inner)


def _size(file: Section, prefix: str) -> tuple[float, float]:
    widths = (f"{prefix}.width", "Camera.width", "Camera.cols")
    return size_of(file, widths, (f"{prefix}.height", "Camera.height", "Camera.rows"))


def _camera(file: Section, prefix: str) -> Camera:
    model = lens_model(file, file.word("Camera.type", "Camera.model"))
    terms = ("k1", "k2", "k3", "k4") if model == "fisheye" else ("k1", "k2", "p1", "p2", "k3")
    intrinsics = [file.number(f"{prefix}.{name}") for name in ("fx", "fy", "cx", "cy")]
    distortion = [file.number(f"{prefix}.{term}", default=0) for term in terms]
    return make_camera(file, model, intrinsics, distortion, _size(file, prefix))


def _raw_camera(file: Section, side: str) -> Camera:
    distortion = file.numbers(f"{side}.D", count=DISTORTION_COUNTS)
    model = file.word("Camera.type") if len(distortion) == 4 else "pinhole"
    return make_camera(file, model, from_matrix(file, f"{side}.K"), distortion, _size(file, side))
