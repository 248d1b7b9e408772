"""Run the odometry over a simulated dive."""

from dataclasses import dataclass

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
        return [estimate for estimate in self.estimates if estimate.state is not State.TRACKING]


def fly(dive, frames=None, rig=None, **settings):
    odometry = Odometry(rig or dive.rig, Settings(**settings))
    estimates = [odometry.step(frame) for frame in (dive.frames() if frames is None else frames)]
    odometry.finish()
    trajectory = odometry.trajectory()
    return Flight(odometry, estimates, trajectory, score(dive, trajectory))
