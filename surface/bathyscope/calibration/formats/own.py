"""Bathyscope's own calibration file: what `inspect --json` prints, as versioned YAML."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bathyscope.calibration.document import Section
from bathyscope.calibration.lens import make_camera
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import invert, pose

NAME = "Bathyscope"
VERSION = 1
HEADER = """\
# A Bathyscope calibration. Pixels and distortion follow OpenCV. position_m and rotation place each
# camera in the first one's frame: x right, y down, z forward.
"""


def recognises(file: Section) -> bool:
    cameras = file.entries.get("cameras")
    return file.has("bathyscope_calibration") or (isinstance(cameras, list) and "position_m" in str(cameras[:1]))


def read(files: Sequence[Section]) -> Rig:
    file = files[0]
    if (version := file.number("bathyscope_calibration", default=VERSION)) > VERSION:
        raise file.fault(f"this is version {version:g} of the format, and this release reads {VERSION}; upgrade it")
    listed = file.entries.get("cameras")
    if not isinstance(listed, list) or not listed or not all(isinstance(entries, dict) for entries in listed):
        raise file.fault("`cameras` should be a list with one entry for each camera")
    cameras = [_camera(Section(file.path, entries, f"camera {n}: ")) for n, entries in enumerate(listed, 1)]
    first_from_file = invert(cameras[0].first_from_camera)  # the identity, unless someone deleted the first camera
    return Rig(tuple(replace(c, first_from_camera=first_from_file @ c.first_from_camera) for c in cameras))


def _camera(section: Section) -> Camera:
    import numpy as np

    size = np.array([section.number("width", default=0), section.number("height", default=0)])
    intrinsics = [section.number(name) for name in ("fx", "fy", "cx", "cy")]
    camera = make_camera(section, section.word("model"), intrinsics, section.numbers("distortion"), size)
    return replace(camera, first_from_camera=pose(section.rotation("rotation"), section.numbers("position_m", count=3)))


def describe(rig: Rig) -> dict[str, Any]:
    cameras = [
        {
            "model": camera.model,
            "width": camera.width and int(camera.width),
            "height": camera.height and int(camera.height),
            **{name: float(getattr(camera, name)) for name in ("fx", "fy", "cx", "cy")},
            "distortion": [float(term) for term in camera.distortion],
            "position_m": (camera.first_from_camera[:3, 3] + 0.0).tolist(),
            "rotation": (camera.first_from_camera[:3, :3] + 0.0).tolist(),
        }
        for camera in rig.cameras
    ]
    return {"medium": rig.medium, "port": rig.port, "cameras": cameras}
