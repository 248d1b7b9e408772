"""Keeps what the surface receives, on threads of its own: a slow or full disk must not stop the dive."""

import errno
from pathlib import Path
from queue import Full, Queue

from bathyscope.failures import RECORDING, FailureLog
from bathyscope_common import store
from bathyscope_common.wire import FrameMessage
from bathyscope_common.workers import Workers

BACKLOG_FRAMES = 300


class Recorder:
    def __init__(self, folder: Path, names: list[str], reserve_mb: float, failures: FailureLog) -> None:
        """The reserve leaves room to finish the map."""
        self._folder = folder.absolute()
        self._writers = [store.StoreWriter(self._folder / name, reserve_mb) for name in names]
        self._queue: Queue[tuple[int, FrameMessage, int] | None] = Queue(BACKLOG_FRAMES)
        self._failures = failures
        self._workers = Workers()
        self._workers.start("record", self._write_all)
        self._workers.repeat("record-sync", self._sync, store.SYNC_EVERY_S)

    def add(self, position: int, frame: FrameMessage, offset_ns: int) -> str:
        """The name that the picture will have."""
        try:
            self._queue.put_nowait((position, frame, offset_ns))
        except Full:
            self._failures.report(RECORDING, OSError(errno.EBUSY, "the disk is too slow"))
        info = frame.info
        return str(store.picture_path(self._writers[position].folder, info.take, info.run, info.number))

    def _write_all(self) -> None:
        for position, frame, offset_ns in iter(self._queue.get, None):
            with self._failures.guard(RECORDING):
                self._writers[position].append(frame.camera, frame.info, frame.jpeg, offset_ns)

    def _sync(self) -> None:
        for writer in self._writers:
            with self._failures.guard(RECORDING):
                writer.sync()

    def close(self) -> None:
        self._queue.put(None)
        self._workers.stop(patience_s=60)
        self._sync()
