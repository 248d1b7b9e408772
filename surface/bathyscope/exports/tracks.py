"""Find the landmarks in the exported pictures that were not keyframes.

The map keeps only keyframes' observations, and a dense reconstruction passes over a picture that sees no point.
"""

from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.exports.pictures import ExportedImage
from bathyscope.exports.submap import ExportedSubmap
from bathyscope.frames import Picture
from bathyscope.frontend.conditioning import CONTRAST, condition
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, transform
from bathyscope.odometry.results import Cloud
from bathyscope.sources import load_picture


class ExportTrackOptions(NamedTuple):
    max_width_px: int = 1024  # pictures are tracked at no more than this; landmarks were found at about that size
    window_px: int = 15  # of Lucas-Kanade; the pose's prediction is close, so no pyramid is needed
    max_error_px: float = 2.0  # from where the pose puts it; anything further is another point
    max_difference: float = 0.5 * CONTRAST  # grey levels, the mean over the window; more is something in the way


OPTIONS = ExportTrackOptions()


def cloud_seen_in(submap: ExportedSubmap, images: list[ExportedImage], folder: Path) -> Cloud:
    """The dive's cloud, with observations added in those of the images in `folder` that had none."""
    cloud = submap.dive.cloud
    parts = [(cloud.point, cloud.frame, cloud.camera, cloud.pixel)]
    for number in range(len(submap.cameras)):
        parts += _track_camera(submap, number, [image for image in images if image.camera == number], folder)
    point, frame, camera, pixel = map(np.concatenate, zip(*parts, strict=True))
    return replace(cloud, point=point, frame=frame, camera=camera, pixel=pixel)


def _track_camera(
    submap: ExportedSubmap, number: int, images: list[ExportedImage], folder: Path
) -> list[tuple[Array, Array, Array, Array]]:
    """Each image is tracked from the keyframe nearest in time."""
    cloud, camera = submap.dive.cloud, submap.cameras[number]
    keyframes = np.intersect1d(cloud.frame[cloud.camera == number], [frame.index for frame in submap.frames])
    bare = [image for image in images if image.index not in keyframes]
    if not bare or not len(keyframes):
        return []
    scale = min(bare[0].size[0], OPTIONS.max_width_px) / camera.size[0]
    small = camera.scaled(scale, (round(scale * camera.size[0]), round(scale * camera.size[1])))
    found = []
    for index, group in groupby(
        submap.progress(bare), lambda image: keyframes[np.abs(keyframes - image.index).argmin()]
    ):
        if (source := _conditioned(load_picture(submap.dive.frames[index].pictures[number]), small)) is None:
            continue
        rows = np.flatnonzero((cloud.frame == index) & (cloud.camera == number))
        for image in group:
            target = _conditioned(Picture(0, (folder / image.name).read_bytes()), small)
            assert target is not None
            camera_from_world = invert(submap.world_from_camera[image.row] @ camera.first_from_camera)
            expected = small.project(transform(camera_from_world, cloud.points[cloud.point[rows]]))
            pixels, good = _track(source, target, (cloud.pixel[rows] + 0.5) * scale - 0.5, expected)
            frames, cameras = (np.full(good.sum(), label) for label in (image.index, number))
            found.append((cloud.point[rows[good]], frames, cameras, (pixels[good] + 0.5) / scale - 0.5))
    return found


def _conditioned(picture: Picture | None, camera: Camera) -> Array | None:
    grey = picture.grey() if picture else None
    return None if grey is None else condition(cv2.resize(grey, camera.size, interpolation=cv2.INTER_AREA), "local")


def _track(source: Array, target: Array, pixels: Array, expected: Array) -> tuple[Array, Array]:
    """Lucas-Kanade from `pixels`, starting at `expected`. Returns where each ended, and which are good."""
    window = OPTIONS.window_px, OPTIONS.window_px
    starts, guesses = pixels.astype(np.float32), expected.astype(np.float32)
    found, status, difference = cv2.calcOpticalFlowPyrLK(
        source, target, starts, guesses, winSize=window, maxLevel=0, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
    )
    found = found.reshape(-1, 2).astype(float)
    good = (status.ravel() > 0) & (difference.ravel() < OPTIONS.max_difference)
    good &= np.linalg.norm(found - expected, axis=1) < OPTIONS.max_error_px
    return found, good & ((found >= 0) & (found <= np.subtract(target.shape[::-1], 1))).all(1)
