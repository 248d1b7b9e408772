"""Bathyscope's own calibration file: what `inspect --json` prints, as versioned YAML."""

from collections.abc import Mapping, Sequence
from typing import Any

import yaml

from bathyscope.calibration.lens import make_camera, size_of
from bathyscope.calibration.placing import place
from bathyscope.calibration.section import Section
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import pose

NAME = "Bathyscope"
VERSION = 1

_HEADER = """\
# A Bathyscope calibration. Pixels and distortion follow OpenCV. position_m and rotation place each
# camera in the first one's frame: x right, y down, z forward.
"""


def recognises(file: Section) -> bool:
    return file.has("bathyscope_calibration") or any(each.has("position_m") for each in file.sections("cameras"))


def read(files: Sequence[Section]) -> Rig:
    file, *others = files
    if others:
        raise others[0].fault("a Bathyscope calibration holds all its cameras; give only one")
    if (version := file.number("bathyscope_calibration", default=VERSION)) > VERSION:
        raise file.fault(f"this is version {version:g} of the format, and this release reads {VERSION}; upgrade it")
    if not (sections := file.sections("cameras")):
        raise file.fault("`cameras` should list one entry for each camera; restore it, or calibrate again")
    poses = [pose(each.rotation("rotation"), each.numbers("position_m", count=3)) for each in sections]
    return place([_camera(section) for section in sections], poses)


def _camera(section: Section) -> Camera:
    intrinsics = [section.number(name) for name in ("fx", "fy", "cx", "cy")]
    distortion = section.numbers("distortion", count=range(9))
    return make_camera(section, section.word("model"), intrinsics, distortion, size_of(section, ["width"], ["height"]))


def describe(rig: Rig) -> dict[str, Any]:
    cameras = [
        {
            "model": camera.model,
            "width": camera.width and int(camera.width),
            "height": camera.height and int(camera.height),
            **{name: float(getattr(camera, name)) for name in ("fx", "fy", "cx", "cy")},
            "distortion": [float(term) for term in camera.distortion],
            "position_m": (camera.first_from_camera[:3, 3] + 0.0).tolist(),  # adding zero clears a negative one
            "rotation": (camera.first_from_camera[:3, :3] + 0.0).tolist(),
        }
        for camera in rig.cameras
    ]
    return {"medium": rig.medium, "port": rig.port, "cameras": cameras}


def write(rig: Rig, notes: Mapping[str, Any] | None) -> str:
    tree = {"bathyscope_calibration": VERSION, **describe(rig), **({"notes": dict(notes)} if notes else {})}
    return _HEADER + yaml.safe_dump(tree, sort_keys=False, default_flow_style=None, width=120)
