"""An hour's dive through the whole pipeline: python -m benchmarks.long_dive [--sets 18000]

The route crosses one site again and again, on lines that never quite repeat, and ends with a hover. Another process
renders it, so the figures here are the surface's alone.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from bathyscope import Settings
from bathyscope.runtime.session import Session
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.routes import Route, Stop
from bathyscope.simulation.score import score

SITE_M, SPACING_M, SPEED_M_S, RATE_HZ = 12.0, 1.3, 0.35, 5.0


def make_dive(sets: int, hover_s: float) -> SimulatedDive:
    rng, waypoints = np.random.default_rng(0), []
    for survey in range(sets // 1000 + 1):
        offsets = np.arange(rng.uniform(0, SPACING_M), SITE_M, SPACING_M)
        lines = [(x, y) for n, x in enumerate(offsets) for y in ((0, SITE_M), (SITE_M, 0))[n % 2]]
        waypoints += [point[::-1] if survey % 2 else point for point in lines]
    flying_s = sets / RATE_HZ
    route = Route(tuple(waypoints), stops=(Stop(flying_s * SPEED_M_S, hover_s + 10),))
    return SimulatedDive(route=route, size=(400, 300), seconds=flying_s + hover_s, surge_m=0.03, turbidity=0.2)


def render(sets: int, hover_s: float, frames: multiprocessing.Queue) -> None:
    for frame in make_dive(sets, hover_s).frames():
        frames.put(frame)


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=18_000)
    parser.add_argument("--hover-s", type=float, default=600)
    arguments = parser.parse_args()
    dive, frames = make_dive(arguments.sets, arguments.hover_s), multiprocessing.Queue(16)
    multiprocessing.Process(target=render, args=(arguments.sets, arguments.hover_s, frames), daemon=True).start()

    print("| Sets | CPU ms a set | Keyframes | Peak MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        session, keyframes, since = Session(dive.rig, Settings(), Path(folder) / "dive"), 0, 0
        began = time.process_time()
        for count in range(1, len(dive) + 1):
            keyframes += session.step(frames.get()).keyframe
            if (count % (arguments.sets // 10) == 0 and count <= arguments.sets) or count == len(dive):
                cost_ms = 1e3 * (time.process_time() - began) / (count - since)
                label = f"{count:,}" + (" (hovering)" if count > arguments.sets else "")
                print(f"| {label} | {cost_ms:.1f} | {keyframes:,} | {peak_mb():.0f} |", flush=True)
                began, since = time.process_time(), count
        began = time.perf_counter()
        summary = session.finish()
        finish_s, result = time.perf_counter() - began, score(dive, session.odometry.trajectory())
    print(
        f"\nFinishing: {finish_s:.1f} s, peak {peak_mb():.0f} MB. Placed {result.placed:.1%} in {summary['segments']} "
        f"piece(s), over {summary['path_m']:.0f} m and {summary['covered_m2']:.0f} m²; ATE {1e3 * result.ate_m:.1f} mm."
    )


if __name__ == "__main__":
    main()
