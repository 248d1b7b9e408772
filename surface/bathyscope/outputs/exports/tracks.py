"""Find the landmarks in the exported pictures that were not keyframes.

The map keeps only keyframes' sightings, and a dense reconstruction passes over a picture that sees no point.
"""

from dataclasses import replace
from itertools import groupby
from pathlib import Path

import cv2
import numpy as np

from bathyscope.frames import Picture
from bathyscope.frontend.conditioning import CONTRAST, condition
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, transform
from bathyscope.odometry.results import Cloud
from bathyscope.outputs.exports.pictures import Photo
from bathyscope.outputs.exports.piece import Piece
from bathyscope.sources import load_picture

_WIDEST_PX = 1024
_WINDOW_PX = 15
_FARTHEST_PX = 2.0  # from where the pose puts it; anything further is another point
_WORST_DIFFERENCE = 0.5 * CONTRAST  # mean, over the window


def cloud_seen_in(piece: Piece, photos: list[Photo], folder: Path) -> Cloud:
    """The dive's cloud, with sightings added in those of the photos in `folder` that had none."""
    cloud = piece.dive.cloud
    parts = [(cloud.point, cloud.frame, cloud.camera, cloud.pixel)]
    for number in range(len(piece.cameras)):
        parts += _track_camera(piece, number, [photo for photo in photos if photo.camera == number], folder)
    point, frame, camera, pixel = map(np.concatenate, zip(*parts, strict=True))
    return replace(cloud, point=point, frame=frame, camera=camera, pixel=pixel)


def _track_camera(
    piece: Piece, number: int, photos: list[Photo], folder: Path
) -> list[tuple[Array, Array, Array, Array]]:
    """Each photo is tracked from the keyframe nearest in time."""
    cloud, camera = piece.dive.cloud, piece.cameras[number]
    keyframes = np.intersect1d(cloud.frame[cloud.camera == number], [frame.index for frame in piece.frames])
    bare = [photo for photo in photos if photo.index not in keyframes]
    if not bare or not len(keyframes):
        return []
    scale = min(bare[0].size[0], _WIDEST_PX) / camera.size[0]
    small = camera.scaled(scale, (round(scale * camera.size[0]), round(scale * camera.size[1])))
    found = []
    for index, group in groupby(
        piece.progress(bare), lambda photo: keyframes[np.abs(keyframes - photo.index).argmin()]
    ):
        if (source := _conditioned(load_picture(piece.dive.frames[index].pictures[number]), small)) is None:
            continue
        rows = np.flatnonzero((cloud.frame == index) & (cloud.camera == number))
        for photo in group:
            target = _conditioned(Picture(0, (folder / photo.name).read_bytes()), small)
            assert target is not None
            camera_from_world = invert(piece.world_from_camera[photo.row] @ camera.first_from_camera)
            expected = small.project(transform(camera_from_world, cloud.points[cloud.point[rows]]))
            pixels, good = _follow(source, target, (cloud.pixel[rows] + 0.5) * scale - 0.5, expected)
            frames, cameras = (np.full(good.sum(), label) for label in (photo.index, number))
            found.append((cloud.point[rows[good]], frames, cameras, (pixels[good] + 0.5) / scale - 0.5))
    return found


def _conditioned(picture: Picture | None, camera: Camera) -> Array | None:
    grey = picture.grey() if picture else None
    return None if grey is None else condition(cv2.resize(grey, camera.size, interpolation=cv2.INTER_AREA), "local")


def _follow(source: Array, target: Array, pixels: Array, expected: Array) -> tuple[Array, Array]:
    window, starts, guesses = (_WINDOW_PX,) * 2, pixels.astype(np.float32), expected.astype(np.float32)
    found, status, difference = cv2.calcOpticalFlowPyrLK(
        source, target, starts, guesses, winSize=window, maxLevel=0, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
    )
    found = found.reshape(-1, 2).astype(float)
    good = (status.ravel() > 0) & (difference.ravel() < _WORST_DIFFERENCE)
    good &= np.linalg.norm(found - expected, axis=1) < _FARTHEST_PX
    return found, good & ((found >= 0) & (found <= np.subtract(target.shape[::-1], 1))).all(1)
