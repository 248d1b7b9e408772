"""Views of pictures that are spoilt only in places, and frames that are placed late."""

from dataclasses import replace

import numpy as np
import pytest

from bathyscope.odometry.results import State
from bathyscope.report.verdict import judge
from bathyscope_common.photo_quality import COLUMNS, ROWS, PhotoQuality, Verdict
from tests.survey.flights import BLURRED, Flight

LEFT, RIGHT, MIDDLE = np.s_[:, :2], np.s_[:, -2:], np.s_[2:4, 3:5]


def spoilt(where):
    regions = np.full((ROWS, COLUMNS), Verdict.GOOD)
    regions[where] = Verdict.TOO_DARK
    return {"photo_quality": PhotoQuality(Verdict.GOOD, 1.0, tuple(map(Verdict, regions.ravel().tolist())))}


@pytest.mark.parametrize(
    ("first", "second", "views"),
    [
        (spoilt(MIDDLE), {}, 2),
        (spoilt(LEFT), spoilt(RIGHT), 2),
        ({"quality": BLURRED}, spoilt(LEFT), 2),
        (spoilt(LEFT), spoilt(LEFT) | {"heading_deg": 180}, 2),
        (spoilt(LEFT), spoilt(LEFT), 1),
        (spoilt(LEFT), spoilt(RIGHT) | {"heading_deg": 180}, 1),
        (spoilt(np.s_[0, 0]), {}, 1),
        ({}, spoilt(MIDDLE), 1),
        (spoilt(LEFT), {"quality": BLURRED}, 1),
    ],
)
def test_a_picture_of_the_same_place_adds_a_view_only_if_it_shows_more(first, second, views):
    flight = Flight().at(0, 0, **first).at(0, 0, **second)
    assert [view.station for view in flight.survey.views] == [0] * views


def test_hovering_with_regions_that_flicker_adds_few_views():
    flight, rng = Flight(), np.random.default_rng(0)
    for _ in range(100):
        flight.at(0, 0, **spoilt(rng.random((ROWS, COLUMNS)) < 0.3))
    assert len(flight.survey.views) <= 5


def test_a_crowd_of_views_with_one_fault_leaves_room_for_a_better_one():
    flight = Flight(views_wanted=1)
    for east, north in np.mgrid[-2:3, -2:3].reshape(2, -1).T * 0.16:
        flight.at(east, north, **spoilt(MIDDLE))
    before = len(flight.survey.views)
    assert len(flight.at(0, 0).survey.views) == before + 1


def test_a_dark_edge_of_the_map_is_not_called_missing():
    assert judge(Flight().to(0, 3, **spoilt(np.s_[:, 0])).close()).answer == "open"


def test_a_dive_with_too_few_good_pictures_is_not_called_well():
    flight = Flight()
    for step in range(60):
        flight.at(0, 0.08 * step, **({"quality": BLURRED} if step % 12 else {}))
    verdict = judge(flight.close())
    assert verdict.answer == "no"
    assert "spoilt: moving too fast" in verdict.grounds


@pytest.mark.parametrize(("points", "depth"), [({}, 1.5), ({"points": np.zeros((0, 3))}, 1.6)])
def test_a_frame_that_is_placed_late_uses_its_own_points_if_it_has_any(points, depth):
    flight = Flight().at(0, 0, state=State.STARTING, **points).at(0, 0.4, up=1.6)
    # Its pose is made level with the second frame's, so that borrowed points lie deeper than its own.
    placed = flight.estimates[1].world_from_camera.copy()
    placed[:2, 3] = 0
    flight.estimates[0] = replace(flight.estimates[0], state=State.TRACKING, world_from_camera=placed)
    flight.survey.update_poses(flight.trajectory())
    (late,) = (view for view in flight.survey.views if view.index == 0)
    assert np.nanmedian(late.depths) == pytest.approx(depth, abs=0.01)
