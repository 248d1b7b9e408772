import numpy as np
import pytest

from bathyscope.tracking.thresholds import Thresholds
from bathyscope_common.quality import Quality


def test_a_threshold_lies_where_the_matches_run_out():
    thresholds = Thresholds(features=180)
    for sharpness in np.linspace(4, 20, 100):
        thresholds.learn(Quality(sharpness, 40), int(12 * sharpness))
    assert thresholds.quality.sharpness == pytest.approx(5, abs=0.2)
    assert thresholds.reject_reason(Quality(6, 40)) is None
    assert "blurred" in thresholds.reject_reason(Quality(4, 40))
    assert "dark" in thresholds.reject_reason(Quality(4, 5))
