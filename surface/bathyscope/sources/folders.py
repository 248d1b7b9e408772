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
from bathyscope.sources.shots import Row, Shot, frame_sets, pair_by_time, pairing_window_ns
from bathyscope.sources.source import Source
from bathyscope.sources.stills import EXIF, Stills, numbers_in_names, time_stills
from bathyscope.sources.times import fill_times
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)


def open_folders(folders: Sequence[Path], rate_hz: float | None, mono: bool) -> Source:
    """One folder for each camera, or one that holds all the cameras' pictures under different names."""
    folders = [folder / "data" if (folder / "data").is_dir() else folder for folder in folders[: 1 if mono else None]]
    listed = [(folder, pictures_in(folder)) for folder in folders]
    if len(listed) == 1:
        listed = [(folders[0], paths) for paths in by_camera(listed[0][1])[: 1 if mono else None]]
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
    shots = [
        [Shot(t_ns, str(path), partial(read_file, path)) for path, t_ns in zip(each.paths, times, strict=True)]
        for each, times in ((each, each.times_ns or [0] * len(each.paths)) for each in cameras)
    ]
    alive = [camera for camera in cameras if camera.paths]
    timed = all(camera.times_ns for camera in alive)
    if len(alive) == 1:
        return list(zip_longest(*shots)), timed
    by_time = list(pair_by_time(shots, pairing_window_ns(alive[0].times_ns or []))) if timed else []
    # Stand-alone cameras' clocks are set by hand, so their EXIF is the last evidence, not the first.
    if _share_paired(by_time, shots) >= 0.5 and all(camera.clock != EXIF for camera in alive):
        return by_time, True
    numbers = [numbers_in_names(camera.paths) if camera.paths else [] for camera in cameras]
    counters = [each for each in numbers if each is not None] if None not in numbers else None
    by_number = _by_number(shots, counters) if counters else []
    same_count = len({len(camera.paths) for camera in alive}) == 1
    from_first = _by_number(shots, [[n - each[0] for n in each] for each in counters]) if counters else []
    where = " and ".join(sorted({str(camera.folder) for camera in alive}))
    if same_count and len(from_first) == len(alive[0].paths) < len(by_number):
        log.warning("%s: the cameras' numbers differ by a constant, so pictures are paired in order", where)
        rows = from_first
    elif _share_paired(by_number, shots) >= 0.5:
        rows = by_number
    elif same_count:
        rows = list(zip_longest(*shots))
    elif _share_paired(by_time, shots) >= 0.5:
        return by_time, True
    else:
        counts = " and ".join(str(len(camera.paths)) for camera in alive)
        log.warning("%s: %s pictures, with no numbers or times in common, are paired from the first on", where, counts)
        rows = from_first if _share_paired(from_first, shots) >= 0.5 else list(zip_longest(*shots))
    return (_on_first_clock(rows), True) if alive[0].times_ns else (rows, False)


def _share_paired(rows: Sequence[Row], shots: Sequence[Sequence[Shot]]) -> float:
    counts = [len(camera) for camera in shots if camera]
    return sum(len(row) - row.count(None) == len(counts) for row in rows) / min(counts)


def _by_number(shots: Sequence[Sequence[Shot]], counters: Sequence[Sequence[int]]) -> list[Row]:
    cameras = [dict(zip(numbers, each, strict=True)) for numbers, each in zip(counters, shots, strict=True)]
    start = next(numbers[0] for numbers in counters if numbers)
    rolled_over = any(list(numbers) != sorted(numbers) for numbers in counters)  # from 9999 to 0001
    order = sorted({n for each in cameras for n in each}, key=lambda n: (rolled_over and n < start / 2, n))
    return [[camera.get(number) for camera in cameras] for number in order]


def _on_first_clock(rows: Sequence[Row]) -> list[Row]:
    """Give all of a row the first live camera's time; where that camera has no picture, one between its neighbours."""
    first = next(camera for camera in range(len(rows[0])) if any(row[camera] for row in rows))
    times_ns = fill_times([shot.t_ns if (shot := row[first]) else None for row in rows])
    return [[shot and replace(shot, t_ns=t_ns) for shot in row] for row, t_ns in zip(rows, times_ns, strict=True)]
