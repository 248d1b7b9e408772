"""A rig in words, for a person to hold against the real thing with a tape measure."""

from collections.abc import Iterator

import numpy as np

from bathyscope.calibration.checks import field_of_view_deg, turn_from_first_deg
from bathyscope.geometry.camera import Camera, Rig

_TERMS = {"pinhole": "k1 k2 p1 p2 k3 k4 k5 k6", "fisheye": "k1 k2 k3 k4"}
_DIRECTIONS = (("to the left of", "to the right of"), ("above", "below"), ("behind", "in front of"))


def rig_in_words(rig: Rig) -> Iterator[str]:
    for number, camera in enumerate(rig.cameras, 1):
        size = f"{camera.width} x {camera.height}" if camera.width else "size not stated"
        field = field_of_view_deg(camera)
        yield f"Camera {number}: {camera.model}, {size}" + (f", {field:.0f} degrees across" if field else "")
        yield f"  focal length {camera.fx:.2f}, {camera.fy:.2f} px; centre {camera.cx:.2f}, {camera.cy:.2f} px"
        terms = zip(_TERMS[camera.model].split(), camera.distortion, strict=False)
        yield f"  distortion {', '.join(f'{name} {value:.5g}' for name, value in terms if value) or 'none'}"
        if number > 1:
            yield f"  {_placing(camera)}"
    if len(rig.cameras) > 1 and is_swapped(rig):
        yield "The cameras are swapped: the second sits to the left of the first. That works as it is."
    if rig.medium or rig.port:
        port = {None: "not stated", "none": "none"}.get(rig.port, rig.port)
        yield f"Medium: {rig.medium or 'not stated'}. Port: {port}."


def is_swapped(rig: Rig) -> bool:
    position = rig.cameras[1].first_from_camera[:3, 3]
    return bool(np.abs(position).argmax() == 0 and position[0] < 0)


def _placing(camera: Camera) -> str:
    position_mm = 1000 * camera.first_from_camera[:3, 3]
    axis = int(np.abs(position_mm).argmax())
    x, y, z = position_mm.round(1) + 0.0
    return (
        f"baseline {np.linalg.norm(position_mm):.1f} mm, {_DIRECTIONS[axis][int(position_mm[axis] > 0)]} camera 1 "
        f"(x {x:g}, y {y:g}, z {z:g} mm), turned {turn_from_first_deg(camera):.2f} degrees"
    )
