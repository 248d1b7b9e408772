from dataclasses import replace

import numpy as np
import pytest
from evo.core import metrics
from evo.core.trajectory import PosePath3D

from bathyscope.frames import FrameSet
from bathyscope.geometry.poses import pose, pose_from_twist
from bathyscope.simulation import routes
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.score import compare, covered_m2, nees, score
from tests.doubles import TruthfulOdometry

DIVE = SimulatedDive(route=routes.line(3.0), size=(160, 120), sway_deg=0.0)
TRUTH = DIVE.world_from_camera


def test_a_scale_error_is_drift_unless_the_alignment_may_scale():
    long = pose_from_twist(np.arange(6.0)) @ pose(TRUTH[:, :3, :3], 1.02 * TRUTH[:, :3, 3])
    rigid, similar = compare(TRUTH, long), compare(TRUTH, long, "similarity")
    assert (rigid.drift_percent, rigid.end_drift_percent, rigid.drift_deg_per_m) == pytest.approx((2, 2, 0), abs=1e-6)
    assert (similar.drift_percent, similar.ate_m, similar.scale) == pytest.approx((0, 0, 1 / 1.02), abs=1e-6)


def test_rotation_drift_is_in_degrees_a_metre():
    rolled = TRUTH @ pose_from_twist(np.outer(TRUTH[:, 1, 3], [0, np.radians(0.3), 0, 0, 0, 0]))
    assert compare(TRUTH, rolled).drift_deg_per_m == pytest.approx(0.3)


@pytest.mark.parametrize("alignment", ["rigid", "similarity"])
def test_ate_agrees_with_evo(alignment):
    truth = replace(DIVE, route=routes.polygon(), heave_m=0.5).world_from_camera
    estimate = pose_from_twist(np.random.default_rng(0).normal(0, 0.003, (len(truth), 6)).cumsum(0)) @ truth
    reference, path = PosePath3D(poses_se3=list(truth)), PosePath3D(poses_se3=list(estimate.copy()))
    path.align(reference, correct_scale=alignment == "similarity")
    ape = metrics.APE(metrics.PoseRelation.translation_part)
    ape.process_data((reference, path))
    assert compare(truth, estimate, alignment).ate_m == pytest.approx(ape.get_statistic(metrics.StatisticsType.rmse))


def test_score_pairs_by_time_and_scales_what_is_not_metric():
    dive = replace(DIVE, start_ns=10**18, blackouts_s=((2.0, 4.0),))
    odometry = TruthfulOdometry(dive, metric=False)
    for t_ns in dive.t_ns:
        odometry.step(FrameSet(int(t_ns), ()))
    result = score(dive, odometry.trajectory())
    assert (result.placed, result.ate_m, result.scale) == pytest.approx((1 - 10 / len(dive), 0, 1.8), abs=1e-6)


def test_a_path_under_a_metre_has_no_drift_to_pass_a_test_with():
    assert np.isnan(compare(TRUTH[:5], TRUTH[:5]).drift_percent)


def test_honest_covariances_give_a_nees_of_six():
    rng = np.random.default_rng(0)
    root = rng.normal(0, 0.002, (6, 6))
    truth = pose_from_twist(rng.normal(0, 1, (4000, 6)))
    estimate = truth @ pose_from_twist(rng.normal(size=(4000, 6)) @ root.T)
    assert nees(truth, estimate, root @ root.T).mean() == pytest.approx(6, abs=0.2)


def test_covered_area_of_a_straight_line_over_a_plane():
    dive = replace(DIVE, relief=0.0, distortion=())
    width_m, length_m = np.multiply(dive.size, dive.altitude_m / dive.rig.cameras[0].fx)
    assert covered_m2(dive) == pytest.approx(width_m * (length_m - TRUTH[-1, 1, 3]), rel=0.003)
