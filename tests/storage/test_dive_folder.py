import csv
import errno
import json
import pickle
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from evo.tools.file_interface import read_tum_trajectory_file
from pytest import approx

from bathyscope.frames import FrameSet
from bathyscope.odometry.results import State
from bathyscope.report import sheet
from bathyscope.runtime import finishing
from bathyscope.runtime.session import Session
from bathyscope.settings import Settings
from bathyscope.simulation import routes
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.storage.dive import open_dive
from bathyscope.storage.folder import FILES
from bathyscope.survey.plan import palette
from bathyscope_common.errors import InputError
from tests.doubles import TruthfulOdometry, truthful_estimates

DIVE = SimulatedDive(
    route=routes.line(3), rate_hz=3, size=(160, 120), start_ns=1_700_000_000_123_456_789, blackouts_s=((3, 4),)
)
SAMPLE = Path(__file__).parents[1] / "survey" / "dive_v1"


def session_in(out, overwrite=False, **options):
    return Session(DIVE.rig, Settings(views_wanted=2), out, overwrite, TruthfulOdometry(DIVE, **options))


def blank_frames():
    return [FrameSet(int(t_ns), (None, None)) for t_ns in DIVE.t_ns]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    with session_in(tmp_path_factory.mktemp("dives") / "plongée 1", drift=0.1) as session:
        session.run(DIVE.frames())
        session.survey.add_marker("=SUM(A1) é")
        session.survey.set_area([(-0.5, 0), (0.5, 0), (0.5, 2), (-0.5, 2)])
    return session


def test_the_folder_holds_everything_and_no_scraps(finished):
    assert {path.name for path in finished.out.iterdir()} == set(FILES) - {"inputs.json"}
    summary = json.loads((finished.out / "summary.json").read_text())
    assert summary == finished.finish()
    assert (summary["frames"], summary["posed"], summary["segments"]) == (len(DIVE), len(DIVE) - 3, 1)
    assert (summary["metric"], summary["ending"], summary["path_m"]) == (True, "complete", approx(3, abs=0.15))


def test_the_trajectory_is_final_and_the_log_is_as_it_was_live(finished):
    path, dive = read_tum_trajectory_file(finished.out / "trajectory.tum"), open_dive(finished.out)
    assert np.array(path.poses_se3) == approx(DIVE.world_from_camera[dive.trajectory.index], abs=1e-6)
    assert (finished.out / "trajectory.tum").read_text().startswith("1700000000.123456789 ")
    assert dive.frames[-1].world_from_camera[0, 3] - DIVE.world_from_camera[-1, 0, 3] == approx(0.3, abs=0.02)
    assert dive.frames[-1].covariance == approx(np.diag([1e-7] * 3 + [1e-6] * 3) * len(DIVE))


def test_it_opens_again_as_the_same_map(finished):
    dive = open_dive(finished.out)
    then, now = finished.survey.chart(), dive.survey.chart()
    assert np.array_equal(then.coverage.usable, now.coverage.usable)
    assert np.array_equal(then.mosaic().pixels, now.mosaic().pixels)
    assert ([marker.name for marker in now.markers], now.share_done) == (["=SUM(A1) é"], then.share_done)
    assert np.array_equal(dive.cloud.pixel, finished.odometry.cloud().pixel)
    assert (dive.settings.views_wanted, dive.finished) == (2, True)
    (lost,) = dive.interruptions()
    assert (lost.first, lost.last, lost.duration_s, lost.state) == (9, 11, approx(1), State.LOST)
    assert dive.survey.situation(lost.t_ns).record.reason == "too few matches"


def test_the_pictures_show_the_map(finished):
    coverage, mosaic = (cv2.imread(str(finished.out / name)) for name in ("coverage.png", "mosaic.png"))
    for colour in palette.legend(2)[1][1], palette.legend(2)[2][1], palette.TRACK, palette.AREA:
        assert (coverage[92:-64] == palette.bgr(colour)).all(-1).sum() > 300
    lit_m2 = (mosaic[92:-64].max(-1) > 80).sum() * finished.survey.chart().pixel_m ** 2
    assert lit_m2 == approx(finished.finish()["covered_m2"], rel=0.2)


def test_two_runs_give_the_same_files(tmp_path):
    for name in "ab":
        with session_in(tmp_path / name) as session:
            session.run(DIVE.frames())
    first, second = contents(tmp_path / "a"), contents(tmp_path / "b")
    assert [name for name in first if first[name] != second[name] and name != "report.html"] == []


def test_without_scale_no_picture_or_table_says_metres(tmp_path, monkeypatch):
    written = []
    monkeypatch.setattr(sheet.cv2, "putText", lambda picture, text, *rest: written.append(text))
    with session_in(tmp_path, metric=False) as session:
        session.run(blank_frames())
    words = set(" ".join(written).split())
    assert words & {"unit", "units"}
    assert not words & {"m", "mm", "m²"}
    assert (session.finish()["metric"], session.finish()["unit"]) == (False, "unscaled")
    assert {row["unit"] for row in csv.DictReader((tmp_path / "frames.csv").read_text().splitlines())} == {"unscaled"}


