"""The simulator's ordinary dives are worth keeping, and each of its mishaps is called what it is."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from bathyscope.simulation import routes
from bathyscope.simulation.dive import SimulatedDive
from bathyscope_common.photo_quality import Verdict, judge

pytestmark = pytest.mark.filterwarnings("error")

# Its route crosses the wreck, whose bold, smooth ribs are easily taken for blur.
DIVE = SimulatedDive(seed=1, route=routes.line(3.0), size=(400, 300), rate_hz=0.4, baselines_m=())
ALWAYS = ((0.0, 100.0),)


def qualities(**changes):
    jpegs = [frame.pictures[0].content for frame in replace(DIVE, **changes).frames()]
    assert len(jpegs) >= 3
    return [judge(cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_COLOR)) for jpeg in jpegs]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"ground": "sand"},
        {"ground": "reef", "size": (640, 480)},
        {"turbidity": 0.6, "snow": 400},
        {"tilt_deg": 60.0},
        {"sun": 1.0, "lamps": 0.0, "caustics": 0.5},
        {"exposure_ms": 20.0},
    ],
    ids=str,
)
def test_an_ordinary_dive_is_good(changes):
    for quality in qualities(**changes):
        assert quality.verdict is Verdict.GOOD
        blank = quality.regions.count(Verdict.NOTHING_TO_JUDGE) / len(quality.regions)  # open water is no fault
        assert quality.usable().mean() + blank > 0.8
        assert quality.usable().mean() > 0.7
        assert quality.partial_fault is None


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({"blurred_s": ALWAYS}, Verdict.OUT_OF_FOCUS),
        ({"blurred_s": ALWAYS, "snow": 400}, Verdict.OUT_OF_FOCUS),
        ({"exposure_ms": 250.0}, Verdict.MOVING_TOO_FAST),
        ({"lamps": 10.0}, Verdict.TOO_BRIGHT),
        ({"dark_s": ALWAYS}, Verdict.TOO_DARK),
        ({"noise": 40.0}, Verdict.TOO_DARK),
        ({"blackouts_s": ALWAYS}, Verdict.NOTHING_TO_JUDGE),
    ],
    ids=str,
)
def test_a_spoilt_dive_is_told_its_fault(changes, verdict):
    for quality in qualities(**changes):
        assert quality.verdict is verdict
        assert quality.usable().mean() < 0.1
