from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from bathyscope.frames import FrameSet
from bathyscope.geometry.poses import pose, rotation_from_vector
from bathyscope.odometry.results import State
from bathyscope.settings import Settings
from bathyscope.simulation import routes
from bathyscope.simulation.dive import NED_FROM_SITE, SimulatedDive
from bathyscope.simulation.score import covered_m2
from bathyscope.survey.plan.builder import OPTIONS
from bathyscope.survey.survey import Survey
from tests.doubles import truthful_estimates
from tests.survey.flights import BLURRED, DARK, Flight, floor_points


def test_a_lane_covers_its_length_times_the_footprint():
    flight = Flight().to(0, 4)
    chart = flight.close()
    assert chart.covered_m2 == approx(2 * 5.5, rel=0.03)
    assert chart.gaps == []
    assert flight.cell("gsd_m", 0, 2) == approx(1.5 / 240, rel=0.01)
    assert flight.cell("usable", 0, 2) in (9, 10)  # viewpoints are 16 cm apart


@pytest.mark.parametrize("options", [{}, {"tilt_deg": 25}, {"lens": "fisheye", "fov_deg": 90, "altitude_m": 1.3}])
def test_area_over_relief_agrees_with_the_simulator(options):
    dive = SimulatedDive(route=routes.line(3), rate_hz=2, ground="reef", **options)
    survey = Survey(dive.rig, Settings())
    for estimate in truthful_estimates(dive):
        survey.add(None, estimate)
    assert survey.chart().covered_m2 == approx(covered_m2(dive), rel=0.04)


def test_an_enclosed_gap_has_its_area_and_place_and_an_open_bay_is_none():
    flight = Flight().to(0, 4).to(4, 4).to(4, 0)
    assert flight.survey.chart().gaps == []
    (gap,) = flight.to(0, 0).close().gaps
    assert gap.area_m2 == approx(2 * 2.5, rel=0.05)
    assert np.linalg.norm(gap.xy - flight.xy(2, 2)) < 0.3
    assert np.ptp(gap.outline, axis=0) == approx([2, 2.5], abs=0.1)


def test_hovering_and_turning_on_the_spot_is_one_viewpoint():
    flight, rng = Flight(), np.random.default_rng(0)
    for n in range(3000):  # ten minutes
        flight.at(*rng.uniform(-0.03, 0.03, 2), heading_deg=n)
        if n == 400:
            early = len(flight.survey.chart().footprints)
    chart = flight.survey.chart()
    assert len(chart.footprints) == early < 12
    assert (chart.coverage.seen.max(), chart.done_m2) == (1, 0)
    assert chart.covered_m2 > 4  # the corners that the turn showed


def test_tight_circles_still_make_new_viewpoints():
    flight = Flight()
    for angle in np.arange(0, 2 * np.pi, 0.1):
        flight.at(0.3 * np.sin(angle), 0.3 * np.cos(angle), heading_deg=np.degrees(angle))
    assert flight.cell("usable", 0, 0) >= 6


def test_views_stop_growing_however_often_the_ground_is_revisited():
    flight, rng, counts = Flight(), np.random.default_rng(0), []
    for _ in range(4):
        for _ in range(400):
            flight.at(*rng.uniform(0, 1.5, 2), rng.uniform(0, 360), rng.uniform(1.3, 1.7))
        counts.append(len(flight.survey.chart().footprints))
    assert counts[-1] < 1.15 * counts[0]


@pytest.mark.parametrize("quality", [BLURRED, DARK])
def test_ground_seen_only_in_poor_pictures_is_not_done_until_flown_again(quality):
    flight = Flight().to(0, 3, quality=quality)
    assert flight.survey.chart().covered_m2 > 8
    assert flight.survey.chart().done_m2 == 0
    assert flight.to(0, 0).cell("usable", 0, 1.5) >= 3


def test_nothing_is_painted_while_lost_or_not_recording():
    flight = Flight().to(0, 2, state=State.LOST).to(0, 4, frame=FrameSet(0, (None,), kept=False))
    assert flight.close().covered_m2 == 0
    assert len(flight.survey.chart().track.xy) == 25


def test_a_piece_that_is_not_joined_is_unsure_until_it_is():
    flight = Flight().to(0, 2).to(0, 6, segment=1)
    assert (flight.cell("usable", 0, 4), flight.cell("unsure", 0, 4) > 3) == (0, True)
    assert [sure for _, sure in flight.survey.chart().track.runs()] == [True, False]
    joined = flight.trajectory()
    flight.survey.update_poses(replace(joined, segment=0 * joined.segment, revision=1))
    assert (flight.cell("usable", 0, 4) > 3, flight.cell("unsure", 0, 4)) == (True, 0)


def test_a_correction_moves_the_coverage_and_leaves_nothing_behind():
    flight = Flight().to(0, 3).to(4, 3).to(4, 0)
    before = flight.survey.chart()
    moved = flight.trajectory()
    moved.world_from_camera[-30:, 0, 3] += 3
    flight.survey.update_poses(moved)
    assert (flight.cell("seen", 4, 0.5), flight.cell("seen", 7, 0.5) > 3) == (0, True)
    patched = flight.survey.chart()
    afresh = patched.until(flight.t_ns)
    for layer in ("seen", "usable", "gsd_m"):
        assert np.array_equal(getattr(patched.coverage, layer), getattr(afresh.coverage, layer))
    assert before.covered_m2 == before.until(flight.t_ns).covered_m2  # a snapshot is never touched


