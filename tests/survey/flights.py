"""Flights over a flat floor with an ideal lens, whose footprints can be worked out by hand."""

import numpy as np

from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import invert, pose, transform
from bathyscope.odometry.results import Estimate, State, Trajectory
from bathyscope.settings import Settings
from bathyscope.simulation.routes import site_from_heading
from bathyscope.survey.survey import Survey
from bathyscope_common.photo_quality import PhotoQuality, Verdict
from bathyscope_common.quality import Quality

# From 1.5 m up it sees 2 m by 1.5 m.
CAMERA = Camera("pinhole", 320, 240, 240.0, 240.0, 159.5, 119.5)
RIG = Rig((CAMERA,))
GOOD, BLURRED, DARK, THRESHOLDS = Quality(30, 40), Quality(3, 40), Quality(30, 3), Quality(10, 10)
_VERDICTS = {GOOD: Verdict.GOOD, BLURRED: Verdict.MOVING_TOO_FAST, DARK: Verdict.TOO_DARK}
_RAYS = CAMERA.rays(np.stack(np.meshgrid(np.linspace(8, 311, 16), np.linspace(8, 231, 12)), -1)).reshape(-1, 3)


def floor_points(site_from_camera, sight_m=6.0):
    depth = -site_from_camera[2, 3] / (_RAYS @ site_from_camera[2, :3])
    return (_RAYS * depth[:, None])[(depth > 0) & (depth < sight_m)]


class Flight:
    """Feeds a survey at 5 Hz. Places are metres east and north, and headings clockwise from north."""

    def __init__(self, rig=RIG, **settings):
        self.survey = Survey(rig, Settings(**settings))
        self.estimates, self.site_from_world, self.place = [], None, np.zeros(2)

    def at(self, east, north, heading_deg=0.0, up=1.5, tilt_deg=0.0, frame=None, **facts):
        rotation = site_from_heading(np.radians(heading_deg), np.radians(tilt_deg))
        site_from_camera, self.place = pose(rotation, np.array([east, north, up])), np.array([east, north], float)
        if self.site_from_world is None:
            self.site_from_world = site_from_camera
        world_from_camera = invert(self.site_from_world) @ site_from_camera
        before = self.estimates[-1] if self.estimates else None
        follows = before is not None and before.state is State.TRACKING
        facts = {
            "state": State.TRACKING,
            "world_from_camera": world_from_camera,
            "previous_from_camera": invert(before.world_from_camera) @ world_from_camera if follows else None,
            "points": floor_points(site_from_camera),
            "quality": GOOD,
            "thresholds": THRESHOLDS,
        } | facts
        if "photo_quality" not in facts and facts["quality"]:
            facts["photo_quality"] = PhotoQuality.uniform(_VERDICTS[facts["quality"]])
        self.estimates.append(Estimate(len(self.estimates), self.t_ns, **facts))
        self.survey.add(frame, self.estimates[-1])
        return self

    def to(self, east, north, step_m=0.08, **options):
        if not self.estimates:
            self.at(*self.place, **options)
        steps = round(np.linalg.norm(np.subtract((east, north), self.place)) / step_m)
        for place in np.linspace(self.place, (east, north), steps + 1)[1:]:
            self.at(*place, **options)
        return self

    def ring(self, side_m=4.0, **options):
        """Round a square, facing north. It leaves a hole of (side - 2) by (side - 1.5)."""
        for corner in (0, side_m), (side_m, side_m), (side_m, 0), (0, 0):
            self.to(*corner, **options)
        return self

    @property
    def t_ns(self):
        """Of the next frame."""
        return len(self.estimates) * 200_000_000

    def trajectory(self):
        located = [estimate for estimate in self.estimates if estimate.state is State.TRACKING]
        index, t_ns, poses, segment = (
            np.array([getattr(estimate, name) for estimate in located])
            for name in ("index", "t_ns", "world_from_camera", "segment")
        )
        return Trajectory(index, t_ns, poses, np.ones(len(index)), segment, len(set(segment)), 0, located[-1].metric)

    def close(self):
        self.survey.close(self.trajectory())
        return self.survey.chart()

    def xy(self, east, north):
        """A place on the floor, on the map."""
        return self.survey.chart().plane.xy(transform(invert(self.site_from_world), np.array([east, north, 0.0])))

    def cell(self, layer, east, north):
        coverage = self.survey.chart().coverage
        column, row = np.rint(coverage.window.pixels(self.xy(east, north))).astype(int)
        inside = 0 <= row < coverage.window.height and 0 <= column < coverage.window.width
        return getattr(coverage, layer)[row, column] if inside else 0
