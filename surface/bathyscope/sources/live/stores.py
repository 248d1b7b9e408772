"""Reads frame stores, and pairs their frames just as a live link does."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from bathyscope.calibration import load_calibration
from bathyscope.frames import FrameSet, Picture
from bathyscope.sources.dive_inputs import intact
from bathyscope.sources.live.pairing import ShotSet, StampedShot, pair_all
from bathyscope.sources.live.reduction import scaled_to
from bathyscope.sources.live.timeline import common_offsets
from bathyscope.sources.recording import ORIGINALS, RECORDING
from bathyscope.sources.source import Source
from bathyscope_common import store
from bathyscope_common.errors import InputError
from bathyscope_common.wire import CameraInfo

log = logging.getLogger(__name__)


@dataclass
class StoredCamera:
    info: CameraInfo
    frames: dict[str, store.Entry] = field(default_factory=dict)  # by the picture's path, in the order taken


def read_cameras(indexes: Iterable[Path]) -> dict[int, StoredCamera]:
    """By position in the rig."""
    cameras: dict[int, StoredCamera] = {}
    runs = sorted((identity[::-1], index) for index in set(indexes) if (identity := store.identify(index)))
    for (run, take), index in runs:
        try:
            info, entries = store.read_index(index)
        except OSError as error:
            raise InputError(f"{index} cannot be read: {error.strerror}") from None
        if info is None or not entries:
            continue
        camera = cameras.setdefault(info.position, StoredCamera(info))
        before = camera.info
        if (info.name, info.size, info.lens_position) != (before.name, before.size, before.lens_position):
            raise InputError(
                f"{index}: camera {info.position + 1} has another name, size or focus here than in the takes before;"
                " name the folders of one rig's takes"
            )
        for entry in entries:
            camera.frames[str(store.picture_path(index.parents[2], take, run, entry.info.number))] = entry
    for camera in cameras.values():
        camera.frames = dict(sorted(camera.frames.items(), key=lambda item: (item[1].info.run, item[1].info.number)))
    return dict(sorted(cameras.items()))


def recorded_entries(dive: Path) -> list[store.Entry]:
    cameras = read_cameras((dive / RECORDING).glob(f"*/take-*/{store.INDEXES}"))
    return [entry for camera in cameras.values() for entry in camera.frames.values()]


def read_stores(indexes: Mapping[Path, list[Path]], rate_hz: float | None, mono: bool) -> Source:
    """`indexes` are those found in each folder that the user named."""
    for folder, found in indexes.items():
        if not found:
            raise InputError(f"{folder} is not a frame store, as the other inputs are; name each Pi's store")
    folder = next(iter(indexes))
    cameras = read_cameras(index for found in indexes.values() for index in found)
    if not cameras:
        raise InputError(f"{folder} holds no frames; was the rig recording?")
    first = next(iter(cameras.values())).info
    dive = folder.parent if folder.name in (RECORDING, ORIGINALS) else None
    if dive is None:
        _warn_of_takes(folder, cameras)
    count = 1 if mono else max(camera.info.cameras for camera in cameras.values())
    cameras = {position: camera for position, camera in cameras.items() if position < count}
    if not cameras:
        raise InputError(f"{folder} holds nothing of the rig's first camera, which is the one that mono uses")
    for position in sorted(set(range(count)) - set(cameras)):
        log.warning("%s holds nothing of camera %d of %d; name every Pi's store", folder, position + 1, count)
    sets = _pair(cameras, count, first.max_skew_ms, recorded_entries(dive) if dive and folder.name == ORIGINALS else [])
    if rate_hz is not None:
        sets = [_retimed(shot_set, round(n * 1e9 / rate_hz)) for n, shot_set in enumerate(sets)]
    calibration = intact(dive / "calibration.yaml") if dive else None
    sizes = tuple(_size(cameras[position]) if position in cameras else None for position in range(count))
    return Source(
        read=partial(_read, sets, cameras),
        count=len(sets),
        sizes=sizes,
        rig=scaled_to(load_calibration(calibration), sizes) if calibration and calibration.is_file() else None,
        settings={"readout_ms": first.readout_ms},
        kind="a live dive's recording" if folder.name == RECORDING else "a rig's frame store",
        clock="its own timestamps" if rate_hz is None else f"{rate_hz:g} Hz, as given",
    )


def _warn_of_takes(folder: Path, cameras: dict[int, StoredCamera]) -> None:
    takes = sorted({entry.info.take for camera in cameras.values() for entry in camera.frames.values()})
    if len(takes) > 1:
        names = store.take_name(takes[0]), store.take_name(takes[-1])
        log.warning(
            "%s: reading %d takes, %s to %s, as one dive; for fewer, name their folders", folder, len(takes), *names
        )


def _pair(
    cameras: dict[int, StoredCamera], count: int, max_skew_ms: float, recorded: list[store.Entry]
) -> list[ShotSet]:
    entries = [list(cameras[position].frames.values()) if position in cameras else [] for position in range(count)]
    offsets = common_offsets(entries, recorded)
    shots = [
        StampedShot(position, entry.info, offset_ns, name)
        for position, camera in cameras.items()
        for (name, entry), offset_ns in zip(camera.frames.items(), offsets[position], strict=True)
    ]
    names = [
        cameras[position].info.name if position in cameras else f"camera {position + 1}" for position in range(count)
    ]
    return pair_all(shots, names, max_skew_ms)


def _retimed(shot_set: ShotSet, t_ns: int) -> ShotSet:
    shift_ns = t_ns - shot_set.t_ns
    return replace(shot_set, times_ns=tuple(None if each is None else each + shift_ns for each in shot_set.times_ns))


def _read(sets: list[ShotSet], cameras: dict[int, StoredCamera]) -> Iterator[FrameSet]:
    def checked(shot: StampedShot) -> bytes | None:
        jpeg = store.read_picture(Path(shot.name))
        return jpeg if jpeg and cameras[shot.position].frames[shot.name].matches(jpeg) else None

    return (shot_set.frame_set(checked) for shot_set in sets)


def _size(camera: StoredCamera) -> tuple[int, int] | None:
    for name in camera.frames:
        if (jpeg := store.read_picture(Path(name))) and (image := Picture(0, jpeg).grey()) is not None:
            return image.shape[1], image.shape[0]
    return None
