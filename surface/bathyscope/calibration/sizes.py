"""Making a calibration and the size of the pictures agree."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

from bathyscope.geometry.camera import Camera, Rig
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

Size = tuple[int, int]  # width, height

# With no size in the file, the principal point is the only witness: this share of the picture from its centre is
# an unusual lens, and twice that is a calibration made at another size.
_OFF_CENTRE = 0.1
_ROUNDING_PX = 1.5  # by which a resized height may be out, as encoders round it to an even number


def fit_to_pictures(rig: Rig, sizes: Sequence[Size | None]) -> Rig:
    """The rig's first cameras, one for each size, scaled to it. A camera with no pictures has None."""
    if len(sizes) > len(rig.cameras):
        raise InputError(
            f"the footage has {len(sizes)} cameras and the calibration {len(rig.cameras)}; "
            "give a calibration of the whole rig (--calibration may be repeated), or use the first camera with --mono"
        )
    usual = next((size for size in sizes if size), None)
    cameras = []
    for number, (camera, size) in enumerate(zip(rig.cameras, sizes, strict=False), 1):
        if size is None and camera.width is None:
            size = usual
        cameras.append(camera if size is None else _fit(camera, size, number))
    return replace(rig, cameras=tuple(cameras))


def same_aspect(size: Size, other: Size) -> bool:
    """Whether one is the other resized, allowing for rounding to an even number of pixels."""
    small, large = sorted((size, other))
    return abs(small[1] - large[1] * small[0] / large[0]) <= _ROUNDING_PX


def _fit(camera: Camera, size: Size, number: int) -> Camera:
    pictures = f"camera {number}'s pictures are {size[0]} x {size[1]}"
    if camera.width is None:
        off_centre = max(abs(camera.cx / size[0] - 0.5), abs(camera.cy / size[1] - 0.5))
        doubt = (
            f"{pictures}, but its calibration, which states no size, has the centre at ({camera.cx:.0f}, "
            f"{camera.cy:.0f}); if it was made at another size, add image_width and image_height to it"
        )
        if off_centre > 2 * _OFF_CENTRE:
            raise InputError(doubt)
        if off_centre > _OFF_CENTRE:
            log.warning(doubt)
        return replace(camera, width=size[0], height=size[1])
    if camera.size == size:
        return camera
    if not same_aspect(camera.size, size):
        cause = "turned on their side" if same_aspect(camera.size, size[::-1]) else "cropped, or of another sensor mode"
        raise InputError(
            f"{pictures}, but it was calibrated at {camera.width} x {camera.height}, which is another aspect: "
            f"they are {cause}; use the original pictures, or calibrate in the mode that took them"
        )
    log.warning(
        "%s, and it was calibrated at %d x %d: the calibration is scaled, which is right unless they were cropped",
        pictures,
        *camera.size,
    )
    return camera.scaled(size[0] / camera.width, size)


def rig_from_fov(fov_deg: float, size: Size) -> Rig:
    """One camera with no distortion, from its horizontal field of view in water."""
    if not 5 <= fov_deg <= 160:
        raise InputError(f"--fov-deg {fov_deg:g}: give the horizontal field of view in water, from 5 to 160 degrees")
    log.warning(
        "no calibration: assuming a lens of %g degrees across, in water, with no distortion. "
        "The map may bend and its scale may drift; `bathyscope calibrate` measures the lens",
        fov_deg,
    )
    focal = size[0] / 2 / math.tan(math.radians(fov_deg) / 2)
    return Rig((Camera("pinhole", *size, focal, focal, (size[0] - 1) / 2, (size[1] - 1) / 2),))
