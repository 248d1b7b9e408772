"""Keeps a dive on disk as it goes, so that it opens whenever the process ends, and writes its results at the end."""

import logging
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from bathyscope.calibration import save_calibration
from bathyscope.odometry.results import Cloud, Trajectory
from bathyscope.outputs import dive_log
from bathyscope.outputs.dive import Dive, duration_s, in_final_unit
from bathyscope.outputs.dive_folder import DiveFolder, unwritable
from bathyscope.outputs.dive_geometry import archive, ply_bytes, tum_text
from bathyscope.outputs.dive_summary import summarise
from bathyscope.outputs.dive_survey import marks_json, view_record
from bathyscope.outputs.map_pictures import coverage_png, mosaic_png
from bathyscope.outputs.report import write_report
from bathyscope.survey.marks import Marks
from bathyscope.survey.readings import Reading
from bathyscope.survey.survey import Survey
from bathyscope.survey.views import View

log = logging.getLogger(__name__)


class _Appender:
    """Hands each record to the system at once. What a full disk refuses waits, and goes in order once there is room."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb", buffering=0)
        self._waiting = bytearray()

    def append(self, record: bytes) -> None:
        self._waiting += record
        while self._waiting:
            del self._waiting[: self._file.write(self._waiting)]

    def sync(self) -> None:
        self.append(b"")
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


class DiveWriter:
    def __init__(self, path: Path, survey: Survey, overwrite: bool) -> None:
        self.folder, self._survey = DiveFolder(path, overwrite), survey
        self._warned = False
        try:
            save_calibration(survey.rig, path / "calibration.yaml")
            self.folder.write_json("settings.json", {"settings": survey.settings.model_dump(mode="json")})
            self._log, self._views = _Appender(path / "frames.csv"), _Appender(path / "views.bin")
            self._log.append(dive_log.HEADER)
        except OSError as error:
            self.folder.discard()
            raise unwritable(path, error) from None
        survey.on_view, survey.on_marks = self._add_view, self._save_marks

    def add(self, reading: Reading) -> None:
        with self._tolerating():
            self._log.append(dive_log.log_line(reading, self.folder.path))

    def checkpoint(self, trajectory: Trajectory) -> None:
        """Keep the corrections so far; the log has only the poses as they were live."""
        with self._tolerating():
            self.folder.write("poses.npz", archive(trajectory), durable=False)

    def finish(self, trajectory: Trajectory, cloud: Cloud, ending: str) -> Dive:
        """The summary goes after all that it vouches for: a folder without one is a dive that was cut short."""
        try:
            dive = self._write_results(trajectory, cloud, ending)
            self.folder.write_json("summary.json", dive.summary)
            self.folder.keep()
            write_report(dive, dive.path / "report.html")
        except OSError as error:
            raise unwritable(self.folder.path, error) from None
        finally:
            self.close()
        return dive

    def close(self) -> None:
        self._log.close()
        self._views.close()

    def _write_results(self, trajectory: Trajectory, cloud: Cloud, ending: str) -> Dive:
        folder, survey, chart = self.folder, self._survey, self._survey.chart()
        with ThreadPoolExecutor(1) as second_core:
            mosaic = second_core.submit(lambda: folder.write("mosaic.png", mosaic_png(chart), durable=False))
            self._log.sync()
            self._views.sync()
            folder.write("poses.npz", archive(trajectory))
            folder.write("cloud.npz", archive(cloud))
            folder.write("trajectory.tum", tum_text(trajectory.t_ns, trajectory.world_from_camera).encode())
            folder.write("points.ply", ply_bytes(cloud.points, cloud.grey, trajectory.metric), durable=False)
            folder.write("coverage.png", coverage_png(chart), durable=False)
            frames = in_final_unit(dive_log.read_log(folder.path / "frames.csv", len(survey.rig.cameras)), trajectory)
            summary = summarise(len(frames), duration_s(frames), trajectory, chart, ending)
            mosaic.result()
        survey.remember(frames)
        return Dive(folder.path, survey.rig, survey.settings, summary, trajectory, frames, survey)

    def _add_view(self, view: View) -> None:
        with self._tolerating():
            self._views.append(view_record(view, self.folder.path))

    def _save_marks(self, marks: Marks) -> None:
        with self._tolerating():
            self.folder.write_json("marks.json", marks_json(marks))

    @contextmanager
    def _tolerating(self) -> Iterator[None]:
        """A full disk must not take the map from a diver who is in the water."""
        try:
            yield
        except OSError as error:
            if not self._warned:
                log.warning(
                    "%s cannot be written: %s; make room before the dive ends", self.folder.path, error.strerror
                )
            self._warned = True
