"""Pressure depth and attitude, which arrive at their own pace and ahead of the pictures."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from bathyscope.geometry.arrays import Array

Value = TypeVar("Value")


class SensorOptions(NamedTuple):
    samples: int = 128  # kept of each kind: 13 s at an autopilot's 10 Hz, which outlasts a stall in tracking
    max_attitude_gap_ns: int = 400_000_000  # between a frame and its sample; a rig turns quickly
    max_depth_gap_ns: int = 2_000_000_000  # likewise; depth changes slowly


OPTIONS = SensorOptions()


class SensorBuffer:
    """The latest samples, from which a frame takes the nearest in time."""

    def __init__(self) -> None:
        self._depths: deque[tuple[int, float]] = deque(maxlen=OPTIONS.samples)
        self._attitudes: deque[tuple[int, Array]] = deque(maxlen=OPTIONS.samples)

    def add(self, t_ns: int, depth_m: float | None, ned_from_camera: Array | None) -> None:
        if depth_m is not None and np.isfinite(depth_m):
            self._depths.append((t_ns, float(depth_m)))
        if ned_from_camera is not None and np.isfinite(ned_from_camera).all():
            self._attitudes.append((t_ns, np.array(ned_from_camera, float)))

    def depth_m(self, t_ns: int) -> float | None:
        return _nearest(self._depths, t_ns, OPTIONS.max_depth_gap_ns)

    def ned_from_camera(self, t_ns: int) -> Array | None:
        return _nearest(self._attitudes, t_ns, OPTIONS.max_attitude_gap_ns)


def _nearest(samples: Iterable[tuple[int, Value]], t_ns: int, max_gap_ns: int) -> Value | None:
    nearest = min(samples, key=lambda sample: abs(sample[0] - t_ns), default=None)
    return nearest[1] if nearest and abs(nearest[0] - t_ns) <= max_gap_ns else None
