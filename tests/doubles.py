"""Stand-ins for the odometry, made from a simulated dive's truth, for quick tests of all that lies downstream."""

from dataclasses import dataclass, replace

import numpy as np

from bathyscope.frames import FrameSet, PassedOverPicture, PassedOverSet
from bathyscope.geometry.poses import invert, pose_from_twist, transform
from bathyscope.odometry.results import Cloud, Estimate, State, Trajectory
from bathyscope_common.photo_quality import PhotoQuality, Verdict
from bathyscope_common.quality import Quality

GOOD, THRESHOLDS = Quality(sharpness=40.0, lightness=50.0), Quality(sharpness=8.0, lightness=8.0)
KEYFRAME_EVERY = 3


@dataclass(frozen=True)
class Prepared:
    frame: FrameSet


class TruthfulOdometry:
    """Has the interface of `Odometry`. It knows a frame by its time, and never looks at the pictures.

    Frames in the dive's blackouts are lost, those in its dark spans paused, and those in its blurred spans tracked but
    out of focus. `unjoined_from` is the step from which all lies in segment 1. With `metric=False` the unit is the
    altitude. `drift` (a share of the path) pushes the live poses sideways, until `finish` puts them right.
    """

    def __init__(self, dive, metric=True, unjoined_from=None, drift=0.0):
        self.dive, self.metric, self.unjoined_from, self.drift = dive, metric, unjoined_from, drift
        self.unit_m = 1.0 if metric else dive.altitude_m
        self.steps, self.revision = 0, 0
        self.located = []  # (estimate, the dive's frame number, the unit at the time)
        steps_m = np.linalg.norm(np.diff(dive.world_from_camera[:, :3, 3], axis=0), axis=1)
        self.path_m = np.cumsum([0, *steps_m])

    def prepare(self, frame):
        return Prepared(frame)

    def step(self, frame):
        t_ns = getattr(frame, "frame", frame).t_ns
        number = int(np.abs(self.dive.t_ns - t_ns).argmin())
        index, self.steps = self.steps, self.steps + 1
        segment = int(self.unjoined_from is not None and index >= self.unjoined_from)
        estimate = Estimate(
            index, t_ns, State.TRACKING, segment=segment, metric=self.metric, quality=GOOD, thresholds=THRESHOLDS
        )
        estimate = replace(estimate, photo_quality=PhotoQuality.uniform(self._verdict(number)))
        if self._within(self.dive.dark_s, number):
            return replace(estimate, state=State.PAUSED, reason="too dark", quality=Quality(1.0, 2.0))
        if self._within(self.dive.blackouts_s, number):
            return replace(estimate, state=State.LOST, reason="too few matches", world_from_camera=self._pose(number))
        points = self.dive.ground_points(self.dive.world_from_camera[number]) / self.unit_m
        follows = self.located and self.located[-1][0].index == index - 1 and self.located[-1][0].segment == segment
        estimate = replace(
            estimate,
            world_from_camera=self._pose(number),
            covariance=np.diag([1e-7] * 3 + [1e-6] * 3) * (1 + index),
            previous_from_camera=invert(self._pose(self.located[-1][1])) @ self._pose(number) if follows else None,
            keyframe=len(self.located) % KEYFRAME_EVERY == 0,
            inliers=len(points),
            points=points,
            quality=Quality(4.0, 50.0) if self._within(self.dive.blurred_s, number) else GOOD,
        )
        self.located.append((estimate, number, self.unit_m))
        return estimate

    def trajectory(self):
        segment = np.array([estimate.segment for estimate, _, _ in self.located], int)
        return Trajectory(
            index=np.array([estimate.index for estimate, _, _ in self.located], int),
            t_ns=np.array([estimate.t_ns for estimate, _, _ in self.located], np.int64),
            world_from_camera=self._pose(np.array([number for _, number, _ in self.located], int)),
            scale=np.array([unit_m / self.unit_m for _, _, unit_m in self.located]),
            segment=segment,
            segments=len(set(segment)),
            metric=self.metric,
            revision=self.revision,
        )

    def finish(self):
        self.drift, self.revision = 0.0, self.revision + 1

    def rescale(self, factor):
        self.unit_m, self.metric, self.revision = self.unit_m / factor, True, self.revision + 1

    def cloud(self):
        """Every fifth point of each keyframe, observed exactly by all cameras of the next few located frames."""
        cameras = self.dive.rig.cameras
        points, observations = [np.zeros((0, 3))], [np.zeros((0, 5))]
        for at, (estimate, number, unit_m) in enumerate(self.located):
            if not estimate.keyframe:
                continue
            first = sum(map(len, points))
            points.append(transform(self._pose(number), estimate.points[at % 5 :: 5] * unit_m / self.unit_m))
            for seer, seer_number, _ in self.located[at : at + 2 * KEYFRAME_EVERY + 1]:
                for which, camera in enumerate(cameras if seer.segment == estimate.segment else ()):
                    seen = transform(invert(self._pose(seer_number) @ camera.first_from_camera), points[-1])
                    pixels = camera.project(seen)
                    (rows,) = np.nonzero(((pixels >= 0) & (pixels <= np.subtract(camera.size, 1))).all(1))
                    labels = np.tile([seer.index, which], (len(rows), 1))
                    observations.append(np.column_stack([first + rows, labels, pixels[rows]]))
        points, observations = np.concatenate(points), np.concatenate(observations)
        mounts = np.array([camera.first_from_camera for camera in cameras])
        grey = np.full(len(points), 128, np.uint8)
        return Cloud(points, grey, *observations[:, :3].astype(int).T, observations[:, 3:], mounts)

    def _pose(self, number):
        sideways = pose_from_twist(np.multiply.outer(self.path_m[number], [0, 0, 0, self.drift, 0, 0]))
        world_from_camera = sideways @ self.dive.world_from_camera[number]
        world_from_camera[..., :3, 3] /= self.unit_m
        return world_from_camera

    def _verdict(self, number):
        if self._within(self.dive.dark_s, number):
            return Verdict.TOO_DARK
        if self._within(self.dive.blackouts_s, number):
            return Verdict.NOTHING_TO_JUDGE
        return Verdict.OUT_OF_FOCUS if self._within(self.dive.blurred_s, number) else Verdict.GOOD

    def _within(self, spans, number):
        return any(start <= self.dive.t_s[number] < end for start, end in spans)


def truthful_estimates(dive, **options):
    """One estimate for each frame of the dive, without rendering any. The options are those of `TruthfulOdometry`."""
    odometry = TruthfulOdometry(dive, **options)
    return [odometry.step(FrameSet(int(t_ns), ())) for t_ns in dive.t_ns]


def on_a_slow_laptop(frames, every, **changes):
    """One frame set in `every`, with the others as the link passes them over. `changes` edit each of their pictures."""

    def passed_over(frame):
        said = (each and PassedOverPicture(each.name, frame.kept, each.judged()) for each in frame.pictures)
        return PassedOverSet(frame.t_ns, tuple(each and replace(each, **changes) for each in said))

    return [
        replace(frames[n], passed_over=tuple(map(passed_over, frames[max(0, n - every + 1) : n])))
        for n in range(0, len(frames), every)
    ]
