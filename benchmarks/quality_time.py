"""The time to rate one 1640x1232 colour picture on one thread: `python benchmarks/quality_time.py`."""

import time

import cv2
import numpy as np
from rig_footage import FULL_SIZE

from bathyscope.simulation.dive import SimulatedDive
from bathyscope_common.quality import rate


def main() -> None:
    cv2.setNumThreads(1)
    dive = SimulatedDive(size=FULL_SIZE, baselines_m=())
    pictures = [dive.render(0, float(t_s)) for t_s in range(10)]  # more than the processor's cache holds
    times_ms = []
    for picture in pictures * 100:
        started_ns = time.thread_time_ns()
        rate(picture)
        times_ms.append((time.thread_time_ns() - started_ns) / 1e6)
    median, slow = np.percentile(times_ms, (50, 95))
    print(f"CPU time a frame: median {median:.2f} ms, 95th percentile {slow:.2f} ms (target: under 1.5)")


if __name__ == "__main__":
    main()
