"""Dives that break into pieces, from their pictures to their folders."""

import json
from dataclasses import replace

import pytest
from pytest import approx

from bathyscope.exports import export_dive
from bathyscope.frames import FrameSet
from bathyscope.geometry.poses import invert, transform
from bathyscope.runtime.session import Session
from bathyscope.settings import Settings
from bathyscope.simulation import routes
from bathyscope.storage.dive import open_dive
from bathyscope_common.guidance import Instruction
from tests.odometry.flying import small

LINE = small(route=routes.line(4.5), ground="reef", size=(320, 240))
DECK = small(seed=5, route=routes.line(1.0), ground="reef", size=(320, 240), start_ns=-(10**10))


def dive_through(frames, out, markers=(), overwrite=False):
    """Gives the stored dive, and what the diver was told at each frame. `markers` are frames to drop one at."""
    told = []
    with Session(LINE.rig, Settings(), out, overwrite) as session:
        for index, frame in enumerate(frames):
            session.step(frame)
            told.append(session.survey.guidance().instruction)
            if index in markers:
                session.survey.add_marker(f"at {index}")
        live_m2 = session.survey.chart().done_m2
    dive = open_dive(out)
    assert [live_m2, dive.survey.chart().done_m2] == approx([dive.summary["done_m2"]] * 2, rel=0.05)
    return dive, told


@pytest.fixture(scope="module")
def frames():
    return list(LINE.frames())


@pytest.fixture(scope="module")
def plain(frames, tmp_path_factory):
    return dive_through(frames, tmp_path_factory.mktemp("plain"), markers=[3])[0]


def silted(frames, first, end):
    """With no pictures for a while, and then ground that the earlier ones did not show."""
    return [FrameSet(each.t_ns, (None, None)) if first <= n < end else each for n, each in enumerate(frames)]


@pytest.mark.parametrize("recording", [False, True])
def test_a_start_on_deck_costs_the_dive_nothing(frames, plain, tmp_path, recording):
    deck = [replace(frame, kept=recording) for frame in list(replace(DECK, seconds=1.0).frames())[:3]]
    dive, told = dive_through(deck + frames, tmp_path, markers=[2, 6])
    assert dive.summary["done_m2"] == approx(plain.summary["done_m2"], rel=0.03)
    assert Instruction.RETURN not in told
    on_deck, on_site = dive.survey.chart().markers
    assert (on_deck.note, on_site.note) == ("piece 1" if recording else "on no map", "")
    assert on_site.xy == approx(plain.survey.chart().markers[0].xy, abs=0.05)
    assert (tmp_path / "piece-1-mosaic.png").exists() == recording


def test_after_early_silt_the_longer_piece_is_the_main_map_and_the_first_keeps_its_own(frames, tmp_path):
    dive, told = dive_through(silted(frames, 7, 20), tmp_path, markers=[3])
    main, first = dive.summary["pieces"]
    assert (dive.summary["done_m2"], first["posed"]) == (main["done"], 7)
    assert main["done"] > first["done"] > 1
    assert told[-1] is Instruction.CARRY_ON
    piece = dive.survey.chart().piece(1)
    in_camera = transform(invert(dive.trajectory.world_from_camera[3]), piece.plane.in_world(piece.markers[0].xy))
    assert in_camera[:2] == approx([0, 0], abs=0.15)
    report = (tmp_path / "report.html").read_text()
    assert ("Piece 1: not joined" in report, "at 3 (piece 1)" in report, report.count("<img")) == (True, True, 4)

    dive_through(frames[:2], tmp_path, overwrite=True)
    assert not list(tmp_path.glob("piece-*"))


def test_a_piece_begun_with_one_camera_is_never_given_in_metres(frames, tmp_path):
    one_eyed = [replace(each, pictures=(each.pictures[0], None)) for each in frames[24:]]
    dive, _ = dive_through(silted(frames[:24], 11, 24) + one_eyed, tmp_path / "dive")
    summary = json.loads((dive.path / "summary.json").read_text())
    assert [piece["unit"] for piece in summary["pieces"]] == ["m", "unscaled"]
    assert (summary["covered_m2"], summary["path_m"]) == (summary["pieces"][0]["seen"], summary["pieces"][0]["path"])
    assert [dive.frames[row].metric for row in (5, -1)] == [True, False]
    for segment, says_so in enumerate([False, True]):
        export_dive(dive.path, "tum", tmp_path / f"{segment}.tum", segment=segment)
        assert (tmp_path / f"{segment}.tum").read_text().startswith("# no scale") == says_so
