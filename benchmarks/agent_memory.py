"""One agent's memory over a long recording: `python benchmarks/agent_memory.py [--minutes 20]`. Linux only.

`bathyscope-edge run` replays 1640x1232 pictures, stores them, streams them to a surface, and draws its monitor.
picamera2 and its buffers are not in the figure. It needs about 150 MB of disk for each minute at 5 Hz.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from rig_footage import write_footage

from bathyscope.simulation.rig import SimulatedRig
from bathyscope.sources.live.link import Link
from bathyscope_common.wire import Advice


def memory_mb(pid: int, field: str) -> float:
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--rate-hz", type=float, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_footage(folder, 10, arguments.rate_hz, baselines_m=())
        camera = {"name": "left", "replay": "0", "monitor": True}
        rig = SimulatedRig(folder, [camera], capture={"rate_hz": arguments.rate_hz}, trigger={"wired": False})
        command = [sys.executable, "-m", "bathyscope_edge", "run", rig.path, "--camera", "left"]
        with subprocess.Popen([*command, "--monitor-file", rig.monitor_file]) as agent, Link(rig.file) as link:
            try:
                link.first_frames(30)
                link.command(recording=True)
                samples = []
                for _ in range(round(60 * arguments.minutes)):
                    time.sleep(1)
                    link.advise(Advice("carry_on"))
                    samples.append(memory_mb(agent.pid, "VmRSS"))
                peak_mb, status = memory_mb(agent.pid, "VmHWM"), link.status()[0].status
            finally:
                agent.terminate()
    print(f"{status.stored} frames stored and {status.dropped} dropped in {arguments.minutes:g} min")
    print("median resident MB in each tenth:", *(f"{np.median(tenth):.0f}" for tenth in np.array_split(samples, 10)))
    print(f"peak {peak_mb:.0f} MB (target: under 200, and flat)")


if __name__ == "__main__":
    main()
