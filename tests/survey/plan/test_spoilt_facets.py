"""Pictures of which only a part is usable."""

from dataclasses import replace

import numpy as np
from pytest import approx

from bathyscope.frames import FrameSet
from bathyscope.survey.annotations import Annotations
from bathyscope.survey.depth_mesh import MESH_COLUMNS, MESH_ROWS
from bathyscope.survey.plan.raster import Window
from tests.survey.flights import Flight
from tests.survey.plan.test_chart import photograph

MIDDLE = np.zeros((MESH_ROWS - 1, MESH_COLUMNS - 1), bool)
MIDDLE[:, 6:10] = True  # half a metre wide


def spoil(flight, rows):
    views = [replace(v, spoilt_facets=MIDDLE) if n in rows else v for n, v in enumerate(flight.survey.views)]
    flight.survey.restore(views, Annotations(), flight.trajectory())
    return flight.survey.chart()


def test_a_spoilt_middle_is_seen_but_not_done_while_the_rest_is():
    flight = Flight().to(0, 3)
    chart = spoil(flight, range(100))
    assert [flight.cell(layer, 0, 1.5) for layer in ("usable", "gsd_m")] == [0, np.inf]
    assert flight.cell("seen", 0, 1.5) == flight.cell("usable", 0.6, 1.5) > 3
    assert chart.coverage.area_m2(chart.coverage.only_unusable) == approx(0.5 * 4.5, rel=0.12)
    assert [chart.photographs(flight.xy(east, 1.5))[0].usable for east in (0, 0.6)] == [False, True]


def test_a_turn_on_the_spot_mends_what_the_first_view_spoilt():
    flight = Flight().at(0, 0).at(0, 0, heading_deg=90)
    spoil(flight, [0])
    assert [flight.cell("usable", east, 0) for east in (0, 0.5)] == [1, 1]


def test_the_mosaic_takes_spoilt_ground_from_another_picture():
    flat = FrameSet.from_images(0, [np.full((240, 320), 128, np.uint8)])
    both = Flight().at(0, 1, frame=flat).at(0.7, 1, frame=photograph(0.7, 1))
    other = Flight().at(0, 1).at(0.7, 1, frame=photograph(0.7, 1))
    window = Window.around((*other.xy(-0.2, 0.5), *other.xy(0.2, 1.5)), 0.01)
    first, second = (chart.mosaic(window=window).pixels for chart in (spoil(both, [0]), other.survey.chart()))
    assert np.abs(first.astype(int) - second).max() <= 1


def test_cells_are_given_even_if_another_thread_clears_them_at_once():
    class Cleared(dict):
        def __setitem__(self, key, value):
            pass

    footprint = Flight().at(0, 0).survey.chart().footprints[0]
    assert replace(footprint, _cells=Cleared()).cells(0.1).seen.any()
