"""From the paths that a user names to a source, and to the rig that goes with it."""

import logging
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bathyscope.calibration.reading import Calibration, read_calibration
from bathyscope.calibration.sizes import fit_to_pictures, rig_from_fov
from bathyscope.frames import Picture
from bathyscope.geometry.camera import MAX_CAMERAS, Rig
from bathyscope.sources import side_by_side
from bathyscope.sources.dive_inputs import intact, read_inputs, read_settings
from bathyscope.sources.folders import open_folders
from bathyscope.sources.headers import picture_format
from bathyscope.sources.layouts import calibration_of, cameras_in, is_bag, kitti_number
from bathyscope.sources.pictures import UnreadableError, peek, read_file
from bathyscope.sources.recording import load_recorded
from bathyscope.sources.source import Source
from bathyscope.sources.store_folders import open_recording
from bathyscope.sources.video import is_video, load_frame, open_videos
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

Paths = Sequence[str | os.PathLike[str]]


def open_footage(
    paths: Paths,
    calibrations: Paths | None = (),
    rate_hz: float | None = None,
    mono: bool = False,
    fov_deg: float | None = None,
) -> tuple[Source, Rig]:
    """The footage, and a rig with one camera for each of its own, at the size of its pictures."""
    if fov_deg is not None and calibrations:
        raise InputError("--fov-deg stands in for a calibration; give one or the other")
    source = open_source(paths, rate_hz, mono or fov_deg is not None)
    if fov_deg is not None:
        return source, rig_from_fov(fov_deg, next(size for size in source.sizes if size))
    if calibrations:
        calibration = read_calibration(calibrations, _kitti_numbers([Path(name) for name in source.names]))
        _check_topics(calibration, source, paths)
        rig = calibration.rig
    elif source.rig:
        rig = source.rig
    else:
        raise InputError(
            source.rig_fault
            or f"{paths[0]} comes with no calibration; give one with --calibration, make one with "
            "`bathyscope calibrate`, or for one camera give its field of view with --fov-deg"
        )
    source = _split_for(source, rig, mono)
    if source.cameras == 1 and len(rig.cameras) > 1 and not mono:
        log.warning("the calibration has %d cameras and the footage one, taken to be the first", len(rig.cameras))
    try:
        return source, fit_to_pictures(rig, source.sizes)
    except InputError as error:
        raise InputError(f"{(calibrations or paths)[0]}: {error}") from None


def open_source(paths: Paths, rate_hz: float | None = None, mono: bool = False) -> Source:
    """A dataset or dive folder, or one folder, video or bag for each camera. If `mono`, only the first is read."""
    source = _open([Path(path).absolute() for path in paths], rate_hz, mono, within=())
    return replace(source, clock=f"--rate {rate_hz:g}") if rate_hz else source


def is_footage(path: Path) -> bool:
    """Whether a path is for `open_source`, not for `load_calibration`."""
    with suppress(UnreadableError):
        return path.is_dir() or bool(_bag_and_topic(path)) or is_video(path) or bool(peek(path, picture_format))
    return False


def load_picture(name: str) -> Picture | None:
    """A picture again, from its `Picture.name`; None if it is gone or damaged. Its time is not known here."""
    if recorded := load_recorded(name):
        return recorded
    if os.path.isfile(name):  # noqa: PTH113 - this one says no to a name that is too long, and pathlib's raises
        with suppress(UnreadableError):
            return Picture(0, read_file(Path(name))[0], name)
        return None
    if part := side_by_side.whole_of(name):
        whole = load_picture(part[0])
        return whole and side_by_side.part_of(whole, *part[1:])
    file, _, place = name.rpartition("#")
    if not file or not Path(file).exists():
        return None
    if is_bag(Path(file)):
        from bathyscope.sources.bag import load_message

        content = load_message(Path(file), place)
    else:
        content = load_frame(Path(file), place)
    return None if content is None else Picture(0, content, name)


