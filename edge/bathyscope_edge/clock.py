"""This Pi's clocks. Everything is timed on the monotonic one: the wall clock steps when a time server appears."""

import secrets
import time
from pathlib import Path


class Clock:
    def __init__(self) -> None:
        try:
            identity = int(Path("/proc/sys/kernel/random/boot_id").read_text().replace("-", ""), 16)
        except OSError:  # a rehearsal on a system other than Linux
            identity = secrets.randbits(64)
        self.boot = identity % 2**52  # names the monotonic clock's origin; small enough for any JSON reader

    def monotonic_ns(self) -> int:
        return time.monotonic_ns()

    def wall_ns(self) -> int:
        return time.time_ns()

    def wall_at(self, t_ns: int) -> int:
        # Another thread may run between two readings, so take the quickest of a few.
        readings = [(self.monotonic_ns(), self.wall_ns(), self.monotonic_ns()) for _ in range(3)]
        before_ns, wall_ns, after_ns = min(readings, key=lambda reading: reading[2] - reading[0])
        return t_ns + wall_ns - (before_ns + after_ns) // 2
