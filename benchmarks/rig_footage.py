"""Full-size simulated pictures for the rig's benchmarks, as one folder for each replay camera."""

from pathlib import Path

from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.routes import line

FULL_SIZE = (1640, 1232)  # an IMX219's


def write_footage(folder: Path, frames: int, rate_hz: float, baselines_m: tuple[float, ...]) -> SimulatedDive:
    """Camera n's pictures go in `folder`/n."""
    dive = SimulatedDive(
        route=line(20), size=FULL_SIZE, rate_hz=rate_hz, seconds=frames / rate_hz, baselines_m=baselines_m
    )
    for number, frame in enumerate(dive.frames()):
        for camera, picture in enumerate(frame.pictures):
            (folder / str(camera)).mkdir(parents=True, exist_ok=True)
            (folder / str(camera) / f"{number}.jpg").write_bytes(picture.content)
    return dive
