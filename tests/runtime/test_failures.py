"""Each part of a dive is made to fail. It is told once, the rest goes on, and the dive is written."""

import errno
import json
import re
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from bathyscope.cli.printing import print_summary
from bathyscope.console import server
from bathyscope.console.server import Console, kept_up
from bathyscope.exports import export_dive
from bathyscope.failures import SURVEY, FailureLog
from bathyscope.frontend.frame import PreparedFrame
from bathyscope.odometry.odometry import Odometry
from bathyscope.runtime import advice, finishing
from bathyscope.runtime.replay import ReplayRequest, replay
from bathyscope.runtime.session import Session
from bathyscope.settings import Settings
from bathyscope.storage.dive import open_dive
from bathyscope.storage.folder import FILES, DiveFolder
from bathyscope.survey.plan.builder import ChartBuilder
from bathyscope.survey.survey import Survey
from bathyscope.tracking.tracker import Tracker
from bathyscope_common.errors import InputError
from bathyscope_common.workers import Workers
from tests.console.support import FakeRig, call, eventually
from tests.doubles import TruthfulOdometry
from tests.runtime.faults import DIVE, broken, frames, new_session, summary_of

pytestmark = pytest.mark.causes_failures

RESULTS = set(FILES) - {"inputs.json", "marks.json"}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """The summary of the dive when nothing fails."""
    with new_session(tmp_path_factory.mktemp("sound")) as session:
        session.run(frames())
    assert (session.finish()["failures"], session.finish()["coverage_complete"]) == ([], True)
    return session.finish()


def told_once(folder, caplog, part):
    """Checks the terminal, the folder and the report, and returns the summary."""
    summary, (stored,) = summary_of(folder), json.loads((folder / "failures.json").read_text())["failures"]
    assert [failure["part"] for failure in summary["failures"]] == [part]
    assert caplog.text.count("broken <on purpose>") == 1 and "Traceback" not in caplog.text
    assert "in broken" in stored["traceback"]
    assert (folder / "report.html").read_text().count("broken &lt;on purpose&gt;") == 1
    assert (open_dive(folder).finished, summary["frames"]) == (True, len(DIVE))
    return summary


def answer(folder):
    return re.search(r"Is the site covered\? ?<strong>(.*?)<", (folder / "report.html").read_text())[1]


def missing(folder):
    return RESULTS - {path.name for path in folder.iterdir() if path.is_file()}


def test_a_failed_survey_is_tried_again_and_vouches_for_nothing(tmp_path, caplog, capsys, monkeypatch, sound):
    with new_session(tmp_path) as session:
        session.run(frames()[:3])
        with monkeypatch.context() as patch:
            patch.setattr(Survey, "add", broken)
            session.run(frames()[3:12])
        session.run(frames()[12:])
    summary = told_once(tmp_path, caplog, "survey")
    assert (summary["failures"][0]["frame"], summary["failures"][0]["count"]) == (3, 9)
    assert (summary["posed"], summary["coverage_complete"], answer(tmp_path)) == (len(DIVE), False, "Unknown")
    assert 0 < summary["done_m2"] < sound["done_m2"] and not missing(tmp_path)
    assert open_dive(tmp_path).frames[5].world_from_camera == approx(DIVE.world_from_camera[5], abs=1e-6)
    print_summary(summary, tmp_path)
    assert "may be short or wrong" in capsys.readouterr().out


def test_a_survey_that_cannot_be_closed_is_made_again_on_the_final_poses(tmp_path, caplog, monkeypatch, sound):
    monkeypatch.setattr(Survey, "close", broken)
    with new_session(tmp_path, drift=0.3) as session:
        session.run(frames())
        session.survey.add_marker("bow")
    summary = told_once(tmp_path, caplog, "survey")
    assert (summary["covered_m2"], summary["markers"][0]["name"]) == (approx(sound["covered_m2"], rel=0.04), "bow")


def test_with_no_coverage_map_the_track_is_written_and_no_ground_is_claimed(tmp_path, caplog, monkeypatch, sound):
    monkeypatch.setattr(ChartBuilder, "build", broken)
    with new_session(tmp_path) as session:
        session.run(frames())
    summary = told_once(tmp_path, caplog, "final coverage map")
    assert (summary["covered_m2"], summary["coverage_complete"], answer(tmp_path)) == (0, False, "Unknown")
    assert (summary.keys(), summary["path_m"]) == (sound.keys(), approx(sound["path_m"], rel=1e-4))
    assert missing(tmp_path) == {"coverage.png", "mosaic.png"}


