"""ROS bags as footage: which topics are the cameras, and the calibration in their CameraInfo."""

import logging
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from bathyscope.calibration.formats import ros
from bathyscope.calibration.reading import checked
from bathyscope.calibration.section import Section
from bathyscope.calibration.sizes import Size
from bathyscope.frames import FrameSet
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import MAX_CAMERAS, Rig
from bathyscope.sources.bag_topics import Topic, opened, topics_of
from bathyscope.sources.listing import camera_in_name, natural
from bathyscope.sources.pictures import UnreadableError
from bathyscope.sources.shots import LazyShot, frame_sets, pair_by_time, pairing_window_ns
from bathyscope.sources.source import Source
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

_NOT_A_CAMERA = r"(?i)depth|disparity|confidence|mask|debug|sonar|overlay|preview|thumbnail"
_SAMPLED = 12  # of a camera's first messages, for its size and its rate

Parts = list[Topic]  # one camera's topic in each of the files that a long recording was split into


def open_bags(inputs: Sequence[tuple[Path, str]], rate_hz: float | None, mono: bool) -> Source:
    """Each input is a bag and a topic in it, or "" to have the cameras found."""
    cameras: list[Parts] = []
    infos: list[Section | None] = []
    for path, wanted in inputs:
        with opened(path) as reader:
            topics = topics_of(path, reader)
            for topic in _choose(path, topics, wanted):
                if parts := next((parts for parts in cameras if _continues(parts, topic)), None):
                    parts.append(topic)
                else:
                    cameras.append([topic])
                    infos.append(_camera_info(topic, topics, reader))
    if mono:
        cameras = cameras[:1]
    cameras = [sorted(parts, key=lambda topic: topic.span_ns) for parts in cameras]
    sizes, times_ns = zip(*(_sample(parts) for parts in cameras), strict=True)
    window_ns = max(map(pairing_window_ns, times_ns))

    def read() -> Iterator[FrameSet]:
        return frame_sets(pair_by_time([_shots(parts) for parts in cameras], window_ns), sizes, rate_hz)

    names = tuple(parts[0].name for parts in cameras)
    rig, fault = _rig(infos[: len(cameras)], rectified=all("rect" in name for name in names))
    count = max(sum(topic.count for topic in parts) for parts in cameras)
    return Source(read, count, sizes, rig, kind="ROS bag", clock="the messages' stamps", names=names, rig_fault=fault)


def load_message(path: Path, place: str) -> bytes | Array | None:
    """The picture that a name's part after "#" stands for."""
    name, _, logged = place.rpartition("@")
    with _lock, suppress(InputError, UnreadableError):
        reader, topics, _ = _kept_open(path, path.stat().st_mtime_ns)
        if name in topics and logged.isdecimal():
            shot = next(topics[name].shots(reader, int(logged)), None)
            return shot.load()[0] if shot and shot.name.endswith(place) else None
    return None


def _choose(path: Path, topics: Sequence[Topic], wanted: str) -> list[Topic]:
    images = sorted((t for t in topics if t.kind in ("Image", "CompressedImage")), key=lambda t: natural(t.name))
    if not images:
        listed = ", ".join(topic.name for topic in topics)[:300] or "nothing"
        raise InputError(f"{path} has no Image or CompressedImage topic, only {listed}; record the cameras too")
    how = (
        f"its pictures are on {', '.join(t.name for t in images)}; name one for each camera, as {path}:{images[0].name}"
    )
    if wanted:
        if not (named := [topic for topic in images if topic.name.strip("/") == wanted.strip("/")]):
            raise InputError(f"{path} has no pictures on {wanted}: {how}")
        return named
    best: dict[str, Topic] = {}  # of a camera's several topics, the one with most pictures; then the least processed
    cameras = [topic for topic in images if not re.search(_NOT_A_CAMERA, topic.name)] or images
    most = {space: max(t.count for t in cameras if _namespace(t) == space) for space in map(_namespace, cameras)}
    for topic in sorted(cameras, key=lambda t: (t.count < 0.9 * most[_namespace(t)], "rect" in t.name, len(t.name))):
        best.setdefault(_namespace(topic), topic)
    chosen = [topic for topic in cameras if topic in best.values()]
    ranked = [(rank, topic) for topic in chosen if (rank := _rank(topic.name)) is not None]
    if len(ranked) > 1:  # a pair, beside which a colour camera or the pilot's is not part of the rig
        chosen = [topic for _, topic in sorted(ranked, key=lambda pair: pair[0])]
    if len(chosen) > MAX_CAMERAS or len({rank for rank, _ in ranked}) < len(ranked):
        raise InputError(f"{path} has too many cameras to choose from: {how}")
    if len(chosen) > 1 and len(ranked) < 2:
        log.warning(
            "%s: taking %s as one rig, in that order; otherwise %s", path, " and ".join(t.name for t in chosen), how
        )
    return chosen


