from itertools import groupby

import numpy as np
import pytest
from pytest import approx

from bathyscope.frames import FrameSet
from bathyscope.odometry.results import State
from bathyscope.simulation.pilot import Pilot
from bathyscope.survey.plan import palette
from bathyscope_common.guidance import Instruction
from bathyscope_common.photo_quality import PhotoQuality, Verdict
from tests.survey.flights import BLURRED, DARK, GOOD, Flight


def told(flight):
    return flight.survey.guidance().instruction


def judged(verdict, **facts):
    return {"photo_quality": PhotoQuality.uniform(verdict), **facts}


def test_nothing_is_said_before_the_first_frame_and_carry_on_after():
    flight = Flight()
    assert told(flight) is Instruction.NONE
    assert told(flight.to(0, 2)) is Instruction.CARRY_ON


@pytest.mark.parametrize(
    ("options", "instruction", "reason"),
    [
        ({"quality": BLURRED}, Instruction.SLOW_DOWN, "moving too fast"),
        ({"quality": BLURRED, "state": State.PAUSED}, Instruction.SLOW_DOWN, "moving too fast"),
        (judged(Verdict.OUT_OF_FOCUS), Instruction.CHECK_FOCUS, "out of focus"),
        (judged(Verdict.TOO_BRIGHT), Instruction.BACK_OFF, "too bright"),
        (judged(Verdict.TOO_DARK), Instruction.CLOSER, "too dark"),
        (judged(Verdict.NOTHING_TO_JUDGE), Instruction.CLOSER, "too little detail"),
        (judged(Verdict.GOOD, quality=BLURRED, state=State.PAUSED), Instruction.CLOSER, "too little detail"),
        (judged(Verdict.GOOD, quality=DARK, state=State.PAUSED), Instruction.CLOSER, "too dark"),
        ({"step_m": 0.6}, Instruction.SLOW_DOWN, "too little overlap"),
        ({"quality": DARK, "state": State.PAUSED}, Instruction.CLOSER, "too dark"),
        ({"quality": None, "state": State.PAUSED}, Instruction.NONE, "no picture"),
        ({"frame": FrameSet(0, (None,), kept=False)}, Instruction.NONE, "not recording"),
        ({"up": 2.8}, Instruction.CLOSER, "too far"),
        ({"up": 0.7, "step_m": 0.1}, Instruction.BACK_OFF, "too close"),
    ],
)
def test_each_trouble_is_named_and_then_dropped(options, instruction, reason):
    flight = Flight().to(0, 6).to(0, 9, **options)
    assert (told(flight), flight.survey.guidance().reason) == (instruction, reason)
    assert told(flight.to(0, 10)) is Instruction.CARRY_ON


def test_blur_while_standing_still_is_not_blamed_on_speed():
    flight = Flight().to(0, 1)
    for _ in range(8):
        flight.at(0, 1, quality=BLURRED)
    assert told(flight) is Instruction.CHECK_FOCUS


def test_a_smear_while_turning_on_the_spot_is_blamed_on_speed():
    flight = Flight().to(0, 1)
    for step in range(8):
        flight.at(0, 1, heading_deg=5 * step, quality=BLURRED)
    assert told(flight) is Instruction.SLOW_DOWN


@pytest.mark.parametrize("options", [{"state": State.LOST}, {"segment": 1}])
def test_when_lost_it_leads_back_to_the_last_good_place(options):
    guidance = Flight().to(0, 2).to(1.5, 2, **options).survey.guidance()
    assert guidance.instruction is Instruction.RETURN
    assert (guidance.bearing_deg, guidance.distance_m) == approx((-90, 1.5), abs=0.01)


def test_lost_with_no_prediction_gives_no_bearing():
    guidance = Flight().to(0, 2).to(1, 2, state=State.LOST, world_from_camera=None).survey.guidance()
    assert (guidance.instruction, guidance.bearing_deg) == (Instruction.RETURN, None)


@pytest.mark.parametrize(("heading_deg", "bearing_deg"), [(0, 90), (90, 0), (180, -90)])
def test_a_gap_is_pointed_to_from_where_the_rig_faces(heading_deg, bearing_deg):
    guidance = Flight().ring().to(0, 2).at(-0.3, 2, heading_deg).survey.guidance()
    assert guidance.instruction is Instruction.GAP
    assert guidance.bearing_deg == approx(bearing_deg, abs=20)
    assert guidance.distance_m == approx(1.35, abs=0.15)


def test_with_no_scale_no_distance_is_claimed():
    guidance = Flight().ring(metric=False).survey.guidance()
    assert (guidance.instruction, guidance.distance_m) == (Instruction.GAP, None)


def test_quality_at_the_threshold_does_not_make_it_flicker():
    flight, rng, shown = Flight().to(0, 1), np.random.default_rng(0), []
    for n in range(300):
        shown.append(told(flight.at(0, 1 + 0.05 * n, quality=BLURRED if rng.random() < 0.35 else GOOD)))
    lengths = [len(list(run)) for _, run in groupby(shown)]
    assert 1 < len(lengths) < 12
    assert min(lengths[:-1]) >= 7  # a second and a half


def test_one_bad_frame_changes_nothing():
    assert told(Flight().to(0, 1).at(0, 1.1, state=State.LOST)) is not Instruction.RETURN


def test_the_mini_map_turns_with_the_rig():
    def gap_side(heading_deg):
        picture = Flight().ring().to(0, 2).at(0, 2, heading_deg).survey.mini_map((200, 160))
        rows, columns = np.nonzero((picture == palette.bgr(palette.GAP)).all(-1))
        return np.rint([(columns.mean() - 100) / 30, (80 - rows.mean()) / 30]).tolist()

    assert (gap_side(0), gap_side(90)) == ([1, 0], [0, 1])


@pytest.mark.parametrize("seed", range(5))
def test_a_sloppy_pilot_who_then_follows_the_guidance_gets_the_area_done(seed):
    pilot = Pilot(seed)
    unguided, guided = pilot.fly_sloppily(), pilot.follow_guidance()
    print(f"seed {seed}: {unguided.share_done:.1%} unguided, {guided.share_done:.1%} guided")
    assert unguided.share_done < 0.97
    assert guided.share_done >= 0.99
    assert pilot.instructions[-1].instruction is Instruction.DONE
    assert all(outcome.share_claimed < outcome.share_done + 0.01 for outcome in (unguided, guided))
