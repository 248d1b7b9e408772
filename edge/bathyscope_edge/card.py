"""The SD card: stores what it can, says how much time is left, and never deletes."""

import errno
import logging
from pathlib import Path
from typing import Literal

from bathyscope_common.errors import InputError
from bathyscope_common.rig import StorageSettings
from bathyscope_common.store import StoreWriter
from bathyscope_common.wire import CameraInfo, FrameInfo

log = logging.getLogger(__name__)


class Card:
    def __init__(self, settings: StorageSettings, camera: str) -> None:
        self.folder = Path(settings.folder) / camera
        self._settings, self._writer = settings, StoreWriter(self.folder, settings.reserve_mb)
        self.stored = self.refused = 0
        self.fault: str | None = None
        self._frame_bytes: float | None = None
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._writer.mend()
        except (PermissionError, NotADirectoryError, FileExistsError) as error:
            raise InputError(f"cannot store in {self.folder}: {error.strerror}; correct storage.folder") from None
        except OSError as error:  # full, or failing: the stream is still worth having
            self._fail(error)

    def expect(self, frame_bytes: int) -> None:
        """Update the running mean of a frame's size, from which the time left is estimated."""
        self._frame_bytes = 0.9 * (self._frame_bytes or frame_bytes) + 0.1 * frame_bytes

    def store(self, camera: CameraInfo, info: FrameInfo, jpeg: bytes) -> None:
        try:
            self._writer.append(camera, info, jpeg)
        except OSError as error:
            self.refused += 1
            self._fail(error)
        else:
            self.stored, self.fault = self.stored + 1, None

    def sync(self) -> None:
        try:
            self._writer.sync()
        except OSError as error:
            self._fail(error)

    def _fail(self, error: OSError) -> None:
        fault = "the card is full" if error.errno == errno.ENOSPC else f"the card fails ({error.strerror})"
        if self.fault is None:
            log.error("%s; streaming goes on", fault)
        self.fault = fault

    def free_bytes(self) -> int:
        return self._writer.free_bytes()

    def left_s(self, rate_hz: float) -> float | None:
        return self._frame_bytes and self.free_bytes() / self._frame_bytes / rate_hz

    def level(self, rate_hz: float) -> Literal["ok", "low", "full"]:
        if self.fault or self.free_bytes() < (self._frame_bytes or 1):
            return "full"
        left_s = self.left_s(rate_hz)
        return "low" if left_s is not None and left_s < 60 * self._settings.warn_minutes else "ok"
