"""The pictures of an export: the best copy of each, byte for byte where it was a file."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2

from bathyscope.frames import Picture
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.sources import load_picture
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

_SUFFIXES = {b"\x89PNG": ".png", b"II*\0": ".tif", b"MM\0*": ".tif"}
_JPEG = (cv2.IMWRITE_JPEG_QUALITY, 97)
_SAME_ASPECT = 0.01


@dataclass(frozen=True)
class Photo:
    row: int  # among the piece's frames
    index: int  # of its frame in the dive
    camera: int
    source: str  # Picture.name
    name: str = ""  # in the export's folder of images
    size: tuple[int, int] = (0, 0)


Progress = Callable[[Sequence[Photo]], Iterable[Photo]]


def copy_pictures(
    photos: Sequence[Photo], cameras: Sequence[Camera], folder: Path, pattern: str, progress: Progress
) -> tuple[list[Photo], dict[int, Camera]]:
    """The photos that could be copied, and the calibration of each camera that has any, at their size.

    `pattern` makes a name from `camera` and `index`.
    """
    copied, missing = [], []
    for photo in progress(sorted(photos, key=lambda photo: photo.camera)):  # so that a video is read straight through
        if copy := _copy(photo, cameras[photo.camera], folder, pattern):
            copied.append(copy)
        else:
            missing.append(photo.source)
    if not copied:
        cause = f"its pictures are gone or unreadable, {missing[0]} for one" if missing else "it stored no pictures"
        raise InputError(f"this dive cannot be exported with images: {cause}; put the footage back where it was")
    if missing:
        log.warning("%d pictures are gone or unreadable, and are left out; the first is %s", len(missing), missing[0])
    sizes = {photo.camera: photo.size for photo in sorted(copied, key=lambda photo: photo.size)}
    if small := [photo for photo in copied if photo.size != sizes[photo.camera]]:
        log.warning("%d pictures are smaller than the rest, and are enlarged; fetch their originals", len(small))
    for photo in small:
        _enlarge(folder / photo.name, sizes[photo.camera])
    scaled = {n: cameras[n].scaled(size[0] / cameras[n].size[0], size) for n, size in sorted(sizes.items())}
    return sorted(copied, key=lambda photo: (photo.row, photo.camera)), scaled


def _copy(photo: Photo, camera: Camera, folder: Path, pattern: str) -> Photo | None:
    picture = load_picture(photo.source)
    pixels = picture.grey() if picture else None
    if picture is None or pixels is None:
        return None
    height, width = pixels.shape
    if abs(width * camera.size[1] / (height * camera.size[0]) - 1) > _SAME_ASPECT:
        return None
    content, suffix = _file_of(picture)
    name = pattern.format(camera=photo.camera, index=photo.index) + suffix
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content)
    return replace(photo, source=picture.name, name=name, size=(width, height))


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
    return cv2.imencode(suffix, pixels, _JPEG if suffix == ".jpg" else ())[1].tobytes()
