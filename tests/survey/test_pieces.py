"""A map in several pieces, from poses that are known exactly."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from bathyscope.frames import FrameSet
from bathyscope.geometry.poses import invert, pose, rotation_from_vector, transform
from bathyscope.odometry.results import State
from bathyscope.report.verdict import judge
from bathyscope.storage.summary import summarise
from bathyscope.survey.plan import palette
from bathyscope.survey.plan.raster import Window
from bathyscope_common.errors import InputError
from bathyscope_common.guidance import Instruction
from tests.survey.flights import BLURRED, Flight

UNRECORDED = FrameSet(0, (None,), kept=False)
ELSEWHERE = pose(rotation_from_vector(np.array([0.5, 0.2, 1.0])), np.array([3.0, -2.0, 4.0]))


def coloured(blue, green, red):
    """Stripes, since an even colour is taken for the water's."""
    image = np.full((240, 320, 3), 120, np.uint8)
    image[:, ::16] = image[:, 1::16] = image[:, 2::16] = image[:, 3::16] = blue, green, red
    return FrameSet.from_images(0, [image])


def renumber(flight, numbers, new_from_old=ELSEWHERE):
    """As the odometry does: the world moves, and each segment gets a new number, or is forgotten."""
    for row, estimate in enumerate(flight.estimates):
        moved = replace(estimate, world_from_camera=new_from_old @ estimate.world_from_camera)
        number = numbers.get(estimate.segment)
        flight.estimates[row] = replace(moved, state=State.LOST) if number is None else replace(moved, segment=number)
    flight.site_from_world = flight.site_from_world @ invert(new_from_old)
    flight.survey.update_poses(
        replace(flight.trajectory(), revision=len(flight.estimates) + len(set(numbers.values())))
    )
    return flight.survey.chart()


def on(chart, flight, east, north):
    return chart.plane.xy(transform(invert(flight.site_from_world), np.array([east, north, 0.0])))


def test_the_chart_follows_a_change_of_main_map_and_a_join_counts_at_once():
    flight = Flight().to(0, 2, up=4.0).at(6, 0, segment=1).to(6, 6, segment=1)
    before, alone = flight.survey.chart(), Flight().to(0, 6).close()
    assert before.piece(1).done_m2 == approx(alone.done_m2, rel=0.03)
    after = renumber(flight, {0: 1, 1: 0})
    assert (after.cell_m, after.done_m2) == (alone.cell_m, approx(alone.done_m2, rel=0.03))
    assert after.piece(1).done_m2 == approx(before.done_m2, rel=0.03)
    assert after.layout not in (before.layout, before.piece(1).layout)
    assert flight.survey.situation().xy == approx(flight.xy(6, 6), abs=1e-3)  # though that frame came before the change
    assert flight.survey.situation(0).on_piece.xy == approx([0, 0], abs=1e-3)
    assert [len(after.until(t_ns).pieces) for t_ns in (-1, 0)] == [0, 1]
    joined = renumber(flight, {0: 0, 1: 0})
    assert (joined.pieces, joined.done_m2) == ((), approx(before.done_m2 + alone.done_m2, rel=0.05))


def test_markers_and_the_area_stay_with_their_ground():
    flight = Flight().to(0, 2)
    survey = flight.survey
    survey.add_marker("first")
    survey.set_area([flight.xy(*corner) for corner in ((-0.5, 0.5), (0.5, 0.5), (0.5, 1.5), (-0.5, 1.5))])
    flight.at(6, 0, segment=1).to(6, 6, segment=1)
    survey.add_marker("on its stripes", flight.xy(6, 1))
    survey.add_marker("on its own chart", on(survey.chart().piece(1), flight, 6, 2), segment=1)
    assert [marker.note for marker in survey.chart().markers] == ["", "piece 1", "piece 1"]

    chart = renumber(flight, {0: 1, 1: 0})
    assert [marker.note for marker in chart.markers] == ["piece 1", "", ""]
    assert chart.piece(1).markers[0].xy == approx(on(chart.piece(1), flight, 0, 2), abs=0.01)
    assert (chart.area, chart.piece(1).share_done) == (None, 1)
    assert "the drawn area is on piece 1" in judge(chart).grounds

    chart = renumber(flight, {0: 0, 1: 0})
    places = [flight.xy(*place) for place in ((0, 2), (6, 1), (6, 2))]
    assert np.array([marker.xy for marker in chart.markers]) == approx(np.array(places), abs=0.01)
    assert (chart.area.mean(0), chart.share_done) == (approx(flight.xy(0, 1), abs=0.01), 1)
    with pytest.raises(InputError, match="no piece 1"):
        survey.add_marker("late", (0, 0), segment=1)


