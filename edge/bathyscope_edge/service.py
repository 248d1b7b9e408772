"""Life under systemd: readiness, the watchdog and the journal. Started by hand, the agent needs none of it."""

import logging
import os
import time

from bathyscope_common.errors import InputError

_NOT_INSTALLED = "systemd started the agent, but cannot be answered; install python3-systemd with apt"


def start_logging() -> None:
    handler: logging.Handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(levelname)s: %(message)s"))
    if "JOURNAL_STREAM" in os.environ and "NOTIFY_SOCKET" in os.environ:  # a desktop's terminals inherit the first
        try:
            from systemd.journal import JournalHandler
        except ImportError:
            raise InputError(_NOT_INSTALLED) from None
        handler = JournalHandler(SYSLOG_IDENTIFIER="bathyscope-edge")
    logging.basicConfig(level=logging.INFO, handlers=[handler])
    for library in ("picamera2", "zmq"):
        logging.getLogger(library).setLevel(logging.WARNING)


class Service:
    def __init__(self) -> None:
        self._daemon = None
        if "NOTIFY_SOCKET" in os.environ:
            try:
                from systemd import daemon
            except ImportError:
                raise InputError(_NOT_INSTALLED) from None
            self._daemon = daemon
        self._watchdog_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6
        self._pinged_s = -self._watchdog_s
        self._words = ""

    def notify(self, state: str) -> None:
        if self._daemon is not None:
            self._daemon.notify(state)

    def report(self, words: str, progress_s: float) -> None:
        """Feeds the watchdog only if the capture loop has turned since it was last fed."""
        if words != self._words:
            self._words = words
            self.notify(f"STATUS={words}")
        now_s = time.monotonic()
        if self._watchdog_s and progress_s > self._pinged_s and now_s - self._pinged_s >= self._watchdog_s / 4:
            self._pinged_s = now_s
            self.notify("WATCHDOG=1")
