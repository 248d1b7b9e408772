"""Keeps a dive on disk as it goes, so that it opens whenever the process or the power ends.

The stepping thread only hands rows and views to the operating system. The `sync` thread waits for the disk.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from bathyscope.calibration import save_calibration
from bathyscope.failures import DISK, Failure, FailureLog
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import Trajectory
from bathyscope.settings import Settings
from bathyscope.storage import frame_log
from bathyscope.storage.annotations import annotations_json
from bathyscope.storage.failures import failures_json
from bathyscope.storage.folder import DiveFolder, json_bytes, unwritable
from bathyscope.storage.geometry import archive
from bathyscope.storage.views import encode_view
from bathyscope.survey.annotations import Annotations
from bathyscope.survey.records import FrameRecord
from bathyscope.survey.views import SurveyView
from bathyscope_common.errors import InputError


class WriterOptions(NamedTuple):
    sync_period_s: float = 1.0  # the most that a power cut costs; oftener would only wear a memory card


OPTIONS = WriterOptions()


class _Appender:
    """Hands each record to the system at once. What a full disk refuses waits, and goes in order once there is room."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("wb", buffering=0)
        self._descriptor = self._file.fileno()
        self._lock = threading.Lock()  # never held while waiting for the disk
        self._waiting = bytearray()

    def append(self, record: bytes) -> None:
        with self._lock:
            self._waiting += record
            while self._waiting:
                del self._waiting[: self._file.write(self._waiting)]

    def sync(self) -> None:
        self.append(b"")
        os.fsync(self._descriptor)

    def close(self) -> None:
        self._file.close()


class DiveWriter:
    def __init__(self, path: Path, rig: Rig, settings: Settings, overwrite: bool, failures: FailureLog) -> None:
        self.folder, self._failures = DiveFolder(path, overwrite), failures
        self._views_written = 0
        self._failures_written: list[Failure] = []
        self._unwritten: dict[str, Callable[[], bytes]] = {}  # files that wait for the disk, each at its newest
        self._replacing = threading.Lock()  # held while those are written, so that an old one cannot overtake a new
        try:
            with ExitStack() as logs:
                save_calibration(rig, path / "calibration.yaml")
                self.folder.write_with_spare("calibration.yaml", (path / "calibration.yaml").read_bytes())
                self.folder.write_with_spare(
                    "settings.json", json_bytes({"settings": settings.model_dump(mode="json")})
                )
                logs.callback((log := _Appender(path / "frames.csv")).close)
                logs.callback((views := _Appender(path / "views.bin")).close)
                log.append(frame_log.HEADER)
                self.folder.sync()
                self._log, self._views, self._logs = log, views, logs.pop_all()
        except (OSError, InputError) as error:
            self.folder.discard()
            raise unwritable(path, error) if isinstance(error, OSError) else error from None
        self._due, self._syncing = threading.Event(), True
        self._thread = threading.Thread(target=self._keep_syncing, name="sync", daemon=True)
        self._thread.start()

    # During the dive. These report a failure, and go on.

    def add_record(self, record: FrameRecord) -> None:
        """Every frame gets a row, if only a bare one, since rows are known by their number."""
        line = b""
        with self._reporting():
            line = frame_log.log_line(record, self.folder.path)
        with self._reporting():
            line = line or frame_log.log_line(FrameRecord(record.index, record.t_ns, record.state), self.folder.path)
            self._log.append(line)

    def add_new_views(self, views: Sequence[SurveyView]) -> None:
        """`views` is all of the dive's so far."""
        for view in views[self._views_written :]:
            self._views_written += 1
            with self._reporting():
                self._views.append(encode_view(view, self.folder.path))

    def save_annotations(self, annotations: Annotations) -> None:
        """Called on the thread that made the edit, which waits until the edit is on the disk."""
        self._unwritten["marks.json"] = lambda: json_bytes(annotations_json(annotations))
        with self._reporting():
            self._write_waiting("marks.json")

    def checkpoint(self, trajectory: Trajectory, urgent: bool) -> None:
        """Keep the corrections so far; the log has only the poses as they were live."""
        self._unwritten["poses.npz"] = lambda: archive(trajectory)
        if urgent:
            self._due.set()

    def sync(self) -> None:
        """Put all that there is on the disk: the logs first, since the other files refer to them."""
        self._log.sync()
        self._views.sync()
        self._write_waiting("marks.json")
        self._write_waiting("poses.npz")
        self.save_failures()

    def save_failures(self) -> None:
        with self._replacing:
            if (failures := self._failures.all()) != self._failures_written:
                self.folder.write_json("failures.json", failures_json(failures))
                self._failures_written = failures

    # At its end. These raise OSError.

    def stop_syncing(self) -> None:
        """So that no checkpoint can replace the final poses."""
        self._syncing = False
        self._due.set()
        self._thread.join()

    def write_poses(self, trajectory: Trajectory) -> None:
        """The final ones, once the frames and views that they refer to are safe."""
        self.checkpoint(trajectory, urgent=False)
        self.sync()

    def commit(self, summary: dict[str, Any]) -> None:
        """Write the summary, which marks the dive as finished."""
        self.folder.write_json("summary.json", summary)
        self.folder.keep()

    def close(self) -> None:
        self.stop_syncing()
        self._logs.close()

    def _keep_syncing(self) -> None:
        while True:
            self._due.wait(OPTIONS.sync_period_s)
            self._due.clear()
            if not self._syncing:
                return
            with self._failures.guard(DISK):
                self.sync()

    def _write_waiting(self, name: str) -> None:
        with self._replacing:
            if content := self._unwritten.pop(name, None):
                try:
                    self.folder.write(name, content())
                except Exception:
                    self._unwritten.setdefault(name, content)
                    raise

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        """Not `guard`: a row that fits on the disk does not show that all else does. Only a whole `sync` shows it."""
        try:
            yield
        except Exception as error:
            self._failures.report(DISK, error)
