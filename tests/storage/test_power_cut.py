"""A dive that is under way loses its power, and each of its files is found in each state that this can leave."""

import csv
import os
import shutil
import threading
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from bathyscope.exports import export_dive
from bathyscope.geometry.poses import pose_from_twist
from bathyscope.runtime.replay import ReplayRequest, replay
from bathyscope.sources import open_footage
from bathyscope.storage import writer
from bathyscope.storage.dive import open_dive
from bathyscope.survey.survey import Survey
from tests.console.support import eventually
from tests.doubles import TruthfulOdometry
from tests.runtime.faults import DIVE, frames, new_session

DAMAGE = {
    "missing": lambda content: None,
    "empty": lambda content: b"",
    "short": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    "zero tail": lambda content: content[: len(content) // 2].ljust(len(content), b"\0"),
    "hole": lambda content: content[: len(content) // 2] + bytes(8) + content[len(content) // 2 + 8 :],
}
FILES = (
    *("dive.json", "calibration.yaml", "settings.json", "inputs.json", ".spare-calibration.yaml"),
    *("frames.csv", "views.bin", "poses.npz", "marks.json"),
)


def spoil(path, damage):
    content = DAMAGE[damage](path.read_bytes())
    path.unlink()
    if content is not None:
        path.write_bytes(content)


def as_it_stands(session, copy):
    """A copy of the folder, with all that a sync would have put in it."""
    session._writer.sync()
    return shutil.copytree(session.out, copy, ignore=shutil.ignore_patterns("*.partial"))


@pytest.fixture(scope="module")
def under_way(tmp_path_factory):
    place = tmp_path_factory.mktemp("power")
    with new_session(place / "dive") as session:
        session.note_inputs({"inputs": [str(DIVE.write(place / "footage"))]})
        session.run(frames())
        session.survey.add_marker("bow")
        session._writer.checkpoint(session.odometry.trajectory(), urgent=False)
        return as_it_stands(session, place / "under way")


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", FILES)
def test_it_opens_exports_and_can_be_run_again_whichever_file_is_spoilt(under_way, tmp_path, name, damage):
    folder = shutil.copytree(under_way, tmp_path / "dive")
    spoil(folder / name, damage)
    dive = open_dive(folder)
    assert (dive.finished, dive.summary["segments"], len(dive.frames)) == (False, 1, len(DIVE))
    assert dive.trajectory.world_from_camera == approx(DIVE.world_from_camera, abs=1e-6)
    assert name == "views.bin" or dive.summary["covered_m2"] == approx(open_dive(under_way).summary["covered_m2"])
    assert len(dive.summary["markers"]) == (name != "marks.json")
    export_dive(folder, "tum", tmp_path / "track.tum")
    source, rig = open_footage([folder])
    assert (source.count, len(rig.cameras)) == (len(DIVE), 2)


@pytest.mark.parametrize("damage", ["empty", "short"])
def test_with_every_file_spoilt_it_opens_and_a_run_makes_it_whole(under_way, tmp_path, monkeypatch, damage):
    folder = shutil.copytree(under_way, tmp_path / "dive")
    for name in FILES:
        if not name.startswith("."):
            spoil(folder / name, damage)
    assert open_dive(folder).summary["posed"] < len(DIVE)
    monkeypatch.setattr("bathyscope.odometry.odometry.Odometry", lambda rig, settings: TruthfulOdometry(DIVE))
    quiet = lambda count: nullcontext(lambda frame, estimate: None)  # noqa: E731
    assert replay(ReplayRequest([folder], tmp_path / "again"), quiet)["posed"] == len(DIVE)


def test_the_first_format_opens_with_an_empty_checkpoint_and_no_summary(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "survey" / "dive_v1", tmp_path / "dive")
    for name in "summary.json", "poses.npz", "dive.json":
        spoil(folder / name, "empty")
    dive = open_dive(folder)
    assert (dive.trajectory.index.tolist(), dive.summary["segments"], dive.finished) == ([0, 1, 3], 1, False)


class Moving(TruthfulOdometry):
    """At the fourth frame the world's origin moves far away. Both before and after, all is called segment 0."""

    NEW_FROM_OLD = pose_from_twist(np.array([0, 0, 1.0, 9.0, 0, 0]))

    def step(self, frame):
        self.revision = int(self.steps >= 3)
        return replace(super().step(frame), revision=self.revision)

    def _pose(self, number):
        return (self.NEW_FROM_OLD if self.revision else np.eye(4)) @ super()._pose(number)


def test_poses_of_two_worlds_are_never_shown_as_one_map(tmp_path):
    with new_session(tmp_path / "dive", Moving) as session:
        session.run(frames()[:3])
        before = as_it_stands(session, tmp_path / "before")
        session.run(frames()[3:])
        folder = as_it_stands(session, tmp_path / "after")
    with (folder / "frames.csv").open() as log:
        assert [row["revision"] for row in csv.DictReader(log)][2:4] == ["0", "1"]
    assert open_dive(folder).trajectory.world_from_camera == approx(
        Moving.NEW_FROM_OLD @ DIVE.world_from_camera, abs=1e-6
    )
    assert open_dive(folder).summary["segments"] == 1
    for checkpoint in (before / "poses.npz").read_bytes(), b"":  # an old one, and none
        (folder / "poses.npz").write_bytes(checkpoint)
        dive = open_dive(folder)
        assert dive.trajectory.segment.tolist() == [1] * 3 + [0] * (len(DIVE) - 3)
        assert (dive.summary["segments"], dive.summary["path_m"] < 2.1) == (2, True)


def test_the_survey_has_the_new_poses_before_the_first_estimate_in_them(tmp_path, monkeypatch):
    calls = []
    with new_session(tmp_path, Moving) as session, monkeypatch.context() as patch:
        add = Survey.add
        patch.setattr(Survey, "update_poses", lambda survey, poses: calls.append(f"revision {poses.revision}"))
        patch.setattr(Survey, "add", lambda survey, frame, each: calls.append(each.index) or add(survey, frame, each))
        session.run(frames()[:5])
    assert calls == ["revision 0", 0, 1, 2, "revision 1", 3, 4]


def test_all_is_synced_as_the_dive_goes_and_never_by_the_stepping_thread(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync

    def noting(descriptor):
        synced.append((os.fstat(descriptor).st_ino, threading.current_thread().name))
        fsync(descriptor)

    def are_synced(*names):
        paths = [tmp_path / name for name in names]
        return all(path.exists() and path.stat().st_ino in dict(synced) for path in paths)

    monkeypatch.setattr(os, "fsync", noting)
    monkeypatch.setattr(writer, "OPTIONS", writer.OPTIONS._replace(sync_period_s=0.01))
    with new_session(tmp_path) as session:
        assert are_synced("dive.json", "calibration.yaml", "settings.json", ".")
        synced.clear()
        session.run(frames())
        eventually(lambda: are_synced("frames.csv", "views.bin", "poses.npz", "."))
        assert {thread for _, thread in synced} == {"sync"}
        session.survey.add_marker("bow")
        assert are_synced("marks.json")
