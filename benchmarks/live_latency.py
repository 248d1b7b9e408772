"""Capture to pose, with three cameras at 10 Hz: `python benchmarks/live_latency.py [--seconds 60]`.

Three real agents replay 1640x1232 pictures, and store, reduce and stream them to the real surface, with its console
and the monitor's advice running. All share this machine, so it also does the three Pis' work, and the decoding that
stands in for their cameras. The time is from the middle of the exposure until the listeners have the pose.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from rig_footage import write_footage

from bathyscope.calibration import save_calibration
from bathyscope.cli.live import dive_with_console
from bathyscope.odometry.results import State
from bathyscope.runtime.live import LiveRequest
from bathyscope.simulation.rig import SimulatedRig

RATE_HZ = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    seconds = parser.parse_args().seconds
    rows = []

    def listen(dive):
        def note(frame, estimate):
            rows.append(
                ((dive.link.now_ns() - frame.t_ns) / 1e6, all(frame.pictures), estimate.state is State.TRACKING)
            )

        dive.session.listeners.append(note)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        footage = write_footage(folder, 100, RATE_HZ, baselines_m=(0.05, 0.15))
        save_calibration(footage.rig, folder / "calibration.yaml")
        cameras = [{"name": f"camera{n}", "replay": str(n), "monitor": n == 0} for n in range(3)]
        with SimulatedRig(folder, cameras, capture={"rate_hz": RATE_HZ}) as rig:
            dive_with_console(rig.file, LiveRequest(folder / "dive", seconds=seconds), on_start=listen)
    latency_ms, whole, located = np.array(rows).T
    print(
        f"{len(rows)} sets of {seconds * RATE_HZ:.0f} stepped; {whole.mean():.1%} whole, {located.mean():.1%} located"
    )
    median, slow, slowest = np.percentile(latency_ms, (50, 95, 100))
    print(f"median {median:.0f} ms, 95th percentile {slow:.0f} ms (target: under 150), slowest {slowest:.0f} ms")


if __name__ == "__main__":
    main()