def _rank(name: str) -> int | None:
    """The last part of a topic that names a camera decides: /cam1/left/image_raw is a left one."""
    for part in reversed(name.split("/")):
        if numbered := re.fullmatch(r"(?:infra|fisheye|slave)(\d)", part):
            return int(numbered[1])
        if (rank := camera_in_name(part)) is not None:
            return rank
    return None


def _namespace(topic: Topic) -> str:
    """What a camera's topics have in common: /left of /left/image_raw/compressed and /left/camera_info."""
    return re.sub(
        r"(/?(image(_raw|_rect|_color|_mono|_gray|_compressed)*|camera_info))?(/compressed)?$", "", topic.name
    )


def _continues(parts: Parts, topic: Topic) -> bool:
    """Cameras that were each recorded to a bag of their own, under the same topic, overlap in time."""

    def overlaps(part: Topic) -> bool:
        (start, end), (other_start, other_end) = part.span_ns, topic.span_ns
        return min(end, other_end) - max(start, other_start) > min(end - start, other_end - other_start) / 2

    return parts[0].name == topic.name and not any(map(overlaps, parts))


def _shots(parts: Parts) -> Iterator[LazyShot]:
    for topic in parts:
        with opened(topic.path) as reader:
            yield from topic.shots(reader)


def _sample(parts: Parts) -> tuple[Size, list[int]]:
    """The size of a camera's pictures, and its first few times."""
    size = None
    fault = "is damaged"
    times_ns = []
    for shot in islice(_shots(parts), _SAMPLED):
        times_ns.append(shot.t_ns)
        try:
            size = size or shot.load()[1]
        except UnreadableError as error:
            fault = str(error)
    if size is None:
        raise InputError(f"{parts[0].path}: {parts[0].name} {fault}; name another topic, or convert it to JPEG or bgr8")
    return size, times_ns


def _camera_info(image: Topic, topics: Sequence[Topic], reader: Any) -> Section | None:
    """The CameraInfo beside a topic, in the form that a file of it would have."""
    infos = [topic for topic in topics if topic.kind == "CameraInfo"]
    beside = [topic for topic in infos if _namespace(topic) == _namespace(image)]
    beside += [topic for topic in infos if _namespace(image).startswith(f"{_namespace(topic)}/")]
    message = beside[0].first(reader) if beside else None
    if message is None:
        return None
    fields = {name.lower(): value for name, value in vars(message).items()}  # ROS 1 has K, and ROS 2 has k
    entries = {name: [repr(float(value)) for value in fields[name]] or ["0"] for name in "kdrp"}
    plain = {name: str(fields[name]) for name in ("width", "height", "distortion_model")}
    window = {name: str(getattr(message.roi, name)) for name in ("x_offset", "y_offset", "width", "height")}
    return Section(image.path, {**entries, **plain, "roi": window}, f"{beside[0].name}: ")


def _rig(infos: Sequence[Section | None], rectified: bool) -> tuple[Rig | None, str]:
    found = [info for info in infos if info]
    if len(found) < len(infos):
        return None, ""
    try:
        return checked(ros.read(found, rectified), found), ""
    except InputError as error:
        return None, str(error)


_lock = threading.Lock()


@lru_cache(maxsize=2)
def _kept_open(path: Path, _modified_ns: int) -> tuple[Any, dict[str, Topic], ExitStack]:
    """An export asks for picture after picture, and reading the index for each would be slow."""
    stack = ExitStack()
    reader = stack.enter_context(opened(path))
    return reader, {topic.name: topic for topic in topics_of(path, reader)}, stack
