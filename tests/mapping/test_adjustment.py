import numpy as np

from bathyscope import Settings
from bathyscope.frontend.landmarks import make_observations
from bathyscope.geometry.inverse_depth import transform_homogeneous, xy_of
from bathyscope.geometry.poses import invert
from bathyscope.map.records import Scale
from bathyscope.mapping.adjustment import window_adjustment
from tests.map.building import PER_KEYFRAME, add_keyframe, at, empty_map


def window_error(old_pass_sigma):
    """A window between its own line, which is right, and a keyframe of an earlier pass, which is 4 mm out."""
    map_, truth = empty_map(), np.array([at(0.5, 0.3), *(at(0.1 * n) for n in range(5))])
    add_keyframe(map_, truth[0], None, Scale.STEREO)
    add_keyframe(map_, truth[1], parent=0, covariance=old_pass_sigma**2 * np.eye(6))
    for n in range(2, 6):
        add_keyframe(map_, truth[n], parent=n - 1, covariance=1e-10 * np.eye(6))
    window_idx = np.arange(4 * PER_KEYFRAME, 6 * PER_KEYFRAME)
    xy = xy_of(transform_homogeneous(invert(truth[0]), map_.points(window_idx)))
    map_.add_observations(0, make_observations(window_idx, 0, xy + 0.002, 1e-3))

    window_adjustment(map_, 0.9, Settings(window=2)).solve(10).apply()
    return np.abs(map_.keyframes["world_from_rig"][4:] - truth[4:]).max()


def test_a_fixed_keyframe_of_uncertain_pose_does_not_pull_the_window():
    certain, uncertain = window_error(1e-6), window_error(1.0)
    assert certain > 1e-4
    assert uncertain < certain / 20