def test_a_scale_found_at_the_end_reaches_the_map_and_the_log(tmp_path, finished):
    with session_in(tmp_path, metric=False) as session:
        session.run(blank_frames())
        summary = session.finish(lambda odometry: odometry.rescale(DIVE.altitude_m))
    assert (summary["metric"], summary["covered_m2"]) == (True, approx(finished.finish()["covered_m2"], rel=0.02))
    assert open_dive(tmp_path).frames[5].range_m == approx(open_dive(finished.out).frames[5].range_m, rel=1e-4)


def test_text_stays_text_and_pictures_inside_move_with_the_folder(tmp_path):
    frame, faults = DIVE.frame(0), ('=cmd, "x"\nmore', "'quoted")
    names = str(tmp_path / "a" / "recording" / "0.jpg"), "/elsewhere/\udce9.jpg"
    pictures = tuple(replace(picture, name=name) for picture, name in zip(frame.pictures, names, strict=True))
    with session_in(tmp_path / "a") as session:
        session.step(FrameSet(frame.t_ns, pictures, faults))
    dive = open_dive((tmp_path / "a").rename(tmp_path / "b"))
    assert (dive.frames[0].pictures, dive.frames[0].faults) == ((str(tmp_path / "b/recording/0.jpg"), names[1]), faults)
    assert dive.survey.chart().footprints[0].view.name == dive.frames[0].pictures[0]
    assert b"\"'=cmd" in (tmp_path / "b" / "frames.csv").read_bytes()


def test_a_dive_with_nothing_located_is_still_whole(tmp_path):
    murk = replace(DIVE, blackouts_s=((0, 99),))
    with Session(murk.rig, Settings(), tmp_path, odometry=TruthfulOdometry(murk)) as session:
        session.run(blank_frames())
    assert (open_dive(tmp_path).summary["posed"], open_dive(tmp_path).survey.chart().covered_m2) == (0, 0)


def test_a_dive_is_replaced_only_when_asked_and_only_its_own_files(finished, tmp_path):
    out = shutil.copytree(finished.out, tmp_path / "dive")
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    with pytest.raises(InputError, match="--overwrite"):
        session_in(out)
    assert contents(out) == before
    with session_in(out, overwrite=True) as session:
        session.run(blank_frames()[:4])
    assert set(contents(out)) == set(before) - {"marks.json"}
    assert open_dive(out).summary["frames"] == 4


@pytest.mark.parametrize("name", ["recording/left/0.jpg", "originals/left/0.jpg", "calibration.yaml"])
def test_what_cannot_be_made_again_is_never_overwritten(tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="choose another --out"):
        session_in(tmp_path, overwrite=True)
    assert (tmp_path / name).read_text() == "mine"


def test_a_refused_calibration_leaves_things_as_they_were(finished, tmp_path):
    def refuse(frame):
        raise InputError("the pictures contradict the calibration")

    old = shutil.copytree(finished.out, tmp_path / "old")
    for out in tmp_path / "new" / "dive", old:
        with pytest.raises(InputError, match="contradict"), session_in(out, overwrite=True) as session:
            session.run(blank_frames()[:2])
            session.odometry.step = refuse
            session.run(blank_frames()[2:])
    assert (list(tmp_path.iterdir()), contents(old)) == ([old], contents(finished.out))


def test_footage_that_breaks_off_keeps_what_came_before(tmp_path):
    def frames():
        yield from blank_frames()[:7]
        raise InputError("the video ends in the middle of a frame")

    with pytest.raises(InputError, match="middle"), session_in(tmp_path) as session:
        session.run(frames())
    assert (open_dive(tmp_path).summary["posed"], open_dive(tmp_path).summary["ending"]) == (7, "stopped")


def test_after_kill_9_it_opens_with_every_frame(tmp_path):
    script = """
import os, pickle, sys
from bathyscope.runtime.session import Session
from bathyscope.survey.trajectory import NO_TRAJECTORY
rig, settings, out, estimates, frames = pickle.load(sys.stdin.buffer)
class Replay:
    step = lambda self, frame: estimates.pop(0)
    trajectory = lambda self: NO_TRAJECTORY
session = Session(rig, settings, out, odometry=Replay())
for frame in frames:
    session.step(frame)
session.survey.add_marker("anchor")
os.kill(os.getpid(), 9)
"""
    given = pickle.dumps((DIVE.rig, Settings(), tmp_path, truthful_estimates(DIVE), [*map(DIVE.frame, range(8))]))
    assert subprocess.run([sys.executable, "-c", script], input=given).returncode == -signal.SIGKILL
    dive = open_dive(tmp_path)
    assert (dive.finished, dive.summary["posed"], len(dive.cloud.points)) == (False, 8, 0)
    assert dive.trajectory.world_from_camera == approx(DIVE.world_from_camera[:8], abs=1e-6)
    assert (dive.summary["covered_m2"] > 4, dive.summary["markers"][0]["name"]) == (True, "anchor")
    assert dive.survey.chart().mosaic().pixels.any()

    for name in "frames.csv", "views.bin":  # and after a power cut, with all but the torn record
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-20] + bytes(100))
    torn = open_dive(tmp_path)
    assert (len(torn.frames), len(torn.survey.chart().footprints)) == (7, len(dive.survey.chart().footprints) - 1)