def _open(paths: list[Path], rate_hz: float | None, mono: bool, within: tuple[Path, ...]) -> Source:
    """`within` are the dive folders that led here."""
    _check_paths(paths, rate_hz)
    dive = paths[0] if len(paths) == 1 else None
    if dive and dive not in within and (inputs := read_inputs(dive)):
        try:
            source = _open(inputs.paths, rate_hz or inputs.rate_hz, mono or inputs.mono, (*within, dive))
        except InputError as error:
            raise InputError(f"{dive} was made from footage that cannot be opened now: {error}") from None
        rig = read_calibration([intact(dive / "calibration.yaml")]).rig
        source = replace(source, rig=rig, settings=source.settings | read_settings(dive))
        return _split_for(source, rig, mono)
    if recording := open_recording(paths, rate_hz, mono):
        return replace(recording, settings=recording.settings | read_settings(paths[0]))
    cameras = cameras_in(paths[0]) if len(paths) == 1 and paths[0].is_dir() else paths
    source = _open_cameras(cameras, rate_hz, mono)
    if source.cameras > MAX_CAMERAS:
        raise InputError(
            f"that is {source.cameras} cameras, and a rig has up to {MAX_CAMERAS}; name one input for each"
        )
    if source.rig is None and (files := calibration_of(paths, cameras[: source.cameras])):
        try:
            return replace(source, rig=read_calibration(files, _kitti_numbers(cameras)).rig)
        except InputError as error:
            return replace(source, rig_fault=str(error))
    return source


def _check_paths(paths: Sequence[Path], rate_hz: float | None) -> None:
    if not paths:
        raise InputError("no footage was given; name a folder, a video or a bag")
    if rate_hz is not None and not 1e-4 <= rate_hz <= 1e4:
        raise InputError(f"--rate {rate_hz:g}: give the frames per second, from 0.0001 to 10000")
    for path in paths:
        if not os.path.exists(path) and not _bag_and_topic(path):  # noqa: PTH110 - as in load_picture
            raise InputError(f"{path} does not exist; check the name")
        if paths.count(path) > 1:
            raise InputError(f"{path} is given twice; name each camera's own footage")


def _open_cameras(paths: Sequence[Path], rate_hz: float | None, mono: bool) -> Source:
    bags = [bag for path in paths if (bag := _bag_and_topic(path))]
    if len(bags) == len(paths):
        from bathyscope.sources.bag import open_bags

        return open_bags(bags, rate_hz, mono)
    if not bags and all(path.is_dir() for path in paths):
        return open_folders(paths, rate_hz, mono)
    if all(is_video(path) for path in paths):
        return open_videos(paths[:1] if mono else paths, rate_hz)
    for path in paths:
        if not is_footage(path):
            raise InputError(
                f"{path} is not a video, a bag or a folder of pictures; a calibration goes after --calibration"
            )
        if path.is_file() and not is_video(path) and not is_bag(path):
            raise InputError(f"{path} is a single picture; name the folder that holds the series")
    raise InputError(
        f"{' and '.join(map(str, paths))} are of different kinds; give all folders, all videos or all bags"
    )


def _bag_and_topic(path: Path) -> tuple[Path, str] | None:
    """dive.bag, or dive.bag:/left/image_raw."""
    text = str(path)
    for cut in (len(text), *(colon.start() for colon in re.finditer(":", text))):
        if os.path.exists(text[:cut]) and is_bag(Path(text[:cut])):  # noqa: PTH110 - as in load_picture
            return Path(text[:cut]), text[cut + 1 :].replace("\\", "/")
    return None


def _kitti_numbers(cameras: Sequence[Path]) -> list[int]:
    return [number for camera in cameras if (number := kitti_number(camera)) is not None]


def _split_for(source: Source, rig: Rig, mono: bool) -> Source:
    parts = side_by_side.parts_across(source, rig)
    if parts == 1:
        return source
    if parts > len(rig.cameras) and not mono:
        log.warning("the pictures are %d times as wide as the calibration's: taken as cameras side by side", parts)
    return side_by_side.split(source, parts, 1 if mono else min(parts, len(rig.cameras)))


def _check_topics(calibration: Calibration, source: Source, paths: Paths) -> None:
    """A camchain names its cameras' topics. If the bag's were taken in another order, the map would be wrong."""
    wanted, taken = (
        [name.removesuffix("/compressed") for name in names] for names in (calibration.topics, source.names)
    )
    if any(name in wanted and wanted.index(name) != number for number, name in enumerate(taken)):
        found = _bag_and_topic(Path(paths[0]))
        bag = found[0] if found else paths[0]
        ordered = sorted(source.names, key=lambda name: (wanted + taken).index(name.removesuffix("/compressed")))
        raise InputError(
            f"the calibration's cameras are {', '.join(wanted)}, in that order, and the footage's are "
            f"{', '.join(source.names)}; name them in order, as {' '.join(f'{bag}:{name}' for name in ordered)}"
        )
