from dataclasses import replace
from itertools import combinations

import cv2
import numpy as np

from bathyscope_common.guidance import Instruction
from bathyscope_common.photo_quality import PhotoQuality, Verdict
from bathyscope_common.wire import Advice, Report, Status
from bathyscope_edge import monitor
from tests.common.examples import ORDERS, frame_info

STATUS = Status("left", 1, 0, ORDERS, storage_left_s=5400)
MAP = cv2.imencode(".png", np.full((240, 240, 3), (40, 200, 40), np.uint8))[1].tobytes()
ADVICE = Advice("carry_on", 0.0, 2.0, 0.5, 8.0, 10.0, MAP)
VIEW = monitor.MonitorContent(
    ORDERS, (Report("left", STATUS, 0.1), Report("right", STATUS, 0.1)), frame_info(), 0.1, ADVICE, 0.1
)
SYMBOL, WORDS, MAP_CORNER = np.s_[378:476, 10:114], np.s_[380:470, 128:790], (100, 680)


def shapes(view, region=np.s_[:]):
    """What is left for an eye that sees no colour."""
    return cv2.cvtColor(monitor.draw(view)[region], cv2.COLOR_BGRA2GRAY) > 128


def advised(**changes):
    return replace(VIEW, advice=replace(ADVICE, **changes))


def test_instructions_differ_in_their_symbol_and_are_a_seventh_of_the_screen_high():
    views = [
        advised(instruction=each) for each in ("slow_down", "closer", "back_off", "check_focus", "gap", "carry_on")
    ]
    assert all((shapes(a, SYMBOL) != shapes(b, SYMBOL)).mean() > 0.1 for a, b in combinations(views, 2))
    for instruction in set(Instruction) - {Instruction.NONE}:
        letters = shapes(advised(instruction=instruction.value), WORDS)
        assert (letters != letters[0, 0]).any(axis=1).sum() >= 480 / 7


def test_the_arrow_points_along_the_bearing():
    for bearing_deg, towards in ((0, (0, -1)), (90, (1, 0)), (180, (0, 1)), (-90, (-1, 0))):
        rows, columns = np.nonzero(~shapes(advised(instruction="gap", bearing_deg=bearing_deg), SYMBOL))
        along = np.column_stack([columns - 52, rows - 48]) @ towards
        assert (along > 0).sum() > 1.2 * (along < 0).sum()  # the head has more ink than the shaft


def test_every_state_can_be_told_from_the_others_without_colour():
    def right(status, age_s=0.1):
        return replace(VIEW, reports=(VIEW.reports[0], Report("right", status, age_s)))

    views = [
        VIEW,
        replace(VIEW, orders=replace(ORDERS, recording=False)),
        replace(VIEW, frame=frame_info(sharpness=2)),
        replace(VIEW, frame=frame_info(lightness=2)),
        right(STATUS, age_s=9),
        right(replace(STATUS, storage="low", storage_left_s=200)),
        right(replace(STATUS, storage="full")),
        right(replace(STATUS, warnings=("under-voltage",))),
    ]
    assert all((a != b).sum() > 1000 for a, b in combinations(map(shapes, views), 2))


def test_each_fault_of_the_pictures_is_named_with_no_surface():
    views = [replace(VIEW, verdict=verdict, advice_age_s=None) for verdict in Verdict]
    assert all((a != b).sum() > 1000 for a, b in combinations(map(shapes, views), 2))


def test_a_fault_of_part_of_the_picture_is_named_with_no_surface():
    burnt = PhotoQuality(Verdict.GOOD, 1.0, (Verdict.GOOD,) * 16 + (Verdict.TOO_BRIGHT,) * 8 + (Verdict.GOOD,) * 24)
    fault = monitor.steady_partial_fault([frame_info(n, photo_quality=burnt.pack().hex()) for n in range(3)])
    told, cause = advised(instruction="back_off", reason="partly too bright"), np.s_[256:312, :552]
    assert np.array_equal(shapes(told, cause), shapes(replace(VIEW, partial_fault=fault, advice_age_s=None), cause))


def test_a_reason_to_carry_on_is_shown():
    assert shapes(advised(instruction="carry_on", reason="area unsure"), np.s_[256:312, :552]).any()


def test_an_instruction_is_given_its_reason_only_while_it_is_fresh():
    told, cause = advised(instruction="back_off", reason="too bright"), np.s_[256:312, :552]
    assert np.array_equal(shapes(told, cause), shapes(replace(VIEW, verdict=Verdict.TOO_BRIGHT), cause))
    assert not shapes(replace(told, advice_age_s=4), cause).any()


def test_one_odd_picture_does_not_change_the_verdict_shown():
    def shown(*verdicts):
        codes = [PhotoQuality.uniform(verdict).pack().hex() for verdict in verdicts]
        return monitor.steady_verdict([frame_info(n, photo_quality=code) for n, code in enumerate(codes)])

    assert shown() is shown(*[Verdict.GOOD] * 9, Verdict.TOO_DARK) is Verdict.GOOD
    assert shown(*[Verdict.GOOD] * 9, *[Verdict.TOO_DARK] * 3) is Verdict.TOO_DARK


def test_stale_advice_is_withdrawn_and_a_frozen_picture_is_hidden():
    fresh, stale = monitor.draw(VIEW), monitor.draw(replace(advised(instruction="closer"), advice_age_s=4))
    assert fresh[MAP_CORNER].tolist() == [40, 200, 40, 255]
    assert len(set(stale[MAP_CORNER][:3])) == 1
    assert np.array_equal(stale[WORDS], monitor.draw(replace(VIEW, advice_age_s=None))[WORDS])
    assert fresh[240, 400, 3] == 0
    assert monitor.draw(replace(VIEW, frame_age_s=4))[130:300, :550, 3].min() == 255


def test_advice_that_makes_no_sense_still_draws():
    huge = cv2.imencode(".png", np.zeros((3000, 3000), np.uint8))[1].tobytes()
    for minimap in (b"", b"\x89PNG", MAP[:60], huge):
        screen = monitor.draw(advised(instruction="loop_the_loop", minimap=minimap, distance_m=1e18, min_sharpness=-5))
        assert (screen.shape, screen[MAP_CORNER][3]) == ((480, 800, 4), 0)
