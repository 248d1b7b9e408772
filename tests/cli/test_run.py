"""`bathyscope run`. The odometry is the truthful double, except in the last test."""

import json
import os
import pty
import signal
import sys
import threading
from dataclasses import replace

import pytest
from pytest import approx

from bathyscope.cli import main
from bathyscope.simulation import routes
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.score import covered_m2
from bathyscope.storage.dive import open_dive
from tests.doubles import TruthfulOdometry

DIVE = SimulatedDive(
    start_ns=1_700_000_000 * 10**9,
    route=routes.line(3),
    speed_m_s=0.15,
    rate_hz=1.5,
    size=(320, 240),
    heave_m=0.8,
    ground="reef",
)


@pytest.fixture(scope="module")
def footage(tmp_path_factory):
    return DIVE.write(tmp_path_factory.mktemp("footage"))


@pytest.fixture
def run(monkeypatch, tmp_path):
    def run(*arguments, out="dive", odometry=TruthfulOdometry):
        with monkeypatch.context() as patch:
            if odometry:
                made = lambda rig, settings: odometry(DIVE, metric=len(rig.cameras) > 1)  # noqa: E731
                patch.setattr("bathyscope.odometry.odometry.Odometry", made)
            patch.setattr(sys, "argv", ["bathyscope", "run", *map(str, arguments), "--out", str(tmp_path / out)])
            with pytest.raises(SystemExit) as ended:
                main()
        return ended.value.code

    return run


def test_a_dive_is_made_once_and_can_be_run_again_with_its_settings(run, footage, tmp_path, capsys):
    assert run(footage, "--set", "views_wanted=5", "--profile", "light") == 0
    assert f"Located {len(DIVE)} of {len(DIVE)} frames" in capsys.readouterr().out
    assert run(footage) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert run(tmp_path / "dive", out="again") == 0
    first, again = open_dive(tmp_path / "dive"), open_dive(tmp_path / "again")
    assert (again.settings, again.summary, again.settings.views_wanted) == (first.settings, first.summary, 5)
    assert (tmp_path / "again/inputs.json").read_text() == (tmp_path / "dive/inputs.json").read_text()
    assert run(footage, "--overwrite") == 0
    assert open_dive(tmp_path / "dive").settings.views_wanted == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--rate", "0"], "--rate 0"),
        (["--set", "view_wanted=2"], "did you mean views_wanted"),
        (["--calibration", "absent.yaml"], "absent.yaml"),
        (["--depth-log", "absent.csv"], "absent.csv"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_folder(run, footage, tmp_path, capsys, arguments, message):
    assert run(footage, *arguments) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "dive").exists()


def test_the_output_may_not_be_an_input(run, footage, capsys):
    assert run(footage, "--overwrite", out=footage) == 2
    assert "both an input and the output" in capsys.readouterr().err


def test_bad_pictures_and_notices_are_reported(run, tmp_path, caplog):
    class Knocked(TruthfulOdometry):
        def step(self, frame):
            estimate = super().step(frame)
            return replace(estimate, notices=("the rig was knocked",) * (estimate.index == 4))

    pictures = sorted(
        replace(DIVE, seconds=4).write(tmp_path / "in").glob("mav0/cam1/data/*"), key=lambda p: int(p.stem)
    )
    pictures[2].write_bytes(b"not a picture")
    pictures[3].unlink()
    assert run(tmp_path / "in", odometry=Knocked) == 0
    frames = open_dive(tmp_path / "dive").frames
    for index in 2, 3:
        assert pictures[index].name in caplog.text
        assert pictures[index].name in frames[index].faults[0]
    assert "frame 4: the rig was knocked" in caplog.text


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_what_was_done(run, footage, tmp_path, number):
    class Interrupted(TruthfulOdometry):
        def step(self, frame):
            if self.steps == 9:
                signal.raise_signal(number)
            return super().step(frame)

    before = signal.getsignal(number)
    assert run(footage, odometry=Interrupted) == 130
    summary = json.loads((tmp_path / "dive" / "summary.json").read_text())
    assert (summary["ending"], summary["posed"], (tmp_path / "dive" / "report.html").exists()) == ("stopped", 10, True)
    assert signal.getsignal(number) is before


def test_a_terminal_gets_a_progress_bar(run, footage, monkeypatch):
    screen, line = pty.openpty()
    shown = []

    def watch():
        while not shown or b"END" not in b"".join(shown):
            shown.append(os.read(screen, 65536))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    monkeypatch.setenv("TERM", "xterm")
    with os.fdopen(line, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        assert run(footage) == 0
        print("END", file=terminal, flush=True)
        watcher.join(30)
    os.close(screen)
    assert f"{len(DIVE)}/{len(DIVE)}".encode() in b"".join(shown)


@pytest.mark.parametrize("changes", [True, False])
def test_a_depth_log_gives_one_camera_its_scale_or_says_why_not(run, footage, tmp_path, caplog, capsys, changes):
    rows = [f"{t_s:.4f},{depth_m if changes else 16:.3f}" for t_s, depth_m in zip(DIVE.t_s, DIVE.depth_m, strict=True)]
    (tmp_path / "depth.csv").write_text("\n".join(["time,depth", *rows]))
    assert run(footage, "--mono", "--depth-log", tmp_path / "depth.csv") == 0
    assert "counts from the first frame" in caplog.text
    assert run(tmp_path / "dive", out="again") == 0
    dive = open_dive(tmp_path / "again")
    assert dive.summary["metric"] is changes
    if changes:
        assert dive.summary["covered_m2"] == approx(covered_m2(DIVE), rel=0.06)
        assert dive.frames[9].depth_m == approx(DIVE.depth_m[9], abs=0.002)
    else:
        assert "depth changed by only" in caplog.text
        assert " m" not in capsys.readouterr().out.split("No scale")[0]


def test_frames_before_a_depth_log_starts_have_no_depth_however_far_ahead_they_are_read(run, footage, tmp_path):
    rows = [f"{t_s:.4f},{depth_m:.3f}" for t_s, depth_m in zip(DIVE.t_s[5:] - 0.01, DIVE.depth_m[5:], strict=True)]
    (tmp_path / "depth.csv").write_text("\n".join(["time,depth", *rows]))
    assert run(footage, "--depth-log", tmp_path / "depth.csv") == 0
    assert [row.depth_m is None for row in open_dive(tmp_path / "dive").frames[:7]] == [True] * 5 + [False] * 2


def test_from_pictures_to_coverage_with_the_real_odometry(run, footage, tmp_path):
    assert run(footage, odometry=None) == 0
    summary = open_dive(tmp_path / "dive").summary
    assert (summary["posed"], summary["gaps"]) == (len(DIVE), [])
    assert summary["covered_m2"] == approx(covered_m2(DIVE), rel=0.05)
