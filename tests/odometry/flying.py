"""Run the odometry over a simulated dive."""

from dataclasses import dataclass, replace

from bathyscope import Odometry, Settings, State
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.score import score


def small(**options):
    """A dive with small pictures and long steps, which renders quickly."""
    return SimulatedDive(**{"size": (400, 300), "rate_hz": 3.0, "speed_m_s": 0.45, **options})


@dataclass
class Flight:
    odometry: Odometry
    estimates: list
    trajectory: object
    score: object

    @property
    def notices(self):
        return " | ".join(notice for estimate in self.estimates for notice in estimate.notices)

    @property
    def unlocated(self):
        """The frames that were not tracked, but for a stereo start that the next frame confirmed and placed."""
        placed = set(self.trajectory.index.tolist())
        untracked = [estimate for estimate in self.estimates if estimate.state is not State.TRACKING]
        return [estimate for estimate in untracked if not (len(estimate.points) and estimate.index in placed)]


def fly(dive, frames=None, rig=None, **settings):
    odometry = Odometry(rig or dive.rig, Settings(**settings))
    estimates = [odometry.step(frame) for frame in (dive.frames() if frames is None else frames)]
    odometry.finish()
    trajectory = odometry.trajectory()
    return Flight(odometry, estimates, trajectory, score(dive, trajectory))


def spliced(*clips, rate_hz=3.0):
    """Frames of several clips one after another, stamped as one recording."""
    frames = [frame for clip in clips for frame in clip]
    stamps = [round(n * 1e9 / rate_hz) for n in range(len(frames))]
    return [
        replace(frame, t_ns=t_ns, pictures=tuple(each and replace(each, t_ns=t_ns) for each in frame.pictures))
        for frame, t_ns in zip(frames, stamps, strict=True)
    ]
