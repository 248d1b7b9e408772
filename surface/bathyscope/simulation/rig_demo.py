"""The demo's dive, and the simulated rig that swims it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bathyscope.calibration import save_calibration
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.rig import SimulatedRig
from bathyscope.simulation.routes import lawnmower
from bathyscope_common.errors import InputError
from bathyscope_common.workers import Workers

DEMO_DIVE = SimulatedDive(route=lawnmower(lanes=3, length_m=4.5), speed_m_s=0.4)


@contextmanager
def demo_rig(folder: Path) -> Iterator[tuple[SimulatedRig, float]]:
    """The running rig, and the seconds that its route takes."""
    cameras = [{"name": name, "monitor": name == "left"} for name in ("left", "right")]
    try:
        rig = SimulatedRig(folder, cameras, capture={"rate_hz": DEMO_DIVE.rate_hz}, storage={"warn_minutes": 2})
        save_calibration(DEMO_DIVE.rig, Path(rig.file.calibration))
    except OSError as error:
        raise InputError(f"{folder.parent} cannot be written: {error.strerror}; choose another --out") from None
    DEMO_DIVE.render(0, 0.0)  # compiles the renderer once, and not in each agent
    workers = Workers()
    with rig:
        workers.repeat("restart", rig.restart_dead, 1.0)
        try:
            yield rig, float(DEMO_DIVE.t_s[-1])
        finally:
            workers.stop()
