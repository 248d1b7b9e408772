"""For Agisoft Metashape: images/, reference.csv of their positions on the map, and a calibration XML for each camera.

Angles are left out: Metashape finds them from the pictures, and a wrong convention would fight that.
"""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bathyscope.exports.destination import write_record
from bathyscope.exports.pictures import ExportedImage, copy_pictures
from bathyscope.exports.submap import ExportedSubmap
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera

log = logging.getLogger(__name__)


class MetashapeOptions(NamedTuple):
    min_sigma_spans: float = 0.003  # no position is claimed to be better, or it would bend the model
    lens_samples: int = 30  # along each side of the picture, at which a lens is fitted anew
    max_lens_error_px: float = 0.1  # a worse fit is warned of, since it is as large as the matching error


OPTIONS = MetashapeOptions()


def write(submap: ExportedSubmap, folder: Path) -> str:
    # Metashape matches rows to pictures by name alone, whatever their folder.
    pattern = "cam{camera}/cam{camera}_{index:06d}"
    images, cameras = copy_pictures(submap.images(), submap.cameras, folder / "images", pattern, submap.progress)
    (folder / "reference.csv").write_text(_reference(submap, images))
    (folder / "calibration").mkdir()
    for number, camera in cameras.items():
        (folder / "calibration" / f"cam{number}.xml").write_text(calibration_xml(camera))
    write_record(folder, {"axes": "map", **submap.facts(), "images": {image.name: image.source for image in images}})
    return f"{len(images)} images with their positions"


def _reference(submap: ExportedSubmap, images: list[ExportedImage]) -> str:
    unit = "m" if submap.metric else "unscaled"
    columns = ("x", "y", "z", "x_accuracy", "y_accuracy", "z_accuracy")
    lines = ["#label," + ",".join(f"{column}_{unit}" for column in columns)]
    map_from_first = submap.chart.plane.map_from_world @ submap.world_from_camera
    accuracies = _accuracies(submap, map_from_first[:, :3, :3])
    for image in images:
        position = map_from_first[image.row] @ submap.cameras[image.camera].first_from_camera[:, 3]
        numbers = (*position[:3], *accuracies[image.row])
        lines.append(",".join([Path(image.name).name, *(f"{number:.5f}" for number in numbers)]))
    return "\n".join(lines) + "\n"


def _accuracies(submap: ExportedSubmap, rotations: Array) -> Array:
    """(n, 3) standard deviations along the map's axes. A frame that was placed afterwards takes its neighbours'."""
    variances = {
        row: np.diag(rotations[row] @ frame.covariance[3:, 3:] @ rotations[row].T)
        for row, frame in enumerate(submap.frames)
        if frame.covariance is not None and np.isfinite(frame.covariance).all()
    }
    if not variances:
        variances = {0: np.full(3, submap.chart.span**2)}
    by_axis = np.transpose(list(variances.values()))
    interpolated = np.column_stack([np.interp(range(len(rotations)), list(variances), axis) for axis in by_axis])
    return np.asarray(np.sqrt(np.maximum(interpolated, (OPTIONS.min_sigma_spans * submap.chart.span) ** 2)))


def calibration_xml(camera: Camera) -> str:
    """Metashape counts the principal point from the picture's middle, and swaps OpenCV's p1 and p2."""
    width, height = camera.size
    terms, fisheye = camera.coefficients, camera.model == "fisheye"
    numbers = {
        "f": camera.fy,
        "cx": camera.cx + 0.5 - width / 2,
        "cy": camera.cy + 0.5 - height / 2,
        "b1": camera.fx - camera.fy,
        "b2": 0.0,
        **{f"k{order}": term for order, term in enumerate(terms[:4] if fisheye else _radial(camera), 1)},
        "p1": 0.0 if fisheye else terms[3],
        "p2": 0.0 if fisheye else terms[2],
    }
    fields = {"projection": "fisheye" if fisheye else "frame", "width": width, "height": height}
    fields |= {name: f"{number:.12g}" for name, number in numbers.items()}
    body = "".join(f"  <{name}>{value}</{name}>\n" for name, value in fields.items())
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<calibration>\n{body}</calibration>\n'


def _radial(camera: Camera) -> Array:
    """k1 to k4 of a polynomial. OpenCV's k4 to k6 are a denominator, so a lens that has them is fitted anew."""
    k1, k2, _, _, k3, *denominator = camera.coefficients
    if not any(denominator):
        return np.array([k1, k2, k3, 0.0])
    pixels = np.stack(np.meshgrid(*(np.linspace(0, length - 1, OPTIONS.lens_samples) for length in camera.size)), -1)
    radius = np.linalg.norm(camera.rays(pixels)[..., :2], axis=-1)
    radius = radius[np.isfinite(radius)]
    powers = radius[:, None] ** (2, 4, 6, 8)
    bend = radius * ((1 + powers[:, :3] @ (k1, k2, k3)) / (1 + powers[:, :3] @ denominator) - 1)
    terms = np.linalg.lstsq(radius[:, None] * powers, bend, rcond=None)[0]
    if (worst_px := camera.fx * np.abs(radius * (powers @ terms) - bend).max()) > OPTIONS.max_lens_error_px:
        log.warning("Metashape's lens model misses this lens by up to %.1f px; do not fix the calibration", worst_px)
    return np.asarray(terms)
