"""A COLMAP project: images/, and a text model in sparse/0/ with the rig, the poses and the points' tracks.

COLMAP's poses are camera_from_world with the quaternion's scalar first, its ids start at 1, and the centre of its
top-left pixel is (0.5, 0.5).
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, quat_xyzw_from_rotation, transform
from bathyscope.odometry.results import Cloud
from bathyscope.outputs.exports.destination import write_record
from bathyscope.outputs.exports.pictures import Photo, copy_pictures
from bathyscope.outputs.exports.piece import Piece
from bathyscope.outputs.exports.tracks import cloud_seen_in


class Sightings(NamedTuple):
    """In order of image."""

    image: Array  # a row of the photos
    point: Array  # a row of the cloud
    pixel: Array  # in the exported picture, by OpenCV's convention
    error_px: Array

    def errors_by_point(self) -> Array:
        """The mean error of each point, in their order."""
        _, which, counts = np.unique(self.point, return_inverse=True, return_counts=True)
        return np.asarray(np.bincount(which, self.error_px) / counts)


def write(piece: Piece, folder: Path) -> str:
    # COLMAP pairs a rig's pictures by equal names in different folders.
    pattern = "cam{camera}/{index:06d}"
    photos, cameras = copy_pictures(piece.photos(), piece.cameras, folder / "images", pattern, piece.progress)
    mounts = np.array([cameras[photo.camera].first_from_camera for photo in photos])
    camera_from_world = invert(piece.world_from_camera[[photo.row for photo in photos]] @ mounts)
    cloud = cloud_seen_in(piece, photos, folder / "images")
    sightings = _sightings(piece, cloud, photos, cameras, camera_from_world)
    unit = "Lengths are metres." if piece.metric else "Lengths have no scale."
    model = folder / "sparse" / "0"
    model.mkdir(parents=True)
    files = {
        "cameras": ("id model width height parameters", (_camera(*each) for each in cameras.items())),
        "rigs": ("id sensors CAMERA id (CAMERA id 1 qw qx qy qz tx ty tz)...", [_rig(cameras)]),
        "frames": ("id rig qw qx qy qz tx ty tz images (CAMERA id image)...", _frames(piece, photos, cameras)),
        "images": (
            "id qw qx qy qz tx ty tz camera name; (x y point)...",
            _images(photos, camera_from_world, sightings),
        ),
        "points3D": ("id x y z r g b error (image sighting)...", _points(piece, sightings)),
    }
    for name, (columns, lines) in files.items():
        _write_lines(model / f"{name}.txt", f"# {columns}\n# {unit}", lines)
    write_record(folder, {"axes": "world", **piece.facts(), "images": {photo.name: photo.source for photo in photos}})
    errors_px = sightings.errors_by_point()
    error = f", reprojection error {errors_px.mean():.2f} px" if len(errors_px) else ""
    return f"{len(photos)} images, {len(errors_px)} points{error}"


def _sightings(
    piece: Piece, cloud: Cloud, photos: list[Photo], cameras: dict[int, Camera], camera_from_world: Array
) -> Sightings:
    """Those in the exported pictures, of the points that keep at least two."""
    image_of = np.full((len(piece.dive.frames), len(piece.cameras)), -1)
    image_of[[photo.index for photo in photos], [photo.camera for photo in photos]] = range(len(photos))
    image = image_of[cloud.frame, cloud.camera]
    rows = np.flatnonzero(image >= 0)
    rows = rows[np.bincount(cloud.point[rows], minlength=len(cloud.points))[cloud.point[rows]] >= 2]
    rows = rows[np.argsort(image[rows], kind="stable")]
    pixel, error_px = np.empty((len(rows), 2)), np.empty(len(rows))
    for number, part in enumerate(_slices(image[rows], len(photos))):
        camera, calibrated = cameras[photos[number].camera], piece.cameras[photos[number].camera]
        pixel[part] = (cloud.pixel[rows[part]] + 0.5) * (camera.fx / calibrated.fx) - 0.5
        seen = transform(camera_from_world[number], cloud.points[cloud.point[rows[part]]])
        error_px[part] = np.linalg.norm(camera.project(seen) - pixel[part], axis=1)
    return Sightings(image[rows], cloud.point[rows], pixel, error_px)


def _camera(number: int, camera: Camera) -> str:
    terms = camera.coefficients
    if camera.model == "fisheye":
        model, count = "OPENCV_FISHEYE", 4
    else:
        model, count = ("FULL_OPENCV", 8) if terms[4:].any() else ("OPENCV", 4) if terms.any() else ("PINHOLE", 0)
    parameters = _numbers([camera.fx, camera.fy, camera.cx + 0.5, camera.cy + 0.5, *terms[:count]])
    return f"{number + 1} {model} {camera.width} {camera.height} {parameters}"


def _rig(cameras: dict[int, Camera]) -> str:
    """Its reference is the first camera that has any picture."""
    reference, *others = cameras
    line = f"1 {len(cameras)} CAMERA {reference + 1}"
    for number in others:
        camera_from_rig = invert(cameras[number].first_from_camera) @ cameras[reference].first_from_camera
        line += f" CAMERA {number + 1} 1 {_pose(camera_from_rig)}"
    return line


def _frames(piece: Piece, photos: list[Photo], cameras: dict[int, Camera]) -> Iterator[str]:
    first_from_rig = cameras[min(cameras)].first_from_camera
    for row, group in groupby(enumerate(photos, 1), lambda entry: entry[1].row):
        images = [f"CAMERA {photo.camera + 1} {image}" for image, photo in group]
        rig_from_world = invert(piece.world_from_camera[row] @ first_from_rig)
        yield f"{row + 1} 1 {_pose(rig_from_world)} {len(images)} {' '.join(images)}"


def _images(photos: list[Photo], camera_from_world: Array, sightings: Sightings) -> Iterator[str]:
    for row, part in enumerate(_slices(sightings.image, len(photos))):
        yield f"{row + 1} {_pose(camera_from_world[row])} {photos[row].camera + 1} {photos[row].name}"
        seen = zip((sightings.pixel[part] + 0.5).tolist(), (sightings.point[part] + 1).tolist(), strict=True)
        yield " ".join(f"{x:.3f} {y:.3f} {point}" for (x, y), point in seen)


def _points(piece: Piece, sightings: Sightings) -> Iterator[str]:
    place_in_image = np.arange(len(sightings.image)) - np.searchsorted(sightings.image, sightings.image)
    order = np.argsort(sightings.point, kind="stable")
    tracks = np.column_stack([sightings.image + 1, place_in_image])[order]
    points, starts, counts = np.unique(sightings.point[order], return_index=True, return_counts=True)
    rows = zip(points, piece.colours_rgb(points), sightings.errors_by_point(), starts, counts, strict=True)
    for point, (red, green, blue), error_px, start, count in rows:
        track = " ".join(map(str, tracks[start : start + count].ravel().tolist()))
        yield f"{point + 1} {_numbers(piece.dive.cloud.points[point])} {red} {green} {blue} {error_px:.4f} {track}"


def _slices(ordered: Array, count: int) -> Iterator[slice]:
    """Where each of 0 to count - 1 stands in a sorted array."""
    bounds = np.searchsorted(ordered, np.arange(count + 1)).tolist()
    return map(slice, bounds, bounds[1:])


def _pose(b_from_a: Array) -> str:
    return _numbers([*np.roll(quat_xyzw_from_rotation(b_from_a[:3, :3]), 1), *b_from_a[:3, 3]])


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.12g}" for value in values)


def _write_lines(path: Path, head: str, lines: Iterable[str]) -> None:
    with path.open("w", newline="\n") as file:
        file.write(f"{head}\n")
        file.writelines(f"{line}\n" for line in lines)
