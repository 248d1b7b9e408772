"""Keeps a dive on disk as it goes, so that it opens whenever the process ends, and writes its results at the end."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bathyscope.calibration import save_calibration
from bathyscope.geometry.camera import Rig
from bathyscope.odometry.results import Cloud, Trajectory
from bathyscope.settings import Settings
from bathyscope.storage import frame_log
from bathyscope.storage.annotations import annotations_json
from bathyscope.storage.folder import DiveFolder, unwritable
from bathyscope.storage.geometry import archive, ply_bytes, tum_text
from bathyscope.storage.views import encode_view
from bathyscope.survey.annotations import Annotations
from bathyscope.survey.records import FrameRecord
from bathyscope.survey.views import SurveyView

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
    def __init__(self, path: Path, rig: Rig, settings: Settings, overwrite: bool) -> None:
        self.folder = DiveFolder(path, overwrite)
        self._views_written = 0
        self._warned = False
        try:
            save_calibration(rig, path / "calibration.yaml")
            self.folder.write_json("settings.json", {"settings": settings.model_dump(mode="json")})
            self._log, self._views = _Appender(path / "frames.csv"), _Appender(path / "views.bin")
            self._log.append(frame_log.HEADER)
        except OSError as error:
            self.folder.discard()
            raise unwritable(path, error) from None

    # During the dive. These warn of a disk that cannot be written, and go on.

    def add_record(self, record: FrameRecord) -> None:
        with self._tolerating():
            self._log.append(frame_log.log_line(record, self.folder.path))

    def add_new_views(self, views: Sequence[SurveyView]) -> None:
        """`views` is all of the dive's so far."""
        for view in views[self._views_written :]:
            self._views_written += 1
            with self._tolerating():
                self._views.append(encode_view(view, self.folder.path))

    def save_annotations(self, annotations: Annotations) -> None:
        """Unlike the rest, this is called on the thread that made the edit."""
        with self._tolerating():
            self.folder.write_json("marks.json", annotations_json(annotations))

    def checkpoint(self, trajectory: Trajectory) -> None:
        """Keep the corrections so far; the log has only the poses as they were live."""
        with self._tolerating():
            self.folder.write("poses.npz", archive(trajectory), durable=False)

    # At its end. These raise OSError.

    def write_geometry(self, trajectory: Trajectory, cloud: Cloud) -> None:
        """The final poses and points, once the frames and views that they refer to are safe."""
        self._log.sync()
        self._views.sync()
        self.folder.write("poses.npz", archive(trajectory))
        self.folder.write("cloud.npz", archive(cloud))
        self.folder.write("trajectory.tum", tum_text(trajectory.t_ns, trajectory.world_from_camera).encode())
        ply = ply_bytes(cloud.points, cloud.grey, trajectory.metric, trajectory.metric_segments)
        self.folder.write("points.ply", ply, durable=False)

    def write_picture(self, name: str, png: bytes) -> None:
        self.folder.write(name, png, durable=False)

    def commit(self, summary: dict[str, Any]) -> None:
        """Write the summary, which marks the dive as finished."""
        self.folder.write_json("summary.json", summary)
        self.folder.keep()

    def close(self) -> None:
        self._log.close()
        self._views.close()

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
