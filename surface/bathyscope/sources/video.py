"""Video files, one per camera, decoded a frame at a time by OpenCV's FFmpeg."""

import logging
import re
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from heapq import heappop, heappush
from pathlib import Path

import cv2

from bathyscope.calibration.sizes import Size
from bathyscope.frames import FrameSet
from bathyscope.geometry.arrays import Array
from bathyscope.sources.pictures import UnreadableError, check_size, silence_opencv
from bathyscope.sources.shots import LazyShot, frame_sets, pair_by_time
from bathyscope.sources.source import Source
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

# FFmpeg would also open playlists, and follow them to other files and to the network. Only these reach it.
_CONTAINERS = (
    rb"....(ftyp|moov|mdat|wide|free|skip)|RIFF....AVI |\x1aE\xdf\xa3"  # MP4 and MOV, AVI, Matroska
    rb"|(....)?G[\x00\x01\x1f\x40\x41][\x00-\x1f\xff].{185}(....)?G|\0\0\x01\xba"  # MPEG streams
    rb"|FLV\x01|0&\xb2u|YUV4MPEG"
)
_BARE_STREAM = rb"\0\0\0?\x01[^\xba]"  # H.264 or H.265 with no container, as a Pi records it
_MOTION_JPEG = (".mjpg", ".mjpeg")
_RETRIES = 30  # failed reads in a row after which a file has ended
_READ_ON = 200  # to a frame no further ahead than this, reading on is about as quick as seeking
_HEALING = 120  # frames after a damaged one that are not trusted, unless a key frame comes sooner
_REORDER = 4  # frames held back, to put their stamps in order


def is_video(path: Path) -> bool:
    return _is_bare(path) or bool(re.match(_CONTAINERS, _head(path), re.DOTALL))


def open_videos(paths: Sequence[Path], rate_hz: float | None) -> Source:
    videos = [_Video(path) for path in paths]
    sizes = tuple(video.first_size() for video in videos)
    if not rate_hz and _is_bare(paths[0]):
        log.warning("%s holds no times, so %g Hz is assumed; give the true rate with --rate", paths[0], videos[0].fps)
    window_ns = round(0.5e9 / min(video.fps for video in videos))

    def read() -> Iterator[FrameSet]:
        return frame_sets(pair_by_time([_Video(path).shots() for path in paths], window_ns), sizes, rate_hz)

    count = max(video.count for video in videos) or None
    return Source(read, count, sizes, kind="video", clock="the video's frame times", names=tuple(map(str, paths)))


def load_frame(path: Path, place: str) -> Array | None:
    """The frame that a name's part after "#" stands for."""
    found = re.fullmatch(r"(\d{1,9})(?:@(-?\d{1,9}\.\d+)s)?", place)
    if not found or not is_video(path):
        return None
    with _lock, suppress(InputError):
        video = _kept_open(path, path.stat().st_mtime_ns)
        return video.frame(int(found[1]), float(found[2]) if found[2] else None)
    return None


