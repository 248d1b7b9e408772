"""The pictures agree with the truth, and each trouble does to them what it says."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from bathyscope.geometry.poses import invert, transform, twist_from_pose
from bathyscope.simulation import routes, seabed
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.sources import open_footage

DIVE = SimulatedDive(seed=1, route=routes.line(3.0), size=(320, 240), noise=0.0)
DAYLIT = replace(DIVE, lamps=0.0, sun=1.0)  # so that the shading does not move with the rig


def grey(dive, at, camera=0, **options):
    return cv2.cvtColor(dive.render(camera, at, **options), cv2.COLOR_BGR2GRAY)


def difference(one, other):
    return np.abs(one.astype(float) - other).mean()


def flow(one, other, corners=None):
    """Corners of one picture, and how far each has moved in the other."""
    if corners is None:
        corners = cv2.goodFeaturesToTrack(one, 400, 0.005, 6).reshape(-1, 2)
    flat = [cv2.addWeighted(image, 2, cv2.blur(image, (15, 15)), -2, 128) for image in (one, other)]
    moved, found, _ = cv2.calcOpticalFlowPyrLK(*flat, corners, None, winSize=(15, 15), criteria=(3, 30, 1e-4))
    return corners[found.ravel() > 0], (moved - corners)[found.ravel() > 0]


def misplacement_px(dive, first_s, then_s, camera):
    """Warp a later picture onto an earlier by the true geometry: (pixels, what is left to move)."""
    first, then = (invert(dive.site_from_world) @ dive.site_from_rig(t_s) for t_s in (first_s, then_s))
    points = dive.ground_points(first, grid=dive.size)
    seen = transform(invert(then @ dive.first_from_camera(camera, then_s)) @ first, points)
    pixels = dive.rig.cameras[camera].project(seen).reshape(*dive.size[::-1], 2).astype(np.float32)
    earlier, later = grey(dive, first), grey(dive, then_s, camera)
    inside = cv2.remap(np.ones_like(later), pixels, None, cv2.INTER_NEAREST)
    mask = cv2.erode(inside, np.ones((31, 31), np.uint8), borderValue=0)
    corners = cv2.goodFeaturesToTrack(earlier, 600, 0.005, 5, mask=mask).reshape(-1, 2)
    return flow(earlier, cv2.remap(later, pixels, None, cv2.INTER_LANCZOS4), corners)


@pytest.mark.parametrize(
    "options",
    [{}, {"lens": "fisheye", "fov_deg": 100.0}, {"tilt_deg": 25.0}, {"knock_s": 1.5}, {"relief": 0.0}],
    ids=str,
)
def test_pictures_match_the_truth_to_a_hundredth_of_a_pixel(options):
    _, left_px = misplacement_px(replace(DAYLIT, **options), 1.0, 2.0, camera=1)
    assert np.abs(np.median(left_px, 0)).max() < 0.01
    assert np.median(np.linalg.norm(left_px, axis=1)) < 0.08


def test_a_frame_is_the_same_whatever_came_before_and_differs_by_seed():
    dive = replace(DIVE, noise=2.0, snow=50, fish=20)
    first = dive.frame(30).pictures[1].content
    seabed._tile.cache_clear()
    seabed._patch.cache_clear()
    again = replace(dive)
    again.frame(0)
    assert again.frame(30).pictures[1].content == first
    assert difference(grey(DIVE, 0.0), grey(replace(DIVE, seed=2), 0.0)) > 5


def test_tiles_meet_without_a_seam():
    ground = seabed.Seabed(1, "wreck", 1.0, 0.008, (2.0, 1.0))
    height_m, colour = seabed._make(ground, 128, 0, seabed.TILE)
    patch = ground.patch(np.array([0.5, 0.5]), np.array([3.5, 1.5]))
    assert np.abs(patch.height_m[:, 128:384] - height_m).max() < 1e-5
    assert np.abs(patch.colour[:, 128:384].astype(int) - colour).max() <= 1


def test_ground_repeats_only_when_asked():
    def after(dive, metres):
        moved = np.eye(4)
        moved[0, 3] = metres
        return difference(grey(dive, np.eye(4)), grey(dive, moved))

    level = replace(DIVE, sway_deg=0.0, ground="reef")
    assert after(replace(level, repeat_m=1.6), 3.2) < 0.05
    assert min(after(level, metres) for metres in (3.2, 2.048, 65.536)) > 5


def test_relief_scales_the_ground():
    def spread_m(relief):
        dive = replace(DIVE, relief=relief)
        return np.ptp(transform(dive.site_from_world, dive.ground_points(np.eye(4)))[:, 2])

    assert spread_m(0.0) < 1e-4 < 0.15 < spread_m(1.0) < spread_m(2.0) / 1.5


def test_routes_turn_or_keep_their_heading():
    def turned_deg(route):
        dive = replace(DIVE, route=route, sway_deg=0.0)
        return abs(np.degrees(twist_from_pose(dive.world_from_camera[-1])[2]))

    assert turned_deg(routes.lawnmower(lanes=2)) == pytest.approx(180, abs=0.1)
    assert turned_deg(routes.lawnmower(lanes=2, heading="fixed")) < 1e-6
    loop = replace(DIVE, route=routes.polygon(laps=2))
    assert np.linalg.norm(loop.world_from_camera[-1, :3, 3]) < 0.08


def test_a_stop_turns_on_the_spot():
    dive = replace(DIVE, route=routes.line(2.0, stops=(routes.Stop(0.0, 6.0, 90.0),)), sway_deg=0.0)
    assert np.abs(dive.world_from_camera[dive.t_s < 4.5, :3, 3]).max() < 1e-6
    assert twist_from_pose(dive.world_from_camera[-1]) == pytest.approx([0, 0, np.pi / 2, 0, -2, 0], abs=0.08)
    assert len(replace(DIVE, route=routes.hover(4.0))) == 20


def test_surge_throws_the_rig_about():
    thrown_m = replace(DIVE, surge_m=0.2).site_from_camera[:, :3, 3] - DIVE.site_from_camera[:, :3, 3]
    assert 0.08 < np.abs(thrown_m).max() <= 0.2


def test_a_rolling_shutter_exposes_the_top_rows_early():
    dive = replace(DAYLIT, relief=0.0, sway_deg=0.0, distortion=(), readout_ms=60.0)
    corners, left_px = misplacement_px(dive, 2.0, 2.0, camera=0)
    ground_px_s = dive.speed_m_s * dive.rig.cameras[0].fy / dive.altitude_m
    slope, middle = np.polyfit(corners[:, 1] - 119.5, left_px[:, 1], 1)
    assert slope * 240 == pytest.approx(0.06 * ground_px_s, rel=0.05)
    assert abs(middle) < 0.03


def test_a_late_camera_says_so_and_shows_the_later_scene():
    dive = replace(DIVE, baselines_m=(0.05, 0.15), skews_ms=(0.0, 40.0), start_ns=10**18)
    pictures = dive.frame(5).pictures
    assert [picture.t_ns - 10**18 for picture in pictures] == [10**9, 10**9, 1_040_000_000]
    assert difference(pictures[2].grey(), grey(dive, 1.04, 2)) < difference(pictures[2].grey(), grey(dive, 1.0, 2)) / 2


def test_a_knock_turns_the_second_camera_from_its_time_on():
    knocked = replace(DIVE, knock_s=1.0, knock_deg=(0.5, 0.0, 0.0))
    assert difference(grey(knocked, 0.8, 1), grey(DIVE, 0.8, 1)) == 0
    _, moved_px = flow(grey(DIVE, 1.0, 1), grey(knocked, 1.0, 1))
    assert np.median(moved_px[:, 1]) == pytest.approx(np.radians(0.5) * DIVE.rig.cameras[1].fy, rel=0.1)


def test_a_dead_camera_gives_no_picture_for_its_span():
    dive = replace(DIVE, dead=((0, 0.2, 0.4),), seconds=0.6)
    missing = [[picture is None for picture in frame.pictures] for frame in dive.frames()]
    assert missing == [[False, False], [True, False], [False, False]]


@pytest.mark.parametrize(
    ("options", "detail_kept"),
    [
        ({"turbidity": 0.8}, 0.5),
        ({"exposure_ms": 150.0}, 0.75),
        ({"blurred_s": ((0.5, 1.5),)}, 0.25),
        ({"dark_s": ((0.5, 1.5),)}, 0.15),
    ],
    ids=str,
)
def test_troubles_take_detail_away(options, detail_kept):
    clear, troubled = (cv2.Laplacian(grey(dive, 1.0), cv2.CV_32F).std() for dive in (DIVE, replace(DIVE, **options)))
    assert troubled < detail_kept * clear


def test_silt_hides_the_ground_altogether():
    dive = replace(DIVE, blackouts_s=((0.5, 2.5),))
    assert difference(grey(dive, 1.0), grey(dive, 2.0)) < 0.01 < 5 < difference(grey(dive, 3.0), grey(dive, 4.0))


def test_noise_has_its_stated_size():
    noise = grey(replace(DIVE, noise=3.0), 1.0).astype(float) - grey(DIVE, 1.0)
    assert (noise.mean(), noise.std()) == pytest.approx((0, 3), abs=0.1)


@pytest.mark.parametrize("options", [{"snow": 200}, {"caustics": 0.8}], ids=str)
def test_snow_and_caustics_move_while_the_rig_is_still(options):
    def change(dive):
        return difference(grey(dive, np.eye(4), t_s=0.0), grey(dive, np.eye(4), t_s=0.5))

    assert change(DAYLIT) == 0
    assert change(replace(DAYLIT, **options)) > 0.5


def test_a_school_carries_most_of_the_corners_and_moves_as_one():
    dive = replace(DIVE, route=routes.hover(20.0), sway_deg=0.0, fish=150, fish_s=((1.0, 19.0),))
    _, moved_px = flow(grey(dive, 10.0), grey(dive, 10.1))
    swimming_px = moved_px[np.linalg.norm(moved_px, axis=1) > 1]
    assert len(swimming_px) > 0.7 * len(moved_px)
    typical_px = np.median(swimming_px, 0)
    assert np.median(np.linalg.norm(swimming_px - typical_px, axis=1)) < 0.2 * np.linalg.norm(typical_px)
    assert difference(grey(dive, 1.0), grey(replace(dive, fish=0), 1.0)) == 0  # they swim in, and do not appear


@pytest.mark.parametrize("lens", ["pinhole", "fisheye"])
def test_a_written_dive_opens_as_footage(tmp_path, lens):
    dive = replace(DIVE, seconds=0.6, lens=lens, start_ns=10**18)
    source, rig = open_footage([dive.write(tmp_path / "dive")], [])
    assert [frame.t_ns for frame in source] == dive.t_ns.tolist()
    points = dive.ground_points(np.eye(4))
    assert rig.cameras[1].project(points) == pytest.approx(dive.rig.cameras[1].project(points))
    assert rig.cameras[1].first_from_camera == pytest.approx(dive.rig.cameras[1].first_from_camera)