def test_a_failed_listener_costs_no_other_its_frame(tmp_path, caplog, sound):
    heard = []
    with new_session(tmp_path) as session:
        session.listeners += [broken, lambda frame, estimate: heard.append(estimate.index)]
        session.run(frames())
    assert told_once(tmp_path, caplog, "listener") | {"failures": []} == sound
    assert (heard, answer(tmp_path)) == (list(range(len(DIVE))), "Your call")


def test_a_progress_display_that_cannot_start_does_not_stop_a_run(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("bathyscope.odometry.odometry.Odometry", lambda rig, settings: TruthfulOdometry(DIVE))
    replay(ReplayRequest([DIVE.write(tmp_path / "footage")], tmp_path / "dive"), broken)
    told_once(tmp_path / "dive", caplog, "progress display")


@pytest.mark.parametrize(
    ("name", "maker"),
    [("mosaic.png", "mosaic_png"), ("coverage.png", "coverage_png"), ("trajectory.tum", "tum_text")],
)
def test_one_file_that_fails_costs_no_other(tmp_path, caplog, monkeypatch, sound, name, maker):
    monkeypatch.setattr(finishing, maker, broken)
    with new_session(tmp_path) as session:
        session.run(frames())
    assert told_once(tmp_path, caplog, f"file {name}") | {"failures": []} == sound
    assert missing(tmp_path) == {name}


def test_a_report_that_fails_gives_way_to_one_that_says_so(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(finishing, "write_report", broken)
    with new_session(tmp_path) as session:
        session.run(frames())
    told_once(tmp_path, caplog, "file report.html")
    assert (answer(tmp_path), missing(tmp_path)) == ("Unknown", set())


def test_without_its_landmarks_a_dive_still_exports(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(TruthfulOdometry, "cloud", broken)
    with new_session(tmp_path / "dive") as session:
        session.run(frames())
    told_once(session.out, caplog, "file cloud.npz")
    assert missing(session.out) == {"cloud.npz", "points.ply"}
    export_dive(session.out, "geotiff", tmp_path / "maps")


def test_a_final_adjustment_that_fails_halfway_leaves_the_map_as_it_was(tmp_path, caplog):
    class Diverging(TruthfulOdometry):
        def finish(self):
            self.drift = 5.0
            broken()

    with new_session(tmp_path, Diverging) as session:
        session.run(frames())
    told_once(tmp_path, caplog, "final adjustment")
    dive = open_dive(tmp_path)
    assert dive.trajectory.world_from_camera == approx(DIVE.world_from_camera, abs=1e-6)
    session.odometry.drift = 0.0
    assert np.array_equal(dive.cloud.points, session.odometry.cloud().points)


def test_an_odometry_that_gives_no_trajectory_leaves_the_logged_one(tmp_path, monkeypatch):
    with new_session(tmp_path) as session:
        session.run(frames()[:7])
        monkeypatch.setattr(TruthfulOdometry, "trajectory", broken)
        session.run(frames()[7:])
    dive = open_dive(tmp_path)
    assert (dive.finished, dive.summary["coverage_complete"]) == (True, False)
    assert dive.trajectory.world_from_camera == approx(DIVE.world_from_camera, abs=1e-6)


@pytest.mark.parametrize(("owner", "method"), [(Tracker, "learn_what_is_usual"), (PreparedFrame, "__init__")])
def test_the_real_odometry_fails_for_two_frames_and_goes_on(tmp_path, caplog, monkeypatch, owner, method):
    dive = replace(DIVE, size=(320, 240))
    pictures = list(dive.frames())
    with Session(dive.rig, Settings(), tmp_path, odometry=Odometry(dive.rig)) as session:
        session.run(pictures[:8])
        with monkeypatch.context() as patch:
            patch.setattr(owner, method, broken)
            session.run(pictures[8:10])
            assert session.outage.part == "odometry"
        session.run(pictures[10:])
    summary, opened = told_once(tmp_path, caplog, "odometry"), open_dive(tmp_path)
    assert [row.index for row in opened.frames if row.reason == "the odometry failed"] == [8, 9]
    assert (summary["posed"], summary["segments"], answer(tmp_path)) == (len(dive) - 2, 1, "Unknown")
    true = dive.world_from_camera[opened.trajectory.index]
    assert opened.trajectory.world_from_camera[:, :3, 3] == approx(true[:, :3, 3], abs=0.05)


def test_an_error_that_nothing_contains_still_leaves_a_finished_dive(tmp_path, caplog):
    with pytest.raises(ZeroDivisionError), new_session(tmp_path) as session:
        session.run(frames())
        broken()
    assert told_once(tmp_path, caplog, "session")["ending"] == "stopped"


def test_a_disk_that_fills_and_is_cleared_gets_the_marks_that_it_refused(tmp_path, caplog, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    with new_session(tmp_path) as session, Console(session, FakeRig()) as console, monkeypatch.context() as patch:
        patch.setattr(DiveFolder, "write", full)
        session.run(frames())
        session.survey.add_marker("bow")
        assert call(console.url, "/api/now").json["alarm"]["words"] == "Failed: dive folder"
    assert caplog.text.count("No space left") == 1
    assert [marker.name for marker in open_dive(tmp_path).survey.chart().markers] == ["bow"]


def test_the_console_gives_no_old_guidance_or_verdict_while_the_survey_fails(tmp_path, monkeypatch):
    def shown():
        now = call(console.url, "/api/now").json
        log = [line["words"] for line in now["log"] if "failed" in line["words"]]
        verdict = call(console.url, "/api/chart").json["verdict"]["answer"]
        return bool(now["guidance"]), now["alarm"] and now["alarm"]["words"], verdict, len(log)

    with new_session(tmp_path) as session, Console(session, FakeRig()) as console:
        session.run(frames()[:12])
        session.survey.set_area([(-0.2, 0.2), (0.2, 0.2), (0, 0.6)])
        eventually(lambda: session.step(frames()[12]) and shown() == (True, None, "yes", 0))
        for lines, (owner, method, part) in enumerate([(Survey, "add", "survey"), (Survey, "guidance", "live map")], 1):
            with monkeypatch.context() as patch:
                patch.setattr(owner, method, broken)
                failing = False, f"Failed: {part}", "unknown", lines
                eventually(lambda wanted=failing: session.step(frames()[13]) and shown() == wanted)
            eventually(lambda count=lines: session.step(frames()[14]) and shown() == (True, None, "yes", count))
    with Console(open_dive(tmp_path)) as console:
        assert shown()[3] == 2


def test_a_route_that_fails_is_told_once(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("bathyscope.console.pictures.Pictures.jpeg", broken)
    with new_session(tmp_path) as session, Console(session) as console:
        session.run(frames())
        assert [call(console.url, f"/api/pictures/{n}/0").status for n in range(3)] == [500] * 3
        assert "the console failed" in call(console.url, "/api/now").json["log"][0]["words"]
    told_once(tmp_path, caplog, "console")


def test_a_console_that_fails_to_start_is_started_later(tmp_path, caplog, capsys, monkeypatch):
    monkeypatch.setattr(server, "_RETRY_S", 0.01)
    routes = server.Routes
    monkeypatch.setattr(server, "Routes", broken)
    with new_session(tmp_path) as session, kept_up(console := Console(session), session.failures, False) as announce:
        announce()
        session.run(frames())
        assert capsys.readouterr().out == ""
        monkeypatch.setattr(server, "Routes", routes)
        eventually(lambda: "Console:" in capsys.readouterr().out)
        assert call(console.url, "/api/chart").json["track"]
    told_once(tmp_path, caplog, "console")


def test_a_port_that_is_taken_is_still_the_users_mistake(tmp_path):
    with new_session(tmp_path) as session, Console(session) as first:
        second = Console(session, port=int(first.url.strip("/").rpartition(":")[2]))
        with pytest.raises(InputError, match="--port"), kept_up(second, session.failures, False):
            pass


def test_the_diver_gets_guidance_again_after_a_failure_and_none_during_one(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(advice, "OPTIONS", advice.OPTIONS._replace(period_s=0.005))
    sent, turns = [], []
    link = SimpleNamespace(orders=lambda: turns.append(0) or [], now_ns=lambda: 0, advise=sent.append)

    def after_three_turns():
        begun = len(turns)
        eventually(lambda: len(turns) > begun + 3)
        return len(sent)

    with new_session(tmp_path) as session:
        session.run(frames())
        with monkeypatch.context() as patch, advice.advising(session, link):
            patch.setattr(Survey, "mini_map", broken)
            assert after_three_turns() == after_three_turns()
            patch.undo()
            assert after_three_turns() < after_three_turns()
            assert caplog.text.count("the diver's guidance failed") == 1
            with session.failures.guard(SURVEY):
                broken()
            assert after_three_turns() == after_three_turns()


def test_a_thread_that_is_allowed_to_fail_is_begun_again():
    failures, attempts, done = FailureLog(), iter([broken, broken]), threading.Event()
    workers = Workers(lambda error: failures.report(SURVEY, error))
    workers.start("flaky", lambda: next(attempts, done.set)())
    assert done.wait(30)
    workers.stop()
    assert [failure.count for failure in failures.all()] == [2]
