"""Folders of still pictures as footage: which picture of one camera goes with which of another."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path

from bathyscope.calibration.sizes import Size
from bathyscope.sources.listing import by_camera, pictures_in, usual_size
from bathyscope.sources.pictures import UnreadableError, read_file
from bathyscope.sources.shots import LazyShot, Row, frame_sets, pair_by_time, pairing_window_ns
from bathyscope.sources.source import Source
from bathyscope.sources.stills import EXIF, Stills, numbers_in_names, time_stills
from bathyscope.sources.times import fill_times
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

ShotsByCamera = Sequence[Sequence[LazyShot]]  # camera by camera


def open_folders(folders: Sequence[Path], rate_hz: float | None, mono: bool) -> Source:
    """One folder for each camera, or one that holds all the cameras' pictures under different names."""
    listed = [_listed(folder) for folder in (folders[:1] if mono else folders)]
    if len(listed) == 1:
        folder, mixed = listed[0]
        listed = [(folder, paths) for paths in by_camera(mixed)]
    if mono:
        listed = listed[:1]
    cameras = [time_stills(folder, paths, times_matter=not rate_hz) for folder, paths in listed]
    sizes = _sizes(cameras)
    rows, timed = _rows(cameras)
    if not rate_hz and not timed:
        rate_hz, clock = 1.0, "none found, so 1 Hz is assumed; --rate sets another"
    else:
        clock = next((camera.clock for camera in cameras if camera.clock), "")
    return Source(
        partial(frame_sets, rows, sizes, rate_hz),
        len(rows),
        sizes,
        kind="still pictures",
        clock=clock,
        names=tuple(str(camera.folder) for camera in cameras),
    )


def _listed(folder: Path) -> tuple[Path, list[Path]]:
    """EuRoC and raw KITTI keep a camera's pictures one level down."""
    paths = pictures_in(folder)
    return _listed(folder / "data") if len(paths) < 3 and (folder / "data").is_dir() else (folder, paths)


def _sizes(cameras: Sequence[Stills]) -> tuple[Size | None, ...]:
    """A camera that is known to have been triggered, and left nothing, is dead: the others carry on."""
    sizes: list[Size | None] = []
    faults = []
    for camera in cameras:
        if not camera.paths and (camera.folder.name != "data" or len(cameras) == 1):
            raise InputError(
                f"{camera.folder} holds no pictures (JPEG, PNG or TIFF), video or bag; name the folder that does"
            )
        try:
            sizes.append(usual_size(camera.paths))
        except UnreadableError as error:
            sizes.append(None)
            faults.append(f"no picture in {camera.folder} can be used: {error}")
    if not any(sizes):
        raise InputError(f"{faults[0]}; copy them from the camera again, as JPEG, PNG or TIFF")
    for fault in faults:
        log.warning(fault)
    return tuple(sizes)


def _rows(cameras: Sequence[Stills]) -> tuple[list[Row], bool]:
    """The triggers, and whether they have times. Pairing goes by the best evidence that the files offer."""
    shots = [_shots(camera) for camera in cameras]
    alive = [camera for camera in cameras if camera.paths]
    timed = all(camera.times_ns for camera in alive)
    if len(alive) == 1:
        return list(zip_longest(*shots)), timed
    by_time = list(pair_by_time(shots, pairing_window_ns(alive[0].times_ns or []))) if timed else []
    if _pairs_most(by_time, shots) and all(camera.clock != EXIF for camera in alive):
        return by_time, True
    rows = _by_names(cameras, shots)
    if rows is None and _pairs_most(by_time, shots):  # EXIF comes late: such cameras' clocks are set by hand
        return by_time, True
    if rows is None:
        where = " and ".join(f"{camera.folder} ({len(camera.paths)} pictures)" for camera in alive)
        log.warning("%s have no numbers or times in common, and are paired from the first picture on", where)
        rows = _by_number(cameras, shots, from_first=True)
        rows = rows if _pairs_most(rows, shots) else list(zip_longest(*shots))
    return (_on_first_clock(rows), True) if alive[0].times_ns else (rows, False)


def _shots(camera: Stills) -> list[LazyShot]:
    times_ns = camera.times_ns or [0] * len(camera.paths)
    return [
        LazyShot(t_ns, str(path), partial(read_file, path)) for path, t_ns in zip(camera.paths, times_ns, strict=True)
    ]


def _by_names(cameras: Sequence[Stills], shots: ShotsByCamera) -> list[Row] | None:
    """By number, or in order if every camera has as many; None if neither will do."""
    counts = {len(camera) for camera in shots if camera}
    rows = _by_number(cameras, shots)
    shifted = _by_number(cameras, shots, from_first=True)
    if counts == {len(shifted)} and len(shifted) != len(rows):
        log.warning("%s: the cameras' numbers differ by a constant, so pictures are paired in order", cameras[0].folder)
    elif _pairs_most(rows, shots):
        return rows
    return list(zip_longest(*shots)) if len(counts) == 1 else None


def _pairs_most(rows: Sequence[Row], shots: ShotsByCamera) -> bool:
    counts = [len(camera) for camera in shots if camera]
    complete = [row for row in rows if len(row) - row.count(None) == len(counts)]
    return len(complete) >= min(counts) / 2


def _by_number(cameras: Sequence[Stills], shots: ShotsByCamera, from_first: bool = False) -> list[Row]:
    """No rows unless every camera's names have a counter. `from_first` counts each camera's from its own first."""
    numbered: list[dict[int, LazyShot]] = []
    for camera, own in zip(cameras, shots, strict=True):
        numbers = numbers_in_names(camera.paths) if own else []
        if numbers is None:
            return []
        origin = numbers[0] if from_first and numbers else 0
        numbered.append({number - origin: shot for number, shot in zip(numbers, own, strict=True)})
    start = next(number for each in numbered for number in each)
    rolled_over = any(list(each) != sorted(each) for each in numbered)  # from 9999 to 0001
    order = sorted(set().union(*numbered), key=lambda number: (rolled_over and number < start / 2, number))
    return [[each.get(number) for each in numbered] for number in order]


def _on_first_clock(rows: Sequence[Row]) -> list[Row]:
    """Give all of a row the first live camera's time; where that camera has no picture, one between its neighbours."""
    first = next(camera for camera in range(len(rows[0])) if any(row[camera] for row in rows))
    times_ns = fill_times([shot.t_ns if (shot := row[first]) else None for row in rows])
    return [[shot and replace(shot, t_ns=t_ns) for shot in row] for row, t_ns in zip(rows, times_ns, strict=True)]
