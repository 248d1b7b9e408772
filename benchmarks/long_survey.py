"""The survey's and the dive folder's cost over a long dive, without the odometry's: python benchmarks/long_survey.py

Poses and ground points are made up, and every frame has the same 820x616 picture. Every 500 frames a loop closure
moves the map. A console reads it once a second. Times are CPU time; each row runs in a process of its own.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from bathyscope.frames import FrameSet
from bathyscope.geometry.camera import Rig
from bathyscope.geometry.poses import invert, pose
from bathyscope.odometry.results import Cloud, Estimate, State, Trajectory
from bathyscope.runtime.session import Session
from bathyscope.settings import Settings
from bathyscope.simulation.routes import site_from_heading, wobble

RATE_HZ, SPEED_M_S, LANE_M, SPACING_M, ALTITUDE_M = 5, 0.3, 12.0, 1.2, 1.5
DIVES = [  # frames, lanes before the survey starts over, speed
    ("6 minutes", 1800, 8, SPEED_M_S),
    ("an hour over the same ground", 18000, 8, SPEED_M_S),
    ("an hour over new ground", 18000, 1000, SPEED_M_S),
    ("10 minutes of hovering", 3000, 8, 0.0),
]


class MadeUpOdometry:
    def __init__(self, frames: int, lanes: int, speed_m_s: float, rays: np.ndarray) -> None:
        self.t_ns, self.rays, self.steps = np.arange(frames) * 10**9 // RATE_HZ, rays, 0
        lane, along = np.divmod(self.t_ns / 1e9 * speed_m_s, LANE_M)
        place = np.column_stack([lane % lanes * SPACING_M, abs(lane % 2 * LANE_M - along), np.full(frames, ALTITUDE_M)])
        place += wobble(self.t_ns / 1e9, (0,), 3, (7.0, 40.0)) * (0.04 + speed_m_s)
        self.poses = pose(site_from_heading(np.pi * (lane % 2)), place)

    def step(self, frame: FrameSet) -> Estimate:
        index, self.steps = self.steps, self.steps + 1
        if index % 500 == 499:
            self.poses[:, 0, 3] += 0.03 * (-1) ** (index // 500)
        now = self.poses[index].copy()
        return Estimate(
            index,
            frame.t_ns,
            State.TRACKING,
            world_from_camera=now,
            covariance=1e-6 * np.eye(6),
            previous_from_camera=invert(self.poses[index - 1]) @ now if index else None,
            points=self.rays * now[2, 3],
        )

    def trajectory(self) -> Trajectory:
        n = self.steps
        return Trajectory(
            np.arange(n), self.t_ns[:n], self.poses[:n].copy(), np.ones(n), np.zeros(n, int), 1, revision=n // 500
        )

    def finish(self) -> None:
        pass

    def cloud(self) -> Cloud:
        none = np.zeros(0, int)
        return Cloud(np.zeros((0, 3)), np.zeros(0, np.uint8), none, none, none, np.zeros((0, 2)), np.eye(4)[None])


def measure(rig: Rig, points: np.ndarray, pictures: tuple, name: str, frames: int, lanes: int, speed_m_s: float) -> str:
    odometry = MadeUpOdometry(frames, lanes, speed_m_s, points / points[:, 2:])
    step_s, read_s, before_mb = np.zeros(frames), np.zeros(frames), peak_mb()
    with tempfile.TemporaryDirectory() as out, Session(rig, Settings(), Path(out), odometry=odometry) as session:
        for index, t_ns in enumerate(odometry.t_ns.tolist()):
            start = time.process_time()
            session.step(FrameSet(t_ns, pictures))
            step_s[index] = time.process_time() - start
            if index % RATE_HZ == 0:
                session.survey.guidance()
                chart = session.survey.chart()
                _ = chart.gaps, chart.covered_m2, chart.tiles("mosaic", 2)
                read_s[index] = time.process_time() - start - step_s[index]
        grown_mb, start = peak_mb() - before_mb, time.process_time()
        summary = session.finish()
        finish_s = time.process_time() - start
    step_ms, read_ms = (1000 * times.reshape(10, -1).mean(1) for times in (step_s, RATE_HZ * read_s))
    return (
        f"| {name} | {summary['covered_m2']:.0f} | {len(chart.footprints)} | {step_ms[0]:.2f}, {step_ms[-1]:.2f} "
        f"| {read_ms[0]:.0f}, {read_ms[-1]:.0f} | {grown_mb:.0f} | {peak_mb():.0f} | {finish_s:.1f} |"
    )


def simulate() -> tuple:
    from bathyscope.simulation.dive import SimulatedDive

    site = SimulatedDive(size=(820, 616), baselines_m=(), altitude_m=ALTITUDE_M)
    return site.rig, site.ground_points(np.eye(4)), site.frame(0).pictures


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    print("| Dive | m² | Views | ms a frame: first, last tenth | ms a read, likewise | MB grown | Peak MB | Finish s |")
    print("|---|---|---|---|---|---|---|---|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as processes:
        scene = processes.submit(simulate).result()
        for dive in DIVES:
            print(processes.submit(measure, *scene, *dive).result(), flush=True)
