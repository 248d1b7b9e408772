"""Doubts about a calibration that was read without fault. Each is a warning: the numbers may yet be right."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import vector_from_rotation


class PlausibilityOptions(NamedTuple):
    max_turn_deg: float = 45.0  # between two cameras' axes; beyond it their pictures hardly overlap
    aspect_range: tuple[float, float] = (0.93, 1.07)  # of fx / fy, which is 1 for square pixels
    max_off_centre: float = 0.2  # of the principal point, as a share of the picture
    focal_range: tuple[float, float] = (0.1, 6.0)  # in picture widths: wider than any fisheye, to a telephoto
    max_tangential: float = 0.05  # p1 and p2, which are thousandths in a real lens
    # How far towards the corners the distortion must be invertible. Many sound calibrations give out in the very
    # corners, where no board was; and a fisheye's may be dark.
    pinhole_valid_share: float = 0.7
    fisheye_valid_share: float = 0.4


OPTIONS = PlausibilityOptions()


def doubts(rig: Rig) -> Iterator[str]:
    for number, camera in enumerate(rig.cameras, 1):
        if faults := list(_lens_faults(camera)):
            yield (
                f"camera {number} is not a plausible lens: {'; '.join(faults)}. "
                "Calibrate again, with the board tilted and in every part of the picture"
            )
        turn_deg = turn_from_first_deg(camera)
        looks_away = camera.first_from_camera[2, 2] < np.cos(np.radians(OPTIONS.max_turn_deg))  # and is not just rolled
        if turn_deg > OPTIONS.max_turn_deg and looks_away:
            yield f"camera {number} is turned {turn_deg:.0f} degrees from the first, so the two share little ground"
    if rig.medium == "air" and rig.port == "flat":
        yield (
            "this calibration was made in air, and the port is flat: under water, ranges will read about 25% short and "
            "the map will bend. Calibrate in water, or convert it with `bathyscope calibrate FILE --to-water sea`"
        )
    elif rig.medium == "air" and rig.port is None:
        yield "this calibration was made in air: under water it holds only behind a centred dome port"


def turn_from_first_deg(camera: Camera) -> float:
    return float(np.degrees(np.linalg.norm(vector_from_rotation(camera.first_from_camera[:3, :3]))))


def field_of_view_deg(camera: Camera) -> float | None:
    """Across the picture, through the principal point; None if the size is unknown or the lens model gives out."""
    if camera.width is None:
        return None
    rays = camera.rays(np.array([[-0.5, camera.cy], [camera.width - 0.5, camera.cy]]))
    return None if np.isnan(rays).any() else float(np.degrees(np.diff(np.arctan(rays[:, 0]))[0]))


def _lens_faults(camera: Camera) -> Iterator[str]:
    size = np.array(camera.size if camera.width else (2 * camera.cx, 2 * camera.cy), float)
    if size.min() < 1:
        yield "its centre is outside the picture"
        return
    if not OPTIONS.aspect_range[0] < camera.fx / camera.fy < OPTIONS.aspect_range[1]:
        yield f"its focal lengths, {camera.fx:.0f} and {camera.fy:.0f} px, differ by more than square pixels allow"
    if np.abs((camera.cx, camera.cy) / size - 0.5).max() > OPTIONS.max_off_centre:
        yield f"its centre, ({camera.cx:.0f}, {camera.cy:.0f}), is far from the picture's"
    if not OPTIONS.focal_range[0] < camera.fx / size.max() < OPTIONS.focal_range[1]:
        yield f"a focal length of {camera.fx:.0f} px does not suit a picture {size.max():.0f} px across"
    if camera.model == "pinhole" and np.abs(camera.coefficients[2:4]).max() > OPTIONS.max_tangential:
        yield "its tangential distortion is many times any real lens's (is it a fisheye calibration?)"
    share = OPTIONS.pinhole_valid_share if camera.model == "pinhole" else OPTIONS.fisheye_valid_share
    if np.isnan(camera.rays(size / 2 * (1 + share * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])))).any():
        yield "its distortion folds back inside the picture"
