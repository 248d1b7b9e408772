"""The demo's dive, and the simulated rig that swims it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bathyscope.calibration import save_calibration
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.rig import SimulatedRig
from bathyscope.simulation.routes import Route
from bathyscope_common.errors import InputError
from bathyscope_common.workers import Workers

# Round the wreck, which leaves a gap in the middle, and then through the gap.
_ROUTE = Route(((0.0, 0.0), (0.0, 4.4), (3.8, 4.4), (3.8, 0.0), (0.8, 0.0), (1.9, 1.3), (1.9, 3.8)))
DEMO_DIVE = SimulatedDive(route=_ROUTE, speed_m_s=0.5)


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
