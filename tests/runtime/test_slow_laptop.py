"""A laptop that tracks only some of the frames, from pictures to verdict."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from pytest import approx

from bathyscope.calibration import save_calibration
from bathyscope.console.feeds import LiveFeed
from bathyscope.console.health import find_alarm
from bathyscope.runtime.live import LiveDive, LiveRequest
from bathyscope.runtime.session import Session
from bathyscope.settings import Settings
from bathyscope.simulation import routes
from bathyscope.simulation.rig import SimulatedRig
from bathyscope.sources import load_picture
from bathyscope.storage.dive import Dive, open_dive
from bathyscope_common.guidance import Instruction
from bathyscope_common.photo_quality import PhotoQuality, Verdict
from tests.common.examples import eventually
from tests.doubles import on_a_slow_laptop
from tests.odometry.flying import small

SWIM = small(route=routes.line(4.5), ground="reef", size=(320, 240), rate_hz=5.0, speed_m_s=0.6, seconds=7.1)


class Outcome(NamedTuple):
    dive: Dive
    told: list[Instruction]

    @property
    def done_m2(self):
        return self.dive.summary["done_m2"]


def swim(frames, out):
    told = []
    with Session(SWIM.rig, Settings(), out) as session:
        for frame in frames:
            session.step(frame)
            told.append(session.survey.guidance().instruction)
        live_m2 = session.survey.chart().done_m2
    outcome = Outcome(open_dive(out), told)
    assert outcome.dive.survey.chart().done_m2 == approx(outcome.done_m2, rel=1e-5)
    assert live_m2 == approx(outcome.done_m2, rel=0.05)
    return outcome


@pytest.fixture(scope="module")
def frames():
    return list(SWIM.frames())


@pytest.fixture(scope="module")
def slow_frames(frames):
    return on_a_slow_laptop(frames, 5)


@pytest.fixture(scope="module")
def every_frame(frames, tmp_path_factory):
    return swim(frames, tmp_path_factory.mktemp("every"))


@pytest.fixture(scope="module")
def never_arrived(frames, tmp_path_factory):
    return swim(frames[::5], tmp_path_factory.mktemp("fifth"))


def test_every_fifth_frame_gives_no_slow_down_and_the_same_ground(slow_frames, every_frame, tmp_path):
    slow = swim(slow_frames, tmp_path)
    assert Instruction.SLOW_DOWN not in slow.told + every_frame.told
    assert slow.done_m2 == approx(every_frame.done_m2, rel=0.05)
    overlaps = [row.forward_overlap for row in every_frame.dive.frames[5::5]]
    assert [row.forward_overlap for row in slow.dive.frames[1:]] == approx(overlaps, abs=0.03)

    assert [(row.index, row.passed_over) for row in slow.dive.frames] == [(0, 0), *((n, 4) for n in range(1, 8))]
    assert len((tmp_path / "trajectory.tum").read_text().splitlines()) == slow.dive.summary["posed"] == 8
    assert slow.dive.summary["passed_over"] == 28 and "28 frames" in (tmp_path / "report.html").read_text()


def test_frames_that_never_reached_the_laptop_count_for_nothing(never_arrived, every_frame):
    assert Instruction.SLOW_DOWN in never_arrived.told
    assert never_arrived.done_m2 < 0.8 * every_frame.done_m2


@pytest.mark.parametrize(
    ("changes", "last_told"),
    [
        ({"photo_quality": PhotoQuality.uniform(Verdict.OUT_OF_FOCUS)}, Instruction.CHECK_FOCUS),
        ({"photo_quality": None}, Instruction.CARRY_ON),
        ({"kept": False}, Instruction.SLOW_DOWN),
    ],
    ids=["spoilt", "no verdict", "not recorded"],
)
def test_only_a_good_recorded_picture_adds_to_what_is_done(frames, never_arrived, tmp_path, changes, last_told):
    slow = swim(on_a_slow_laptop(frames, 5, **changes), tmp_path)
    assert slow.done_m2 == approx(never_arrived.done_m2, rel=0.02)
    assert slow.told[-1] is last_told


def test_a_diver_who_is_too_fast_is_still_told_so(frames, tmp_path):
    """The rig takes only every third picture, and the laptop tracks every other one of those."""
    with Session(SWIM.rig, Settings(forward_overlap=0.85), tmp_path) as session:
        session.run(on_a_slow_laptop(frames[::3], 2))
        guidance = session.survey.guidance()
        assert any(view.between for view in session.survey.views)
    assert (guidance.instruction, guidance.reason) == (Instruction.SLOW_DOWN, "too little overlap")


def test_nothing_is_placed_on_either_side_of_a_frame_that_was_not_located(slow_frames, tmp_path):
    blind = [replace(frame, pictures=(None, None)) if n == 3 else frame for n, frame in enumerate(slow_frames)]
    dive = swim(blind, tmp_path).dive
    assert {view.index for view in dive.survey.views if view.between} >= {1, 2, 6, 7}
    assert not [view for view in dive.survey.views if view.between and view.index in (3, 4)]


def test_through_the_real_link(tmp_path):
    dive = replace(SWIM, rate_hz=10.0, speed_m_s=1.0, seconds=None, route=routes.line(5.0))
    for number, frame in enumerate(dive.frames()):
        for name, picture in zip(("left", "right"), frame.pictures, strict=True):
            (tmp_path / name).mkdir(exist_ok=True)
            (tmp_path / name / f"{number}.jpg").write_bytes(picture.content)
    save_calibration(dive.rig, tmp_path / "calibration.yaml")
    cameras = [{"name": name, "replay": name} for name in ("left", "right")]
    said = []

    def dawdle(frame, estimate):
        said.append((live.session.survey.guidance().reason, find_alarm(feed.snapshot(), [])))
        eventually(lambda: live.link.skipped >= 4 * (estimate.index + 1))
        if estimate.index >= 7 and said[-1][1] and sum(bool(view.between) for view in live.session.survey.views) > 3:
            live.session.stop()

    rig = SimulatedRig(tmp_path, cameras, capture={"rate_hz": 10}, storage={"warn_minutes": 0})
    with rig, LiveDive(rig.file, LiveRequest(tmp_path / "dive", seconds=120)) as live:
        with live.under_way():
            feed = LiveFeed(live.session)
            live.session.listeners.append(dawdle)
            live.track()
            feed.close()
        summary = live.finish()

    assert "too little overlap" not in [reason for reason, _ in said]
    assert said[-1][1].words == "Laptop is behind"
    stored = open_dive(tmp_path / "dive")
    assert summary["passed_over"] >= 28 and stored.survey.chart().done_m2 == approx(summary["done_m2"], rel=1e-5)
    interpolated = [view for view in stored.survey.views if view.between]
    assert len(interpolated) > 3 and all(view.usable and load_picture(view.name) for view in interpolated)
    assert not np.isin([view.t_ns for view in interpolated], stored.trajectory.t_ns).any()
