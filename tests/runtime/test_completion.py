"""The verdict, the guidance and the diver's monitor agree on whether the site is done, and give true causes."""

from unittest.mock import patch

import numpy as np
import pytest

from bathyscope.cli.printing import print_summary
from bathyscope.report.verdict import judge
from bathyscope.runtime.advice import _advice
from bathyscope.runtime.session import Session
from bathyscope.settings import Settings
from bathyscope.storage.dive import open_dive
from bathyscope_common.guidance import Instruction
from bathyscope_common.photo_quality import Verdict
from tests.doubles import TruthfulOdometry
from tests.runtime.faults import DIVE, broken, frames, new_session
from tests.survey.flights import Flight

SQUARE = 0.1 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])


@pytest.mark.causes_failures
def test_done_is_taken_back_at_once_when_the_odometry_fails(tmp_path):
    *early, failing, last = frames()
    with new_session(tmp_path) as session:
        session.run(early)
        session.survey.set_area(session.survey.chart().track.xy.mean(0) + SQUARE)
        advice = _advice(session.survey, session.latest)
        assert (advice.instruction, advice.done, judge(session.survey.chart()).answer) == ("done", 1, "yes")
        with patch.object(session.odometry, "_verdict", broken):
            session.step(failing)
        advice = _advice(session.survey, session.step(last))
        assert (advice.instruction, advice.done, advice.reason) == ("carry_on", None, "area unsure, odometry failed")
        assert judge(session.survey.chart()).answer == "unknown"
    assert judge(open_dive(tmp_path).survey.chart()).answer == "unknown"


def test_an_area_on_a_piece_that_is_not_joined_is_not_called_done():
    flight = Flight().at(-20, 0).to(-20, 3).at(0, 0, segment=1).to(0, 3, segment=1)
    flight.survey.set_area(flight.survey.chart().piece(1).track.xy[-20] + SQUARE, segment=1)
    guidance, chart = flight.survey.guidance(), flight.survey.chart()
    assert (chart.piece(1).share_done, judge(chart).answer) == (1, "no")
    assert (guidance.instruction, guidance.reason) == (Instruction.CARRY_ON, "area unsure, not joined")


@pytest.mark.parametrize(("spoilt_to", "is_done"), [(0.1, True), (1.0, False)])
def test_only_a_lasting_fault_of_another_camera_withholds_done(spoilt_to, is_done):
    flight = Flight().to(0, spoilt_to, camera_faults=(None, Verdict.OUT_OF_FOCUS)).to(0, 4)
    flight.survey.set_area(flight.xy(0, 2) + SQUARE)
    assert (flight.survey.guidance().instruction is Instruction.DONE) == is_done
    assert judge(flight.survey.chart()).answer == ("yes" if is_done else "unknown")


def test_hovering_does_not_dilute_the_fault_of_another_camera():
    flight = Flight().to(0, 4, camera_faults=(None, Verdict.OUT_OF_FOCUS))
    flight.survey.set_area(flight.xy(0, 2) + SQUARE)
    for _ in range(10 * len(flight.estimates)):
        flight.at(0, 4)
    assert judge(flight.survey.chart()).answer == "unknown"


@pytest.mark.parametrize("start_range_m", [None, 1.5])
def test_a_lack_of_scale_is_given_its_true_cause(tmp_path, capsys, start_range_m):
    odometry = TruthfulOdometry(DIVE, metric=False)
    with Session(DIVE.rig, Settings(start_range_m=start_range_m), tmp_path, odometry=odometry) as session:
        session.run(frames())
    print_summary(session.finish(), tmp_path)
    printed, report = capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("--set start_range_m" in printed) == (start_range_m is None)
    for text in printed, report:
        assert ("first piece that was tracked" in text) == (start_range_m is not None)