def test_a_marker_where_nothing_is_recorded_keeps_its_ground_or_says_that_it_has_none():
    flight = Flight().to(0, 1, frame=UNRECORDED)
    flight.survey.add_marker("deck")
    flight.at(5, 0, segment=1, frame=UNRECORDED).survey.add_marker("shot line")
    flight.to(5, 4, segment=1, frame=UNRECORDED).to(5, 6, segment=1)
    deck, shot_line = renumber(flight, {1: 0}).markers
    assert (deck.xy, deck.label()) == (None, "deck (on no map)")
    assert (shot_line.xy, shot_line.note) == (approx(flight.xy(5, 0), abs=0.01), "")
    assert flight.survey.situation(0) is None
    assert flight.to(5, 7, state=State.LOST).survey.add_marker("blind").note == "place predicted"


def test_a_predicted_piece_neither_hides_a_gap_nor_paints_over_the_main_map():
    flight = Flight().ring(step_m=0.2, frame=coloured(120, 200, 120), quality=BLURRED)
    before = flight.survey.chart()
    window = Window.around(before.bounds, 0.02)
    after = flight.at(2, 0, segment=1).to(2, 4, step_m=0.2, segment=1, frame=coloured(20, 20, 220)).survey.chart()
    assert [gap.area_m2 for gap in after.gaps] == [before.gaps[0].area_m2]
    assert np.array_equal(after.mosaic(window=window).pixels, before.mosaic(window=window).pixels)
    assert not after.coverage_picture(Window.around((*flight.xy(1.5, 1.5), *flight.xy(2.5, 2.5)), 0.05)).pixels.any()
    assert after.photographs(flight.xy(2, 2)) == []
    own = after.piece(1).mosaic().pixels.astype(int)
    assert (own[..., 2] - own[..., 1]).max() > 80  # in colour


def test_a_piece_of_guessed_scale_is_in_no_figure_in_metres():
    flight, guessed = Flight().to(0, 2), {"segment": 1, "metric": False}
    before = flight.survey.chart()
    flight.at(4, 0, **guessed).to(4, 1, **guessed).survey.add_marker("guess")
    assert (flight.survey.guidance().instruction, flight.survey.guidance().distance_m) == (Instruction.RETURN, None)
    chart = flight.survey.chart()
    assert (chart.metric, chart.piece(1).metric, chart.covered_m2) == (True, False, before.covered_m2)
    assert (chart.markers[0].xy, chart.piece(1).markers[0].name) == (None, "guess")
    summary = summarise([], replace(flight.trajectory(), metric=True, metric_segments=(True, False)), chart, "complete")
    assert (summary["path_m"], summary["unsure_m2"]) == (approx(2), 0)
    assert [(piece["unit"], piece["path"]) for piece in summary["pieces"]] == [("m", 2), ("unscaled", 1)]


@pytest.mark.parametrize("trouble", [{"state": State.LOST}, {"segment": 1}])
@pytest.mark.parametrize("why", ["unrecorded", "tiny", "far", "long ago"])
def test_go_back_is_not_said_when_it_would_not_help(why, trouble):
    flight = Flight().to(0, 0.3 if why == "tiny" else 3, frame=UNRECORDED if why == "unrecorded" else None)
    flight.to(12 if why == "far" else 2, 3, step_m=0.2, **trouble)
    for _ in range(230 if why == "long ago" else 0):
        flight.at(2, 3, **trouble)
    guidance = flight.survey.guidance()
    assert guidance.instruction is Instruction.CARRY_ON
    assert ("lost" if "state" in trouble else "not joined") in guidance.reason


def test_go_back_leads_to_recorded_ground_and_ends_when_the_piece_becomes_the_main_map():
    flight = Flight().to(0, 3).to(0, 6, frame=UNRECORDED).to(0, 8, segment=1)
    assert flight.survey.guidance().distance_m == approx(5, abs=0.2)
    renumber(flight, {0: 1, 1: 0})
    assert flight.at(0, 8.1).survey.guidance().instruction is Instruction.CARRY_ON


def test_far_from_the_main_map_the_diver_is_guided_on_the_present_piece():
    flight = Flight().at(-20, 0).to(-20, 3).at(0, 0, segment=1).ring(segment=1).to(0, 2, segment=1)
    guidance = flight.survey.guidance()
    assert (guidance.instruction, guidance.reason) == (Instruction.GAP, "nearest gap, not joined")
    assert guidance.bearing_deg == approx(90, abs=20)
    assert tuple(flight.survey.mini_map()[0, 0]) == palette.bgr(palette.NOT_JOINED)
    guidance = flight.to(0, 4, step_m=0.1, segment=1, up=0.5).survey.guidance()
    assert (guidance.instruction, guidance.reason) == (Instruction.BACK_OFF, "too close, not joined")