@pytest.mark.causes_failures
def test_a_disk_that_is_full_for_a_while_stops_nothing_and_loses_nothing(tmp_path, caplog):
    class Full:
        def write(self, content):
            raise OSError(errno.ENOSPC, "No space left on device")

    with session_in(tmp_path) as session:
        log = session._writer._log
        log._file, file = Full(), log._file
        session.run(blank_frames()[:5])
        log._file = file
        session.run(blank_frames()[5:])
    assert caplog.text.count("No space left") == 1
    assert len(open_dive(tmp_path).frames) == len(DIVE)


@pytest.mark.causes_failures
def test_a_disk_that_is_full_at_the_end_is_named_and_the_dive_still_opens(tmp_path, monkeypatch):
    def full(chart):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(finishing, "mosaic_png", full)
    with pytest.raises(InputError, match="No space left"), session_in(tmp_path) as session:
        session.run(blank_frames())
        session.finish()
    assert (open_dive(tmp_path).finished, open_dive(tmp_path).summary["posed"]) == (False, len(DIVE) - 3)


@pytest.mark.parametrize("out", ["file", "file/dive", "x" * 300])
def test_a_place_that_cannot_hold_a_dive_is_refused(tmp_path, out):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="--out"):
        session_in(tmp_path / out)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("dive.json", '{"format_version": 2}', "newer Bathyscope"),
        ("summary.json", "{", "summary.json is damaged"),
        ("summary.json", '{"format_version": 1}', "summary.json is damaged"),
        ("settings.json", '{"format_version": 1}', "settings.json is damaged"),
        ("marks.json", '{"format_version": 1, "pins": 3}', "marks.json is damaged"),
        (
            "marks.json",
            '{"format_version": 1, "pins": [], "area": [{"index": 0, "point": [0, 0, NaN]}], "next_id": 1}',
            "marks.json is damaged",
        ),
        ("poses.npz", "", "poses.npz is damaged"),
        ("frames.csv", "index;t_ns\n0;1,7E+18\n", "line 2, perhaps by saving it from a spreadsheet"),
        ("frames.csv", "", "rows are missing"),
    ],
)
def test_a_damaged_or_newer_dive_is_refused_by_name(finished, tmp_path, name, content, message):
    out = shutil.copytree(finished.out, tmp_path / "dive")
    (out / name).write_text(content)
    with pytest.raises(InputError, match=message):
        open_dive(out)


def test_the_first_format_goes_on_opening():
    dive = open_dive(SAMPLE)
    chart = dive.survey.chart()
    assert (len(dive.frames), dive.trajectory.index.tolist(), chart.markers[0].name) == (4, [0, 1, 3], "anchor")
    assert chart.covered_m2 == approx(dive.summary["covered_m2"], rel=0.03)
    assert chart.mosaic().pixels.any()
    assert len(dive.cloud.points) > 0


def test_the_first_format_with_its_later_additions_goes_on_opening():
    """Two pieces, a marker on each, spoilt regions, frames that were passed over, and a failure."""
    dive = open_dive(SAMPLE.with_name("dive_v1_extended"))
    chart, views = dive.survey.chart(), dive.survey.views
    assert dive.finished and [failure.part for failure in dive.failures] == ["listener"]
    assert (dive.trajectory.segment.tolist(), dive.trajectory.metric_segments) == ([0, 0, 0, 1, 1], (True, True))
    assert [row.passed_over for row in dive.frames] == [0, 2, 2, 2, 2]
    assert [row.usable_share for row in dive.frames] == [1, 0.75, 1, 1, 1]
    assert [(marker.name, marker.segment) for marker in chart.markers] == [("anchor", 0), ("bow", 1)]
    assert {(view.between.earlier, view.index) for view in views if view.between} == {(0, 1), (1, 2), (3, 4)}
    spoilt = [view for view in views if view.spoilt_facets is not None]
    assert {(view.fault.key, view.spoilt_facets.mean()) for view in spoilt} == {("too_bright", 0.25)}
    assert {view.between is None for view in spoilt} == {True, False}
    for piece, stored in zip((chart, *chart.pieces), dive.summary["pieces"], strict=True):
        assert (piece.seen_m2, piece.done_m2) == approx((stored["seen"], stored["done"]), rel=0.03)
        assert piece.done_m2 > 0 and piece.mosaic().pixels.any()
    assert len(dive.cloud.points) > 0