class _Video:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._open()
        fps = self.capture.get(cv2.CAP_PROP_FPS)
        self.fps = fps if 0.001 < fps < 2000 else 25.0
        self.bare = _is_bare(path)
        count = self.capture.get(cv2.CAP_PROP_FRAME_COUNT)
        self.count = int(count) if 0 < count < 1e8 and not self.bare else 0

    def _open(self) -> None:
        silence_opencv()
        with self.path.open("rb") as file:
            # OpenCV crashes on a path that is not Unicode, as one from an old card or archive may be.
            name = f"/dev/fd/{file.fileno()}" if re.search("[\ud800-\udfff]", str(self.path)) else str(self.path)
            self.capture = cv2.VideoCapture(name, cv2.CAP_FFMPEG)
        if not self.capture.isOpened():
            raise InputError(
                f"{self.path} cannot be opened as a video: it was not closed by its recorder, or is cut short; "
                "copy it again, or repair it"
            )
        # A calibration describes the sensor's rows and columns, whichever way up the camera was held.
        self.capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)
        self.number, self.stamp_s = -1, 0.0  # of the frame in hand
        self.tainted = 0  # frames to come that may be built on a damaged one
        self.counted = True  # until a seek, after which the number is only what the caller said

    def first_size(self) -> Size:
        stated = int(self.capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(self.capture.get(cv2.CAP_PROP_FRAME_HEIGHT))
        try:
            check_size(stated)
            if not self._advance():
                raise UnreadableError("has no frame that can be decoded")
        except UnreadableError as error:
            raise InputError(f"{self.path} {error}; convert it to H.264 in an MP4") from None
        return stated

    def shots(self) -> Iterator[LazyShot]:
        origin_s, t_s = None, -1.0
        for name, stamp_s, image in self._in_order():
            origin_s = stamp_s if origin_s is None else origin_s
            t_s = stamp_s - origin_s if stamp_s - origin_s > t_s else t_s + 1 / self.fps
            yield LazyShot(round(t_s * 1e9), name, partial(_content, image))
        if self._ended_early():
            log.warning("%s ends after %d of its %d frames: cut short?", self.path, self.number + 1, self.count)

    def _ended_early(self) -> bool:
        """The stated count is often an estimate from the length and the rate."""
        return max(self.stamp_s * self.fps, self.number) + 1 < 0.98 * self.count - _REORDER

    def _in_order(self) -> Iterator[tuple[str, float, Array | None]]:
        """Frames come in the order shown, but a video that was copied between containers can have shuffled stamps."""
        frames: deque[tuple[str, Array | None]] = deque()
        stamps_s: list[float] = []
        while (more := self._advance()) or frames:
            if more:
                # A number finds a frame again by itself only while the stamps keep to the rate.
                place = "" if self._is_at(self.number / self.fps, 0.1 / self.fps) else f"@{self.stamp_s:.4f}s"
                frames.append(
                    (f"{self.path}#{self.number}{place}", None if self.tainted else self.capture.retrieve()[1])
                )
                heappush(stamps_s, self.stamp_s)
            elif len(frames) == 1 and self._ended_early():  # the cut may have gone through the last frame
                frames[0] = frames[0][0], None
            if len(frames) > _REORDER or not more:
                name, image = frames.popleft()
                yield name, heappop(stamps_s), image

    def frame(self, number: int, stamp_s: float | None) -> Array | None:
        near = 0 <= number - self.number <= _READ_ON
        if not (near and self.counted) and not self.bare and number > _READ_ON:
            wanted = (number / self.fps, 0.1 / self.fps) if stamp_s is None else (stamp_s, 0.0001)
            if (near and self._read_to(*wanted)) or (self._seek(wanted[0] - 1) and self._read_to(*wanted)):
                self.number = number
                return self.capture.retrieve()[1]
        if number < self.number or not self.counted:
            self._open()
        while self.number < number:
            if not self._advance():
                return None
        return self.capture.retrieve()[1]

    def _seek(self, stamp_s: float) -> bool:
        self.counted, self.stamp_s = False, 0.0
        return self.capture.set(cv2.CAP_PROP_POS_MSEC, 1000 * max(stamp_s, 0)) and self._advance()

    def _read_to(self, stamp_s: float, slack_s: float) -> bool:
        while not self._is_at(stamp_s, slack_s):
            if self.stamp_s > stamp_s + 1 or not self._advance():
                return False
        return True

    def _is_at(self, stamp_s: float, slack_s: float) -> bool:
        return abs(self.stamp_s - stamp_s) <= slack_s

    def _advance(self) -> bool:
        failures = next((n for n in range(_RETRIES) if self.capture.grab()), None)
        if failures is None:
            return False
        interval_s = self.stamp_s / self.number if self.number > 0 and self.counted else 1 / self.fps
        self.number += 1
        # Until the next key frame, the decoder makes up what was lost. Some streams have none, and heal by degrees.
        predicted = self.capture.get(cv2.CAP_PROP_FRAME_TYPE) in (ord("P"), ord("B"))
        if not predicted:
            self.tainted = 0
        elif failures:
            self.tainted = _HEALING
        else:
            self.tainted = max(self.tainted - 1, 0)
        stamp_s = 0.0 if self.bare else self.capture.get(cv2.CAP_PROP_POS_MSEC) / 1000
        self.stamp_s = stamp_s if stamp_s > 0 or self.number == 0 else self.stamp_s + interval_s  # it has none
        return True


def _content(image: Array | None) -> tuple[Array, Size]:
    if image is None:
        raise UnreadableError("is damaged, or built on a frame that is")
    return image, (image.shape[1], image.shape[0])


def _head(path: Path) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(256)
    return b""


def _is_bare(path: Path) -> bool:
    head = _head(path)
    if re.match(_CONTAINERS, head, re.DOTALL):
        return False
    return bool(re.match(_BARE_STREAM, head)) or (path.suffix.lower() in _MOTION_JPEG and head.startswith(b"\xff\xd8"))


_lock = threading.Lock()


@lru_cache(maxsize=3)
def _kept_open(path: Path, _modified_ns: int) -> _Video:
    """An export asks for frame after frame, and opening and seeking for each would be slow."""
    return _Video(path)
