"""A COLMAP project: images/, and a text model in sparse/0/ with the rig, the poses and the points' tracks.

COLMAP's poses are camera_from_world with the quaternion's scalar first, its ids start at 1, and the centre of its
top-left pixel is (0.5, 0.5).
"""

from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bathyscope.exports.destination import write_record
from bathyscope.exports.pictures import ExportedImage, copy_pictures
from bathyscope.exports.submap import ExportedSubmap
from bathyscope.exports.tracks import cloud_seen_in
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, quat_xyzw_from_rotation, transform
from bathyscope.odometry.results import Cloud


class ColmapObservations(NamedTuple):
    """In order of image."""

    image: Array  # a row of the images
    point: Array  # a row of the cloud
    pixel: Array  # in the exported picture, by OpenCV's convention
    error_px: Array

    def errors_by_point(self) -> Array:
        """The mean error of each point, in their order."""
        _, which, counts = np.unique(self.point, return_inverse=True, return_counts=True)
        return np.asarray(np.bincount(which, self.error_px) / counts)


def write(submap: ExportedSubmap, folder: Path) -> str:
    # COLMAP pairs a rig's pictures by equal names in different folders.
    pattern = "cam{camera}/{index:06d}"
    images, cameras = copy_pictures(submap.images(), submap.cameras, folder / "images", pattern, submap.progress)
    mounts = np.array([cameras[image.camera].first_from_camera for image in images])
    camera_from_world = invert(submap.world_from_camera[[image.row for image in images]] @ mounts)
    cloud = cloud_seen_in(submap, images, folder / "images")
    observations = _observations(submap, cloud, images, cameras, camera_from_world)
    unit = "Lengths are metres." if submap.metric else "Lengths have no scale."
    model = folder / "sparse" / "0"
    model.mkdir(parents=True)
    files = {
        "cameras": ("id model width height parameters", (_camera(*each) for each in cameras.items())),
        "rigs": ("id sensors CAMERA id (CAMERA id 1 qw qx qy qz tx ty tz)...", [_rig(cameras)]),
        "frames": ("id rig qw qx qy qz tx ty tz images (CAMERA id image)...", _frames(submap, images, cameras)),
        "images": (
            "id qw qx qy qz tx ty tz camera name; (x y point)...",
            _image_lines(images, camera_from_world, observations),
        ),
        "points3D": ("id x y z r g b error (image sighting)...", _points(submap, observations)),
    }
    for name, (columns, lines) in files.items():
        _write_lines(model / f"{name}.txt", f"# {columns}\n# {unit}", lines)
    write_record(folder, {"axes": "world", **submap.facts(), "images": {image.name: image.source for image in images}})
    errors_px = observations.errors_by_point()
    error = f", reprojection error {errors_px.mean():.2f} px" if len(errors_px) else ""
    return f"{len(images)} images, {len(errors_px)} points{error}"


def _observations(
    submap: ExportedSubmap,
    cloud: Cloud,
    images: list[ExportedImage],
    cameras: dict[int, Camera],
    camera_from_world: Array,
) -> ColmapObservations:
    """Those in the exported pictures, of the points that keep at least two."""
    image_of = np.full((len(submap.dive.frames), len(submap.cameras)), -1)
    image_of[[image.index for image in images], [image.camera for image in images]] = range(len(images))
    image_row = image_of[cloud.frame, cloud.camera]
    rows = np.flatnonzero(image_row >= 0)
    rows = rows[np.bincount(cloud.point[rows], minlength=len(cloud.points))[cloud.point[rows]] >= 2]
    rows = rows[np.argsort(image_row[rows], kind="stable")]
    pixel, error_px = np.empty((len(rows), 2)), np.empty(len(rows))
    for number, part in enumerate(_slices(image_row[rows], len(images))):
        camera, calibrated = cameras[images[number].camera], submap.cameras[images[number].camera]
        pixel[part] = (cloud.pixel[rows[part]] + 0.5) * (camera.fx / calibrated.fx) - 0.5
        seen = transform(camera_from_world[number], cloud.points[cloud.point[rows[part]]])
        error_px[part] = np.linalg.norm(camera.project(seen) - pixel[part], axis=1)
    return ColmapObservations(image_row[rows], cloud.point[rows], pixel, error_px)


def _camera(number: int, camera: Camera) -> str:
    terms = camera.coefficients
    if camera.model == "fisheye":
        model, count = "OPENCV_FISHEYE", 4
    elif terms[4:].any():
        model, count = "FULL_OPENCV", 8
    elif terms.any():
        model, count = "OPENCV", 4
    else:
        model, count = "PINHOLE", 0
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


def _frames(submap: ExportedSubmap, images: list[ExportedImage], cameras: dict[int, Camera]) -> Iterator[str]:
    first_from_rig = cameras[min(cameras)].first_from_camera
    for row, group in groupby(enumerate(images, 1), lambda entry: entry[1].row):
        members = [f"CAMERA {image.camera + 1} {image_id}" for image_id, image in group]
        rig_from_world = invert(submap.world_from_camera[row] @ first_from_rig)
        yield f"{row + 1} 1 {_pose(rig_from_world)} {len(members)} {' '.join(members)}"


def _image_lines(
    images: list[ExportedImage], camera_from_world: Array, observations: ColmapObservations
) -> Iterator[str]:
    for row, part in enumerate(_slices(observations.image, len(images))):
        yield f"{row + 1} {_pose(camera_from_world[row])} {images[row].camera + 1} {images[row].name}"
        seen = zip((observations.pixel[part] + 0.5).tolist(), (observations.point[part] + 1).tolist(), strict=True)
        yield " ".join(f"{x:.3f} {y:.3f} {point}" for (x, y), point in seen)


def _points(submap: ExportedSubmap, observations: ColmapObservations) -> Iterator[str]:
    place_in_image = np.arange(len(observations.image)) - np.searchsorted(observations.image, observations.image)
    order = np.argsort(observations.point, kind="stable")
    tracks = np.column_stack([observations.image + 1, place_in_image])[order]
    points, starts, counts = np.unique(observations.point[order], return_index=True, return_counts=True)
    rows = zip(points, submap.colours_rgb(points), observations.errors_by_point(), starts, counts, strict=True)
    for point, (red, green, blue), error_px, start, count in rows:
        track = " ".join(map(str, tracks[start : start + count].ravel().tolist()))
        yield f"{point + 1} {_numbers(submap.dive.cloud.points[point])} {red} {green} {blue} {error_px:.4f} {track}"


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
