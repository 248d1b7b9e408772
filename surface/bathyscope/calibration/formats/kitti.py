"""KITTI's calib.txt: the 3x4 projections of rectified cameras."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bathyscope.calibration.document import Section
from bathyscope.calibration.lens import from_matrix, make_camera
from bathyscope.geometry.camera import Rig
from bathyscope.geometry.poses import pose

NAME = "KITTI"


def recognises(file: Section) -> bool:
    return file.has("P0")


def read(files: Sequence[Section]) -> Rig:
    file = files[0]
    keys = [key for key in ("P0", "P1") if file.has(key)]
    cameras = [make_camera(file, "pinhole", from_matrix(file, key), (), None) for key in keys]
    offsets = [np.linalg.solve(c.matrix, file.numbers(key, count=12)[3::4]) for c, key in zip(cameras, keys)]
    return Rig(tuple(replace(c, first_from_camera=pose(np.eye(3), offsets[0] - t)) for c, t in zip(cameras, offsets)))
