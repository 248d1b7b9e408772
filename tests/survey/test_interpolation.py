"""Frames that were passed over: where they are put, and when they are not."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from bathyscope.frames import FrameSet, PassedOverPicture, PassedOverSet
from bathyscope.geometry.poses import pose_from_twist
from bathyscope_common.guidance import Instruction
from bathyscope_common.photo_quality import PhotoQuality, Verdict
from tests.survey.flights import Flight

PICTURE = PassedOverPicture("", True, PhotoQuality.uniform(Verdict.GOOD))


class SlowFlight(Flight):
    """Tracks one frame in every `period_s`, and passes over three in between."""

    def __init__(self, period_s=1.0):
        super().__init__()
        self.period_ns = round(period_s * 1e9)

    @property
    def t_ns(self):
        return len(self.estimates) * self.period_ns

    def at(self, *place, **facts):
        passed_over = tuple(PassedOverSet(self.t_ns - n * self.period_ns // 4, (PICTURE,)) for n in (3, 2, 1))
        return super().at(*place, frame=FrameSet(self.t_ns, (), passed_over=passed_over), **facts)

    @property
    def interpolated(self):
        return [each for each in self.survey.chart().footprints if each.view.between]

    def places(self):
        """Of the interpolated views, in the world."""
        plane = self.survey.chart().plane
        return np.array(
            [np.linalg.solve(plane.map_from_world, each.map_from_camera)[:3, 3] for each in self.interpolated]
        )


def test_they_lie_between_their_neighbours_and_follow_a_correction_of_either():
    flight = SlowFlight().at(0, 0).at(0.8, 0)
    assert flight.places() == approx(np.outer([0.2, 0.4, 0.6], [1, 0, 0]))
    path = flight.trajectory()
    moved = pose_from_twist(np.array([[0, 0, 0, 0, 0.4, 0], [0, 0, 0, 0.4, 0, 0]])) @ path.world_from_camera
    flight.survey.update_poses(replace(path, world_from_camera=moved, revision=1))
    assert flight.places() == approx(np.array([[0.3, 0.3, 0], [0.6, 0.2, 0], [0.9, 0.1, 0]]))


def test_they_are_withdrawn_if_a_neighbour_is_or_the_two_are_parted():
    flight = SlowFlight().at(0, 0).at(0.8, 0).at(1.6, 0)
    path = flight.trajectory()
    flight.survey.update_poses(replace(path, segment=np.array([0, 0, 1]), segments=2, revision=1))
    assert {each.view.index for each in flight.interpolated} == {1}
    columns = ("index", "t_ns", "world_from_camera", "scale", "segment")
    flight.survey.update_poses(replace(path, **{name: getattr(path, name)[::2] for name in columns}, revision=2))
    assert not flight.interpolated


def test_across_a_change_of_unit_they_are_in_the_new_one():
    flight, truth = SlowFlight().at(0, 0), SlowFlight().at(0, 0).at(0.8, 0)
    path, later = truth.trajectory(), truth.estimates[1]
    doubled = path.world_from_camera.copy()
    doubled[:, :3, 3] *= 2
    flight.survey.update_poses(replace(path, world_from_camera=doubled, scale=np.array([2.0, 1.0]), revision=1))
    flight.at(0.8, 0, world_from_camera=doubled[1], points=2 * later.points, revision=1)
    assert flight.places() == approx(2 * truth.places())
    assert [np.nanmedian(each.view.depths) for each in flight.interpolated] == approx([3.0] * 3)


@pytest.mark.parametrize(
    ("period_s", "facts"),
    [(1.0, {"previous_from_camera": None}), (1.0, {"segment": 1}), (2.5, {}), (1.0, {"heading_deg": 60})],
    ids=["relocalised", "another piece", "a long gap", "a sharp turn"],
)
def test_nothing_is_claimed_of_a_step_that_cannot_be_trusted(period_s, facts):
    flight = SlowFlight(period_s).at(0, 0).at(0.8, 0, **facts)
    assert not [view for view in flight.survey.views if view.between]
    assert flight.survey.situation().record.forward_overlap is None


@pytest.mark.parametrize("period_s", [1.0, 2.5])
@pytest.mark.parametrize(("step_m", "too_fast"), [(1.0, False), (3.0, True)])
def test_slow_down_is_said_of_the_rigs_own_step(period_s, step_m, too_fast):
    flight = SlowFlight(period_s).to(0, 12, step_m)
    assert (flight.survey.guidance().instruction is Instruction.SLOW_DOWN) == too_fast


def test_located_frames_stay_views_and_alone_are_listed_as_photographs():
    slow, plain = SlowFlight().to(0, 3, 0.1), Flight().to(0, 3, 0.1)
    assert [view.index for view in slow.survey.views if not view.between] == [view.index for view in plain.survey.views]
    listed = slow.survey.chart().photographs(slow.xy(0, 1.5))
    assert listed and {each.t_ns for each in listed} <= {estimate.t_ns for estimate in slow.estimates}


def test_a_marker_beside_an_interpolated_view_stays_where_it_was_put():
    flight = SlowFlight().at(0, 0).at(0.8, 0)
    assert flight.survey.add_marker("amphora", flight.xy(0.4, 0.1)).xy == approx(flight.xy(0.4, 0.1))


def test_pictures_that_no_one_judged_do_not_silence_an_alert():
    flight, blurred = Flight(), PhotoQuality.uniform(Verdict.OUT_OF_FOCUS)
    for n in range(30):
        step_ns = flight.t_ns - (flight.estimates[-1].t_ns if n else 0)
        unjudged = (PassedOverPicture("", True, None),)
        passed_over = tuple(PassedOverSet(flight.t_ns - k * step_ns // 6, unjudged) for k in range(5, 0, -1))
        flight.at(0.02 * n, 0, frame=FrameSet(flight.t_ns, (), passed_over=passed_over), photo_quality=blurred)
    assert flight.survey.guidance().instruction is Instruction.CHECK_FOCUS