def test_a_new_scale_rescales_the_map():
    flight = Flight(cell_m=0.1).to(0, 3, metric=False)
    unscaled, path = flight.survey.chart(), flight.trajectory()
    path.world_from_camera[:, :3, 3] *= 3
    flight.survey.update_poses(replace(path, scale=3 * path.scale, metric=True, revision=1))
    scaled = flight.survey.chart()
    assert (unscaled.metric, scaled.metric, scaled.cell_m) == (False, True, 0.1)
    assert scaled.covered_m2 == approx(9 * unscaled.covered_m2, rel=0.03)


def test_frames_placed_after_one_camera_starts_get_their_ground():
    flight = Flight().at(0, 0, state=State.STARTING, points=np.zeros((0, 3))).at(0, 0.5).to(0, 1)
    flight.survey.update_poses(flight.trajectory())
    assert flight.cell("seen", 0, -0.4) == 0
    flight.estimates[0] = replace(flight.estimates[0], state=State.TRACKING)
    flight.survey.update_poses(flight.trajectory())
    assert flight.cell("seen", 0, -0.4) == 1
    assert flight.survey.add_marker("start", flight.xy(0, 0)).xy == approx(flight.xy(0, 0))


def test_a_frame_that_the_odometry_takes_back_takes_its_ground_with_it():
    flight = Flight().at(0, 0).at(5, 0).to(5, 1)
    assert flight.cell("seen", 0, 0) == 1
    flight.estimates[0] = replace(flight.estimates[0], state=State.LOST)
    flight.survey.update_poses(flight.trajectory())
    assert (flight.cell("seen", 0, 0), flight.cell("seen", 5, 0.5) > 3) == (0, True)


def test_a_forward_camera_paints_neither_the_horizon_nor_what_is_under_it():
    flight = Flight().to(0, 2, tilt_deg=75, up=1.0)
    chart = flight.close()
    assert flight.cell("seen", 0, 3.5) > 3
    assert flight.cell("seen", 0, 0.8) == 0
    assert chart.bounds[3] - flight.xy(0, 0)[1] < 2 + 6.5  # it could see 6 m
    assert chart.plane.map_from_world[2, :3] @ flight.site_from_world[2, :3] == approx(1, abs=1e-4)


def test_open_water_beside_the_ground_is_not_painted():
    points = floor_points(pose(np.diag([1.0, -1, -1]), np.array([0, 0, 1.5])))
    flight = Flight().to(0, 2, points=points[points[:, 0] < 0])
    assert (flight.cell("seen", -0.6, 1) > 3, flight.cell("seen", 0.6, 1)) == (True, 0)


def test_bare_sand_among_the_points_is_painted():
    points = floor_points(pose(np.diag([1.0, -1, -1]), np.array([0, 0, 1.5])))
    assert Flight().at(0, 0, points=points[np.hypot(*points[:, :2].T) > 0.6]).cell("seen", 0, 0) == 1


def test_a_long_transect_coarsens_the_grid_but_keeps_its_area():
    flight = Flight().to(0, 4).at(700, 700, segment=1).to(700, 704, segment=1)
    chart = flight.close()
    assert chart.coverage.seen.size <= OPTIONS.max_cells
    assert chart.covered_m2 == approx(2 * 11, rel=0.12)


@pytest.mark.parametrize(
    "points",
    [np.zeros((0, 3)), np.zeros((20, 3)), np.full((20, 3), np.nan), np.tile([0.0, 0, 1], (20, 1)), -np.ones((20, 3))],
)
def test_degenerate_points_never_raise(points):
    flight = Flight().to(0, 1, points=points)
    assert flight.close().covered_m2 < 1
    assert flight.survey.mini_map().shape == (240, 240, 3)


def sensed_flight(ground_from_site_deg, heading_deg=40):
    """A lane over the floor, with an attitude sensor that says the floor is tilted to face south."""
    flight, tilt = Flight(), rotation_from_vector(np.radians([ground_from_site_deg, 0, 0]))
    for north in np.arange(0, 2, 0.1):
        site_from_camera = routes.site_from_heading(np.radians(heading_deg))
        flight.survey.sense(flight.t_ns, depth_m=12 + north, ned_from_camera=NED_FROM_SITE @ tilt @ site_from_camera)
        flight.at(0, north, heading_deg)
    return flight


def test_attitude_levels_a_seabed_and_points_it_north():
    flight = sensed_flight(5)
    plane, now = flight.survey.chart().plane, flight.survey.situation()
    assert (plane.levelled, plane.slope_deg, plane.north_xy) == (True, approx(5, abs=0.1), approx([0, 1], abs=1e-6))
    assert flight.xy(0, 1) - flight.xy(0, 0) == approx([0, np.cos(np.radians(5))], abs=1e-4)
    assert (now.record.depth_m, now.heading_deg) == (approx(13.9), approx(40, abs=0.5))


@pytest.mark.parametrize("slope_deg", [40, 90])
def test_a_slope_or_wall_keeps_its_own_plane_with_up_at_the_top(slope_deg):
    flight = sensed_flight(slope_deg)
    plane = flight.survey.chart().plane
    assert (plane.levelled, plane.slope_deg) == (False, approx(slope_deg, abs=0.1))
    assert flight.xy(0, 1) - flight.xy(0, 0) == approx([0, 1], abs=1e-4)
    assert plane.north_xy is None if slope_deg == 90 else plane.north_xy == approx([0, 1], abs=1e-4)
