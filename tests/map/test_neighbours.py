import numpy as np
import pytest

from bathyscope.map.neighbours import bhattacharyya, overlapping_keyframes
from tests.map.building import tree_of


def test_bhattacharyya_matches_the_integral_that_defines_it():
    x = np.linspace(-30, 30, 20001)
    p, q = (np.exp(-((x - mean) ** 2) / (2 * var)) / np.sqrt(2 * np.pi * var) for mean, var in ((0, 1), (2, 4)))
    wanted = -np.log(np.sqrt(p * q).sum() * (x[1] - x[0]))
    assert bhattacharyya(np.array([2.0]), np.eye(1), 4 * np.eye(1)) == pytest.approx(wanted)


def test_neighbours_are_those_that_look_at_the_same_ground():
    looking_away, half_turned_and_leaning_in, far = [0, 1.2, 0, 0.1, 0, 0], [0, -0.5, 0, 1, 0, 0], [0, 0, 0, 9, 0, 0]
    map_ = tree_of([looking_away, half_turned_and_leaning_in, far, [0, 0, np.pi, 0, 0, 0]], [None, 0, 1, 2])
    assert overlapping_keyframes(map_, 3, np.arange(3), 0.9, "bhattacharyya").tolist() == [1]
    assert overlapping_keyframes(map_, 3, np.arange(3), 0.9, "euclidean").tolist() == [0, 1]
