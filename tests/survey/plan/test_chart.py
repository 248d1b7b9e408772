"""What the console reads: the mosaic, tiles, photographs, marks, the past and the gauges."""

import threading
from concurrent.futures import ThreadPoolExecutor

import cv2
import numpy as np
import pytest
from pytest import approx

from bathyscope.frames import FrameSet, Picture
from bathyscope.survey.plan.chart import TILE_PX
from bathyscope.survey.plan.raster import Window
from bathyscope_common.errors import InputError
from tests.survey.flights import BLURRED, CAMERA, Flight

SPOT = (0.4, 1.1)


def photograph(east, north):
    """A chequered floor with a red spot, in blue water, under a lamp that is five times as bright in the middle."""
    x, y, _ = 1.5 * CAMERA.rays(np.stack(np.meshgrid(np.arange(320), np.arange(240)), -1)).transpose(2, 0, 1)
    image = np.repeat(90 + 50 * (((east + x) // 0.1 + (north - y) // 0.1) % 2)[..., None], 3, -1)
    image[np.hypot(east + x - SPOT[0], north - y - SPOT[1]) < 0.06] = (20, 20, 200)
    light = np.exp(-(x * x + y * y))[..., None] * (1.2, 1.0, 0.6)
    return FrameSet(0, (Picture(0, (image * light).astype(np.uint8), f"at {north:.1f}"),))


@pytest.fixture(scope="module")
def lane():
    flight = Flight()
    for north in np.arange(0, 2.5, 0.2):
        flight.at(0, north, frame=photograph(0, north))
    return flight


def test_the_mosaic_puts_things_where_they_are(lane):
    mosaic = lane.survey.chart().mosaic()
    rows, columns = np.nonzero(mosaic.pixels[..., 2].astype(int) - mosaic.pixels[..., 1] > 80)
    assert mosaic.window.xy(np.array([columns.mean(), rows.mean()])) == approx(lane.xy(*SPOT), abs=0.004)
    assert len(rows) * mosaic.window.pixel_m**2 == approx(np.pi * 0.06**2, rel=0.15)  # once, with no ghost


def test_the_mosaic_has_neither_the_lamp_nor_the_water_in_it(lane):
    window = Window.around((*lane.xy(-0.9, 1.4), *lane.xy(0.9, 2.8)), 0.005)
    patches = cv2.resize(lane.survey.chart().mosaic(window=window).pixels, (9, 7), interpolation=cv2.INTER_AREA)
    assert (patches[..., 3] == 255).all()
    assert patches[..., :3].max() / patches[..., :3].min() < 1.25


def test_only_some_views_give_a_photograph(lane):
    assert 3 <= sum(footprint.view.photo is not None for footprint in lane.survey.chart().footprints) <= 6


def test_a_blurred_photograph_gives_way_to_a_sharp_one():
    flat = FrameSet.from_images(0, [np.full((240, 320), 128, np.uint8)])
    both = Flight().at(0, 1, frame=flat, quality=BLURRED).at(0.2, 1, frame=photograph(0.2, 1))
    sharp = Flight().at(0, 1).at(0.2, 1, frame=photograph(0.2, 1))
    window = Window.around((*both.xy(-0.5, 0.5), *both.xy(0.5, 1.5)), 0.01)
    first, second = (flight.survey.chart().mosaic(window=window).pixels.astype(int) for flight in (both, sharp))
    assert np.abs(first - second).max() <= 1


def test_tiles_are_the_mosaic_and_change_only_where_it_does():
    flight = Flight().at(0, 0, frame=photograph(0, 0)).at(0, 4, frame=photograph(0, 4))
    before = flight.survey.chart()
    drawn = {key: before.tile("mosaic", 0, *key) for key in before.tiles("mosaic", 0)}
    after = flight.at(0, 4.5, frame=photograph(0, 4.5)).survey.chart()
    changed = {
        key for key, version in after.tiles("mosaic", 0).items() if before.tiles("mosaic", 0).get(key) != version
    }
    assert changed
    assert drawn.keys() - changed
    for column, row in after.tiles("mosaic", 0):
        tile = after.tile("mosaic", 0, column, row)
        window = Window(after.pixel_m, column * TILE_PX, row * TILE_PX, TILE_PX, TILE_PX)
        assert np.array_equal(tile, after.mosaic(window=window).pixels)
        assert (column, row) in changed or np.array_equal(tile, drawn[column, row])


@pytest.mark.parametrize("level", [0, 2])
def test_coverage_tiles_hold_all_the_ground(lane, level):
    chart = lane.survey.chart()
    pixels = sum(
        np.count_nonzero(chart.tile("coverage", level, *key)[..., 3]) for key in chart.tiles("coverage", level)
    )
    assert pixels * (chart.pixel_m * 2**level) ** 2 == approx(chart.covered_m2, rel=0.02)


def test_photographs_of_a_spot_show_it_and_the_best_is_first(lane):
    found = lane.survey.chart().photographs(lane.xy(*SPOT))
    assert sorted(photo.name for photo in found) == [f"at {north:.1f}" for north in np.arange(0.4, 1.9, 0.2)]
    assert found[0].name in ("at 1.0", "at 1.2")
    for photo in found:
        column, row = (photo.pixel * (320, 240)).astype(int)
        blue, _, red = photograph(0, photo.index * 0.2).pictures[0].content[row, column]
        assert red > 3 * blue
    assert lane.survey.chart().photographs(lane.xy(3, 1)) == []


def test_the_map_as_of_a_time(lane):
    then = lane.survey.chart(until_ns=1_000_000_000)
    assert then.covered_m2 == approx(2 * 2.5, abs=2 * (2 + 2.5) * then.cell_m)  # to a cell all round
    assert len(then.track.xy) == 6
    assert lane.survey.situation(1_100_000_000).xy == approx(lane.xy(0, 1), abs=1e-4)
    assert lane.survey.chart(until_ns=-1).covered_m2 == 0
    assert lane.survey.situation(-1) is None


def test_the_gauges():
    flight = Flight().at(0, 0).at(0, 0, 90).at(0.3, 0, 90, covariance=np.diag([0, 0, 0, 0.01, 0.04, 1]))
    now = flight.survey.situation()
    record = now.record
    assert (record.range_m, record.speed_m_s, record.forward_overlap, record.gsd_m) == approx(
        (1.5, 1.5, 0.8, 1.5 / 240)
    )
    assert now.heading_deg == approx(90, abs=0.01)
    assert np.ptp(now.footprint, axis=0) == approx([1.5, 2], abs=0.01)
    assert now.uncertainty == approx(np.diag([0.04, 0.01]), abs=1e-6)


def test_the_share_done_is_of_the_drawn_area_at_the_views_wanted():
    for views_wanted, share in (3, 0.5), (20, 0):
        flight = Flight(views_wanted=views_wanted).to(0, 6)
        flight.survey.set_area([flight.xy(*corner) for corner in ((0, 1), (2, 1), (2, 5), (0, 5))])
        chart = flight.survey.chart()
        assert (chart.area_m2, chart.share_done) == (approx(8), approx(share, abs=0.02))
    flight.survey.set_area(None)
    assert flight.survey.chart().share_done is None


def test_markers_stay_on_their_ground_when_poses_move():
    flight = Flight().to(0, 5)
    here, there = flight.survey.add_marker("anchor"), flight.survey.add_marker("<b>", flight.xy(0.5, 0))
    assert here.xy == approx(flight.xy(0, 5), abs=0.01)
    moved = flight.trajectory()
    moved.world_from_camera[30:, 0, 3] += 1
    flight.survey.update_poses(moved)
    assert np.array([m.xy for m in flight.survey.chart().markers]) == approx(
        np.array([flight.xy(1, 5), there.xy]), abs=0.01
    )
    flight.survey.remove_marker(here.id)
    assert [marker.name for marker in flight.survey.chart().markers] == ["<b>"]


def test_marks_that_make_no_sense_are_refused():
    flight = Flight()
    assert flight.survey.add_marker("before the map").xy is None
    with pytest.raises(InputError, match="no map"):
        flight.survey.set_area([(0, 0), (1, 0), (1, 1)])
    survey = flight.at(0, 0).survey
    for area in [(0, 0), (1, 1)], [(0, 0), (1, 0), (np.nan, 1)], [(0, 0), (1, 0), (1e9, 1)], [(0, 0), (1, 0), (1,)]:
        with pytest.raises(InputError):
            survey.set_area(area)
    with pytest.raises(InputError, match="at most 200"):
        survey.add_marker("x" * 201)


def test_a_stalled_reader_does_not_hold_up_the_feed():
    flight, stalled, release = Flight().at(0, 0), threading.Event(), threading.Event()
    flight.survey.on_annotations = lambda annotations: (stalled.set(), release.wait(30))
    with ThreadPoolExecutor(1) as reader:
        marking = reader.submit(flight.survey.add_marker, "slow")
        assert stalled.wait(30)
        flight.to(0, 1).survey.update_poses(flight.trajectory())
        assert not marking.done()
        release.set()


def test_the_final_map_is_the_same_whoever_read_it_meanwhile():
    watched, over = Flight(), threading.Event()

    def watch():
        while not over.wait(0.002):
            watched.survey.mini_map()

    with ThreadPoolExecutor(1) as reader:
        watching = reader.submit(watch)
        watched.ring()
        over.set()
        watching.result()
    assert np.array_equal(watched.close().coverage.usable, Flight().ring().close().coverage.usable)
