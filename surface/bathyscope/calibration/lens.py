"""A camera from the numbers that every format has, under the many names of the two lens models."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from bathyscope.calibration.document import Section, plain
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera

_FISHEYE = ("equi", "fisheye", "kannala", "kb4", "opencvfisheye")
_PINHOLE = ("radtan", "radial", "plumbbob", "rational", "pinhole", "none", "rectified", "brown", "opencv", "frame")


def make_camera(
    section: Section, model: str, focal_and_centre: Iterable[float], distortion: Iterable[float], size: Array | None
) -> Camera:
    """`model` is the file's word for it, if any; `focal_and_centre` is fx, fy, cx, cy."""
    kind = _kind(section, model)
    fx, fy, cx, cy = map(float, focal_and_centre)
    if min(fx, fy) < 1:
        raise section.fault(f"the focal length is {min(fx, fy):g} px, so the camera is not calibrated; calibrate it")
    terms = tuple(map(float, distortion))
    most = 4 if kind == "fisheye" else 8
    if any(terms[most:]):
        raise section.fault(
            f"a {kind} lens has up to {most} distortion terms here, and this one has {len(terms)}; "
            "calibrate without the others (for a pinhole lens, those of a thin prism or a tilted sensor)"
        )
    if size is None or not np.any(size):
        return Camera(kind, None, None, fx, fy, cx, cy, terms[:most])
    if (size < 1).any() or (size != np.round(size)).any():
        raise section.fault(f"the image size is {size[0]:g} x {size[1]:g}; give whole numbers of pixels")
    return Camera(kind, int(size[0]), int(size[1]), fx, fy, cx, cy, terms[:most])


def from_matrix(section: Section, *names: str) -> Array:
    """fx, fy, cx, cy of a 3x3 camera matrix or a 3x4 projection."""
    matrix = section.numbers(*names, count=(9, 12)).reshape(3, -1)[:, :3]
    if matrix[2, :2].any() and not matrix[:2, 2].any():  # MATLAB writes it transposed
        matrix = matrix.T
    if matrix.any() and not np.allclose(matrix[[1, 2, 2, 2], [0, 0, 1, 2]], (0, 0, 0, 1), atol=1e-6):
        raise section.fault(f"{section.key(*names)} is not a camera matrix, whose rows are fx 0 cx, 0 fy cy and 0 0 1")
    return np.asarray(matrix[[0, 1, 0, 1], [0, 1, 2, 2]])


def _kind(section: Section, model: str) -> Literal["pinhole", "fisheye"]:
    if plain(model).startswith(_FISHEYE):
        return "fisheye"
    if not model or plain(model).startswith(_PINHOLE):
        return "pinhole"
    raise section.fault(
        f"the lens model {model[:40]!r} is not supported; "
        "calibrate as a pinhole with radial-tangential or equidistant (fisheye) distortion"
    )
