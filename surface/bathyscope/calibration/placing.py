"""Putting cameras on a rig, from the two ways in which files say where they are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bathyscope.calibration.lens import from_matrix
from bathyscope.calibration.section import Section
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import invert, pose


def place(cameras: Sequence[Camera], body_from_camera: Sequence[Array]) -> Rig:
    """A rig from each camera's pose in any one frame."""
    first_from_body = invert(body_from_camera[0])
    others = zip(cameras[1:], body_from_camera[1:], strict=True)
    return Rig((cameras[0], *(replace(camera, first_from_camera=first_from_body @ at) for camera, at in others)))


def rectified_from_camera(rotation: Array, section: Section, *projection: str) -> Array:
    """A camera's pose in the frame that a rectified set shares, from its R and its P = K [I | -position]."""
    fx, fy, cx, cy = from_matrix(section, *projection)
    if min(fx, fy) < 1:
        raise section.fault(f"{section.key(*projection)} is empty, so the baseline is unknown; calibrate as a pair")
    x, y, z = section.numbers(*projection, count=12)[3::4]
    return pose(rotation, -np.array([(x - cx * z) / fx, (y - cy * z) / fy, z]))
