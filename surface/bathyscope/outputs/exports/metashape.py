"""For Agisoft Metashape: images/, reference.csv of their positions on the map, and a calibration XML for each camera.

Angles are left out: Metashape finds them from the pictures, and a wrong convention would fight that.
"""

import logging
from pathlib import Path

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.outputs.exports.destination import write_record
from bathyscope.outputs.exports.pictures import Photo, copy_pictures
from bathyscope.outputs.exports.piece import Piece

log = logging.getLogger(__name__)

_SUREST = 0.003  # of the footprint's short side: no position is claimed to be better, or it would bend the model
_FAITHFUL_PX = 0.1


def write(piece: Piece, folder: Path) -> str:
    # Metashape matches rows to pictures by name alone, whatever their folder.
    pattern = "cam{camera}/cam{camera}_{index:06d}"
    photos, cameras = copy_pictures(piece.photos(), piece.cameras, folder / "images", pattern, piece.progress)
    (folder / "reference.csv").write_text(_reference(piece, photos))
    (folder / "calibration").mkdir()
    for number, camera in cameras.items():
        (folder / "calibration" / f"cam{number}.xml").write_text(calibration_xml(camera))
    write_record(folder, {"axes": "map", **piece.facts(), "images": {photo.name: photo.source for photo in photos}})
    return f"{len(photos)} images with their positions"


def _reference(piece: Piece, photos: list[Photo]) -> str:
    unit = "m" if piece.metric else "unscaled"
    lines = ["#label," + ",".join(f"{axis}{kind}_{unit}" for kind in ("", "_accuracy") for axis in "xyz")]
    map_from_first = piece.chart.plane.map_from_world @ piece.world_from_camera
    accuracies = _accuracies(piece, map_from_first[:, :3, :3])
    for photo in photos:
        position = map_from_first[photo.row] @ piece.cameras[photo.camera].first_from_camera[:, 3]
        numbers = (*position[:3], *accuracies[photo.row])
        lines.append(",".join([Path(photo.name).name, *(f"{number:.5f}" for number in numbers)]))
    return "\n".join(lines) + "\n"


def _accuracies(piece: Piece, rotations: Array) -> Array:
    """(n, 3) standard deviations along the map's axes. A frame that was placed afterwards takes its neighbours'."""
    variances = {
        row: np.diag(rotations[row] @ frame.covariance[3:, 3:] @ rotations[row].T)
        for row, frame in enumerate(piece.frames)
        if frame.covariance is not None and np.isfinite(frame.covariance).all()
    } or {0: np.full(3, piece.chart.span**2)}
    every = [np.interp(range(len(rotations)), list(variances), axis) for axis in np.transpose([*variances.values()])]
    return np.asarray(np.sqrt(np.maximum(np.transpose(every), (_SUREST * piece.chart.span) ** 2)))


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
    pixels = np.stack(np.meshgrid(*(np.linspace(0, length - 1, 30) for length in camera.size)), -1)
    radius = np.linalg.norm(camera.rays(pixels)[..., :2], axis=-1)
    radius = radius[np.isfinite(radius)]
    powers = radius[:, None] ** (2, 4, 6, 8)
    bend = radius * ((1 + powers[:, :3] @ (k1, k2, k3)) / (1 + powers[:, :3] @ denominator) - 1)
    terms = np.linalg.lstsq(radius[:, None] * powers, bend, rcond=None)[0]
    if (worst_px := camera.fx * np.abs(radius * (powers @ terms) - bend).max()) > _FAITHFUL_PX:
        log.warning("Metashape's lens model misses this lens by up to %.1f px; do not fix the calibration", worst_px)
    return np.asarray(terms)
