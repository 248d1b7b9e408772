"""A rig's stream is its originals reduced by a whole factor, so one calibration serves both, with no warning."""

from collections.abc import Sequence
from dataclasses import replace

from bathyscope.calibration.sizes import Size
from bathyscope.geometry.camera import Camera, Rig
from bathyscope_common.wire import reduced_size


def scaled_to(rig: Rig, sizes: Sequence[Size | None]) -> Rig:
    """A camera whose size is not so related to its pictures' is left for `fit_to_pictures` to judge."""
    scaled = [_scaled(camera, size) for camera, size in zip(rig.cameras, sizes, strict=False)]
    return replace(rig, cameras=(*scaled, *rig.cameras[len(scaled) :]))


def _scaled(camera: Camera, size: Size | None) -> Camera:
    if size is None or camera.width is None:
        return camera
    small, large = sorted((size, camera.size))
    whole = reduced_size(large, round(large[0] / small[0])) == small
    return camera.scaled(size[0] / camera.width, size) if whole else camera
