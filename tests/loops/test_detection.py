from unittest.mock import patch

from bathyscope.loops.place_recognition import PlaceRecogniser
from bathyscope.simulation.routes import line
from tests.odometry.flying import fly, small


def test_keyframes_that_share_most_landmarks_are_not_all_looked_up():
    with patch.object(PlaceRecogniser, "recognise", autospec=True, side_effect=PlaceRecogniser.recognise) as recognise:
        keyframes = sum(estimate.keyframe for estimate in fly(small(seed=1, route=line(4.0))).estimates)
    assert keyframes / 2 <= recognise.call_count < 0.8 * keyframes
