"""The time to rate and to judge one picture on one thread: `python benchmarks/quality_time.py`."""

import time
from collections.abc import Callable, Sequence
from typing import TypeVar

import cv2
import numpy as np
from rig_footage import FULL_SIZE

from bathyscope.frames import Picture
from bathyscope.simulation.dive import SimulatedDive
from bathyscope_common.photo_quality import judge
from bathyscope_common.quality import rate

Item = TypeVar("Item")


def measure(name: str, work: Callable[[Item], object], items: Sequence[Item]) -> None:
    times_ms = []
    for item in list(items) * 30:
        started_ns = time.thread_time_ns()
        work(item)
        times_ms.append((time.thread_time_ns() - started_ns) / 1e6)
    median, slow = np.percentile(times_ms, (50, 95))
    print(f"{name}: CPU time a frame, median {median:.2f} ms, 95th percentile {slow:.2f} ms")


def main() -> None:
    cv2.setNumThreads(1)
    dive = SimulatedDive(size=FULL_SIZE, baselines_m=())
    originals = [dive.render(0, float(t_s)) for t_s in range(10)]  # more than the processor's cache holds
    measure("Rating an original (target: under 1.5 ms)", rate, originals)
    measure("Judging an original", judge, originals)
    for reduction in 1, 2:
        images = (Picture(0, original).colour(reduction) for original in originals)
        jpegs = [Picture(0, cv2.imencode(".jpg", image)[1].tobytes()) for image in images if image is not None]
        tracked = [(jpeg, jpeg.grey(2 // reduction)) for jpeg in jpegs]  # both sizes are tracked 820 px wide
        measure(f"Judging a JPEG {FULL_SIZE[0] // reduction} px wide", lambda pair: pair[0].judged(pair[1]), tracked)


if __name__ == "__main__":
    main()
