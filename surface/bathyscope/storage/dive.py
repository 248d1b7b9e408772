"""A stored dive, opened again: finished, or as it stood when its process died."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from bathyscope.calibration import load_calibration
from bathyscope.failures import Failure
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import Cloud, State, Trajectory
from bathyscope.settings import Settings, make_settings
from bathyscope.sources.dive_inputs import intact, spare_of
from bathyscope.storage.annotations import read_annotations
from bathyscope.storage.failures import CUT_SHORT, failures_in, with_failures
from bathyscope.storage.folder import damaged, read_json
from bathyscope.storage.frame_log import read_log
from bathyscope.storage.geometry import read_archive
from bathyscope.storage.recovery import recover, salvaged
from bathyscope.storage.summary import summarise
from bathyscope.storage.views import read_views
from bathyscope.survey.annotations import Annotations
from bathyscope.survey.records import FrameRecord
from bathyscope.survey.survey import Survey
from bathyscope.survey.trajectory import metric_by_frame
from bathyscope_common.errors import InputError

_IN_EVERY_SUMMARY = {"ending", "frames", "posed", "segments", "loops", "metric", "path_m", "covered_m2", "gaps"}


@dataclass(frozen=True)
class Interruption:
    """A run of frames that were not located, for one reason."""

    first: int
    last: int
    t_ns: int
    duration_s: float  # up to the frame after it
    state: State
    reason: str


@dataclass(frozen=True, eq=False)
class Dive:
    path: Path
    rig: Rig
    settings: Settings
    summary: dict[str, Any]
    trajectory: Trajectory
    frames: list[FrameRecord]  # in order of index, from 0; ranges, speeds and covariances are in the dive's final unit
    survey: Survey

    @property
    def finished(self) -> bool:
        return bool(self.summary["ending"] != CUT_SHORT)

    @cached_property
    def failures(self) -> list[Failure]:
        return failures_in(self.summary, self.path / "summary.json")

    @cached_property
    def cloud(self) -> Cloud:
        """Empty for a dive that was cut short, or whose landmarks were lost to a failure."""
        if self.finished and (not self.failures or (self.path / "cloud.npz").is_file()):
            return read_archive(self.path / "cloud.npz", Cloud)
        none, mounts = np.zeros(0, int), np.array([camera.first_from_camera for camera in self.rig.cameras])
        return Cloud(np.zeros((0, 3)), np.zeros(0, np.uint8), none, none, none, np.zeros((0, 2)), mounts)

    def interruptions(self) -> list[Interruption]:
        """Frames that were placed afterwards, as one camera's first are, interrupt nothing."""
        placed = set(self.trajectory.index.tolist())

        def cause(record: FrameRecord) -> tuple[State, str] | None:
            return None if record.index in placed else (record.state, record.reason)

        found = []
        for why, group in groupby(self.frames, cause):
            if why is not None:
                run = list(group)
                first, last = run[0], run[-1]
                after = self.frames[min(last.index + 1, len(self.frames) - 1)]
                found.append(Interruption(first.index, last.index, first.t_ns, (after.t_ns - first.t_ns) / 1e9, *why))
        return found


def open_dive(path: str | os.PathLike[str]) -> Dive:
    """It only reads: markers and an area set on its survey are not stored."""
    path = Path(path)
    under_way = spare_of(path / "calibration.yaml").exists()  # the spares go once the summary is on the disk
    if not under_way and not (path / "dive.json").is_file():
        raise InputError(f"{path} is not a dive folder; give the --out of `bathyscope run`, `live` or `demo`")
    finished = not under_way and not _is_blank(path / "summary.json")
    _check_version(path / "dive.json", finished)
    rig = load_calibration(intact(path / "calibration.yaml"))
    if finished:
        return _open_finished(path, rig)
    settings = salvaged(intact(path / "settings.json"), _read_settings, make_settings(), "the defaults are used")
    annotations = salvaged(path / "marks.json", read_annotations, Annotations(), "the markers and the area are lost")
    failures: list[Failure] = salvaged(path / "failures.json", _read_failures, [], "what failed is not known")
    frames, trajectory, views = recover(path, len(rig.cameras))
    frames = in_final_unit(_in_order(path, frames, trajectory), trajectory)
    survey = Survey(rig, settings)
    survey.restore(views, annotations, trajectory)
    survey.set_history(frames)
    survey.set_failures(failures)
    summary = with_failures(summarise(frames, trajectory, survey.chart(), CUT_SHORT), failures)
    summary["start_range_m"] = settings.start_range_m
    return Dive(path, rig, settings, summary, trajectory, frames, survey)


def _open_finished(path: Path, rig: Rig) -> Dive:
    """Its files were on the disk before its summary was. So damage here is no power cut's, and is refused by name."""
    settings, trajectory = _read_settings(path / "settings.json"), read_archive(path / "poses.npz", Trajectory)
    frames = in_final_unit(_in_order(path, read_log(path / "frames.csv", len(rig.cameras)), trajectory), trajectory)
    survey = Survey(rig, settings)
    survey.restore(read_views(path / "views.bin", finished=True), read_annotations(path / "marks.json"), trajectory)
    survey.set_history(frames)
    summary = read_json(path / "summary.json")
    if not summary.keys() >= _IN_EVERY_SUMMARY:
        raise damaged(path / "summary.json")
    survey.set_failures(failures_in(summary, path / "summary.json"))
    return Dive(path, rig, settings, summary, trajectory, frames, survey)


def _is_blank(path: Path) -> bool:
    """Whether a file is missing, empty or nothing but zeros."""
    return not path.is_file() or not path.read_bytes().strip(b"\0")


def _check_version(path: Path, finished: bool) -> None:
    """Refuse a dive of a newer format. A dive.json that a power cut tore is passed over."""
    if _is_blank(path):
        return
    content = path.read_bytes()
    if finished or (content.rstrip().endswith(b"}") and b"\0" not in content):
        read_json(path)


def _read_settings(path: Path) -> Settings:
    stored = read_json(path).get("settings")
    if not isinstance(stored, dict):
        raise damaged(path)
    return make_settings(base=stored)


def _read_failures(path: Path) -> list[Failure]:
    return failures_in(read_json(path), path)


def _in_order(path: Path, frames: list[FrameRecord], trajectory: Trajectory) -> list[FrameRecord]:
    if any(row.index != n for n, row in enumerate(frames)) or trajectory.index.max(initial=-1) >= len(frames):
        raise damaged(path / "frames.csv", ": rows are missing or out of order")
    return frames


def in_final_unit(frames: list[FrameRecord], trajectory: Trajectory) -> list[FrameRecord]:
    """One camera's scale may have been mended, or found, after a row was written."""
    scales = dict(zip(trajectory.index.tolist(), trajectory.scale.tolist(), strict=True))
    metric = metric_by_frame(trajectory)
    return [_rescaled(row, scales.get(row.index, 1.0), metric.get(row.index, row.metric)) for row in frames]


def _rescaled(row: FrameRecord, scale: float, metric: bool) -> FrameRecord:
    if scale == 1 and row.metric == metric:
        return row
    factors = np.repeat([1, scale], 3)  # of a twist: rotation has no unit
    return replace(
        row,
        metric=metric,
        range_m=row.range_m and row.range_m * scale,
        speed_m_s=row.speed_m_s and row.speed_m_s * scale,
        gsd_m=row.gsd_m and row.gsd_m * scale,
        covariance=None if row.covariance is None else row.covariance * np.outer(factors, factors),
    )
