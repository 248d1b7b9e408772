"""The pictures of an export: the best copy of each, byte for byte where it was a file."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import cv2

from bathyscope.frames import Picture
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.sources import load_picture
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

_SUFFIXES = {b"\x89PNG": ".png", b"II*\0": ".tif", b"MM\0*": ".tif"}


class ImageCopyOptions(NamedTuple):
    jpeg_quality: int = 97  # for a picture that was no file; matching suffers from less
    aspect_tolerance: float = 0.01  # allows for rounded sizes; beyond it the calibration is not this picture's


OPTIONS = ImageCopyOptions()


@dataclass(frozen=True)
class ExportedImage:
    row: int  # among the sub-map's frames
    index: int  # of its frame in the dive
    camera: int
    source: str  # Picture.name
    name: str = ""  # in the export's folder of images
    size: tuple[int, int] = (0, 0)


Progress = Callable[[Sequence[ExportedImage]], Iterable[ExportedImage]]


def copy_pictures(
    images: Sequence[ExportedImage], cameras: Sequence[Camera], folder: Path, pattern: str, progress: Progress
) -> tuple[list[ExportedImage], dict[int, Camera]]:
    """The images that could be copied, and the calibration of each camera that has any, at their size.

    `pattern` makes a name from `camera` and `index`.
    """
    copied, missing = [], []
    for image in progress(sorted(images, key=lambda image: image.camera)):  # so that a video is read straight through
        if copy := _copy(image, cameras[image.camera], folder, pattern):
            copied.append(copy)
        else:
            missing.append(image.source)
    if not copied:
        cause = f"its pictures are gone or unreadable, {missing[0]} for one" if missing else "it stored no pictures"
        raise InputError(f"this dive cannot be exported with images: {cause}; put the footage back where it was")
    if missing:
        log.warning("%d pictures are gone or unreadable, and are left out; the first is %s", len(missing), missing[0])
    # Each camera's largest, since the last entry of a key stands.
    sizes = {image.camera: image.size for image in sorted(copied, key=lambda image: image.size)}
    if small := [image for image in copied if image.size != sizes[image.camera]]:
        log.warning("%d pictures are smaller than the rest, and are enlarged; fetch their originals", len(small))
    for image in small:
        _enlarge(folder / image.name, sizes[image.camera])
    scaled = {n: cameras[n].scaled(size[0] / cameras[n].size[0], size) for n, size in sorted(sizes.items())}
    return sorted(copied, key=lambda image: (image.row, image.camera)), scaled


def _copy(image: ExportedImage, camera: Camera, folder: Path, pattern: str) -> ExportedImage | None:
    picture = load_picture(image.source)
    pixels = picture.grey() if picture else None
    if picture is None or pixels is None:
        return None
    height, width = pixels.shape
    if abs(width * camera.size[1] / (height * camera.size[0]) - 1) > OPTIONS.aspect_tolerance:
        return None
    content, suffix = _file_of(picture)
    name = pattern.format(camera=image.camera, index=image.index) + suffix
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content)
    return replace(image, source=picture.name, name=name, size=(width, height))


def _file_of(picture: Picture) -> tuple[bytes, str]:
    if isinstance(picture.content, bytes):
        return picture.content, _SUFFIXES.get(picture.content[:4], ".jpg")
    if Path(picture.name).is_file():  # it may have 16 bits, of which the Picture kept 8
        content = Path(picture.name).read_bytes()
        if suffix := _SUFFIXES.get(content[:4]):
            return content, suffix
    return _encode(picture.content, ".jpg"), ".jpg"


def _enlarge(path: Path, size: tuple[int, int]) -> None:
    pixels = Picture(0, path.read_bytes()).colour()
    assert pixels is not None
    path.write_bytes(_encode(cv2.resize(pixels, size, interpolation=cv2.INTER_CUBIC), path.suffix))


def _encode(pixels: Array, suffix: str) -> bytes:
    parameters = (cv2.IMWRITE_JPEG_QUALITY, OPTIONS.jpeg_quality) if suffix == ".jpg" else ()
    return cv2.imencode(suffix, pixels, parameters)[1].tobytes()
