"""A frame set on its way through the odometry: its pictures are decoded one by one, as they are needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from bathyscope.frames import FrameSet
from bathyscope.frontend.image import CameraImage, ImageDecoder
from bathyscope.geometry.camera import Rig
from bathyscope.settings import Settings
from bathyscope_common.errors import InputError
from bathyscope_common.photo_quality import PhotoQuality
from bathyscope_common.quality import Quality, rate

CAMERA_NAMES = "the first camera", "the second camera", "the third camera"


def make_decoders(rig: Rig, settings: Settings) -> list[ImageDecoder]:
    if any(camera.width is None or camera.height is None for camera in rig.cameras):
        raise InputError("the calibration does not give the size of its pictures; set each camera's width and height")
    return [ImageDecoder(index, camera, settings) for index, camera in enumerate(rig.cameras)]


class PreparedFrame:
    """A frame set whose first sound picture is decoded, rated and judged. The others wait until they are needed."""

    def __init__(self, frame: FrameSet, decoders: list[ImageDecoder]) -> None:
        self.frame, self._decoders = frame, decoders
        self.decoded: dict[int, CameraImage | None] = {}  # by camera; None for a picture that turned out unusable
        self.first_image = next(self.images(), None)
        self.quality = rate(self.first_image.grey) if self.first_image else None
        self.photo_quality = self.judge(self.first_image) if self.first_image else None
        if self.first_image and self.photo_quality:
            # The verdict stays with the picture, so a frame set that is held and prepared again is not judged again.
            self.frame = _with_verdict(frame, self.first_image.camera, self.photo_quality)

    def judge(self, image: CameraImage) -> PhotoQuality | None:
        """Whether the photograph that one of its images was made from is worth keeping."""
        picture = self.frame.pictures[image.camera]
        return picture.judged(image.grey) if picture else None

    def image(self, camera: int) -> CameraImage | None:
        if camera not in self.decoded:
            picture = self.frame.pictures[camera] if camera < len(self.frame.pictures) else None
            self.decoded[camera] = self._decoders[camera].decode(picture, self.frame.t_ns)
        return self.decoded[camera]

    def images(self) -> Iterator[CameraImage]:
        """In the order of the cameras. Each is decoded only when the iteration reaches it."""
        for camera in range(len(self._decoders)):
            if image := self.image(camera):
                yield image

    def has_picture(self, camera: int) -> bool:
        """As far as is known without decoding any more."""
        if camera in self.decoded:
            return self.decoded[camera] is not None
        return camera < len(self.frame.pictures) and self.frame.pictures[camera] is not None


def _with_verdict(frame: FrameSet, camera: int, quality: PhotoQuality) -> FrameSet:
    pictures = list(frame.pictures)
    if picture := pictures[camera]:
        pictures[camera] = replace(picture, photo_quality=quality)
    return replace(frame, pictures=tuple(pictures))


@dataclass(frozen=True, eq=False)
class Frame:
    """A numbered frame set, as seen through the one camera that is tracked."""

    prepared: PreparedFrame
    index: int
    image: CameraImage

    @property
    def t_ns(self) -> int:
        return self.prepared.frame.t_ns

    @cached_property
    def quality(self) -> Quality:
        if self.image is self.prepared.first_image and self.prepared.quality:
            return self.prepared.quality
        return rate(self.image.grey)

    @cached_property
    def photo_quality(self) -> PhotoQuality | None:
        if self.image is self.prepared.first_image:
            return self.prepared.photo_quality
        return self.prepared.judge(self.image)
