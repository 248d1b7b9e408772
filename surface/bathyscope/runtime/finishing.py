"""The end of a dive: its final map, and the files that are written of it. What fails costs nothing but itself."""

import errno
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bathyscope.failures import DISK, FINAL_ADJUSTMENT, FINAL_MAP, FINAL_SCALE, ODOMETRY, FailureLog, Part, file_part
from bathyscope.odometry.results import Cloud, Trajectory
from bathyscope.report.failures import plain_report
from bathyscope.report.maps import coverage_png, mosaic_png, picture_name
from bathyscope.report.page import write_report
from bathyscope.storage.dive import Dive, in_final_unit
from bathyscope.storage.failures import CUT_SHORT, with_failures
from bathyscope.storage.folder import unwritable
from bathyscope.storage.frame_log import read_log
from bathyscope.storage.geometry import archive, ply_bytes, tum_text
from bathyscope.storage.summary import summarise, track_figures
from bathyscope.storage.writer import DiveWriter
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.records import FrameRecord
from bathyscope.survey.survey import Survey

if TYPE_CHECKING:
    from bathyscope.odometry.odometry import Odometry

Files = dict[str, Callable[[], bytes]]  # by name, what makes each

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


def final_map(
    odometry: "Odometry", rescale: Callable[["Odometry"], None] | None, writer: DiveWriter, failures: FailureLog
) -> tuple[Trajectory | None, Cloud | None]:
    """A stage that fails may leave the map half moved, so the result is the copy that was taken before it."""
    trajectory = cloud = early_error = None
    try:
        trajectory = odometry.trajectory()
        writer.checkpoint(trajectory, urgent=True)  # the adjustment may take minutes, and all the memory
        cloud = odometry.cloud()
    except Exception as error:
        early_error = error  # a lasting one comes again below, and is told there
    stages: dict[Part, Callable[[], None]] = {FINAL_ADJUSTMENT: odometry.finish}
    if rescale:
        stages[FINAL_SCALE] = partial(rescale, odometry)
    for part, stage in stages.items():
        with failures.guard(part):
            stage()
            trajectory, cloud = _finite(odometry.trajectory()), None
            with failures.guard(file_part("cloud.npz")):
                cloud = odometry.cloud()
        if failures.failing(part):
            return trajectory, cloud
    if early_error and cloud is not None:
        failures.report(ODOMETRY, early_error)
    return trajectory, cloud


def _finite(trajectory: Trajectory) -> Trajectory:
    if not np.isfinite(trajectory.world_from_camera).all():
        raise ArithmeticError("some poses are not numbers")
    return trajectory


def _pictures(chart: Chart) -> Files:
    files: Files = {"mosaic.png": partial(mosaic_png, chart), "coverage.png": partial(coverage_png, chart)}
    for piece in chart.pieces:
        if piece.footprints:
            files[picture_name("coverage", piece.segment)] = partial(coverage_png, piece)
            files[picture_name("mosaic", piece.segment)] = partial(mosaic_png, piece)
    return files


def _geometry(trajectory: Trajectory, cloud: Cloud | None) -> Files:
    files: Files = {"trajectory.tum": lambda: tum_text(trajectory.t_ns, trajectory.world_from_camera).encode()}
    if cloud is not None:
        files["cloud.npz"] = partial(archive, cloud)
        files["points.ply"] = partial(
            ply_bytes, cloud.points, cloud.grey, trajectory.metric, trajectory.metric_segments
        )
    return files


class ResultWriter:
    """Writes a dive's results, once, and closes its writer."""

    def __init__(self, writer: DiveWriter, failures: FailureLog) -> None:
        self._writer, self._failures, self._path = writer, failures, writer.folder.path
        self._refusal: OSError | None = None  # of the disk, if it keeps the dive from being finished
        self._whole = True

    def write(self, survey: Survey, trajectory: Trajectory, cloud: Cloud | None, ending: str) -> dict[str, Any]:
        """Returns the summary. Raises InputError if the disk has no room, but only after trying every file.

        The summary goes after all that it vouches for: a folder without one is a dive that was cut short.
        """
        try:
            summary = self._write_all(survey, trajectory, cloud, ending)
        finally:
            self._writer.close()
        if self._refusal:
            raise unwritable(self._path, self._refusal)
        return summary

    def _write_all(self, survey: Survey, trajectory: Trajectory, cloud: Cloud | None, ending: str) -> dict[str, Any]:
        self._writer.stop_syncing()
        frames: list[FrameRecord] = []
        with self._attempt(DISK, essential=True):
            self._writer.write_poses(trajectory)
        with self._attempt(DISK, essential=True):
            frames = in_final_unit(read_log(self._path / "frames.csv", len(survey.rig.cameras)), trajectory)
        survey.set_history(frames)
        survey.set_failures(self._failures.all())

        figures, files = None, _geometry(trajectory, cloud)
        if not self._failures.failing(FINAL_MAP):
            with self._attempt(FINAL_MAP):
                chart = survey.chart()
                figures = summarise(frames, trajectory, chart, ending)
                files = _pictures(chart) | files
        with ThreadPoolExecutor(2, "results") as cores:
            list(cores.map(self._write_file, files, files.values()))

        mapped, figures = figures is not None, figures or _without_coverage(frames, trajectory, ending, survey)
        figures["start_range_m"] = survey.settings.start_range_m
        summary = self._commit(figures)
        if mapped:
            with self._attempt(file_part("report.html")):
                dive = Dive(self._path, survey.rig, survey.settings, summary, trajectory, frames, survey)
                write_report(dive, self._path / "report.html")
        if not mapped or not (self._path / "report.html").is_file():
            self._write_file("report.html", partial(plain_report, self._path.resolve().name, self._failures.all()))
        return summary if self._summary(figures) == summary else self._commit(figures)

    def _write_file(self, name: str, content: Callable[[], bytes]) -> None:
        with self._attempt(file_part(name)):
            self._writer.folder.write(name, content())

    def _commit(self, figures: dict[str, Any]) -> dict[str, Any]:
        with self._attempt(file_part("failures.json")):
            self._writer.save_failures()
        if self._whole:
            with self._attempt(DISK, essential=True):
                self._writer.commit(self._summary(figures))
        return self._summary(figures)

    def _summary(self, figures: dict[str, Any]) -> dict[str, Any]:
        return with_failures(figures if self._whole else figures | {"ending": CUT_SHORT}, self._failures.all())

    @contextmanager
    def _attempt(self, part: Part, essential: bool = False) -> Iterator[None]:
        """Without an `essential` part, or without room, the dive stays one that was cut short."""
        try:
            yield
        except Exception as error:
            refused = False
            if isinstance(error, OSError) and (essential or error.errno in _NO_ROOM):
                refused, self._refusal = True, error
            self._failures.report(DISK if refused else part, error)
            if essential or refused:
                self._whole = False


def _without_coverage(frames: list[FrameRecord], trajectory: Trajectory, ending: str, survey: Survey) -> dict[str, Any]:
    """The summary of a dive whose coverage could not be drawn. It has the usual keys, and claims no ground."""
    return track_figures(frames, trajectory, ending) | {
        "views_wanted": survey.settings.views_wanted,
        "levelled": False,
        "map_from_world": np.eye(4).tolist(),
        **dict.fromkeys(("covered_m2", "done_m2", "unsure_m2", "cell_m"), 0.0),
        **dict.fromkeys(("area_m2", "share_done", "gsd_m", "slope_deg")),
        **{key: [] for key in ("gaps", "markers", "pieces")},
    }
