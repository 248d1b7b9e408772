"""`init`, `live` and `demo`, as processes, with the real odometry."""

import json
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from bathyscope.calibration import save_calibration
from bathyscope.odometry.locator import Locator
from bathyscope.runtime.live import LiveDive, LiveRequest
from bathyscope.settings import make_settings
from bathyscope.simulation.dive import SimulatedDive
from bathyscope.simulation.rig import SimulatedRig
from bathyscope.simulation.rig_demo import DEMO_DIVE
from bathyscope.simulation.routes import line
from bathyscope.sources import open_source
from bathyscope.sources.live.link import Link
from bathyscope.storage.dive import open_dive
from bathyscope_common.keys import load_keys
from bathyscope_common.rig import load_rig
from tests.common.examples import eventually
from tests.runtime.faults import broken
from tests.sources.live.bench import RECOVERY_S, assert_nothing_lost, next_set

BATHYSCOPE = [sys.executable, "-m", "bathyscope"]


def command(*arguments, status=0):
    ended = subprocess.run([*BATHYSCOPE, *arguments], capture_output=True, text=True, timeout=600)
    assert ended.returncode == status and "Traceback" not in ended.stderr, ended.stderr
    return ended


def summary(dive):
    return json.loads((dive / "summary.json").read_text())


def test_init_writes_a_rig_that_loads_and_never_replaces_one(tmp_path):
    path = tmp_path / "my boat" / "Épave.toml"
    command("init", path, "--preset", "rov")
    assert len(load_rig(path).camera) == 3
    keys = load_keys(path.with_suffix(".keys"))
    path.unlink()
    assert "Épave.keys exists" in command("init", path, status=2).stderr
    assert load_keys(path.with_suffix(".keys")) == keys


def test_the_demo_places_its_frames_and_its_recording_gives_the_same_path(tmp_path):
    demo, again = tmp_path / "d", tmp_path / "e"
    command("demo", "--seconds", "20", "--no-browser", "--out", demo)
    live = summary(demo)
    assert live["frames"] >= 55 and live["posed"] >= 0.9 * live["frames"]
    true_m = np.linalg.norm(np.diff(DEMO_DIVE.world_from_camera[DEMO_DIVE.t_s <= 20, :3, 3], axis=0), axis=1).sum()
    assert live["path_m"] == pytest.approx(true_m, rel=0.1)
    assert (demo / "coverage.png").exists() and not list(demo.glob("rig/*.pid"))
    command("run", demo, "--out", again)
    assert summary(again)["path_m"] == pytest.approx(live["path_m"], rel=0.03)
    first, second = (open_dive(path).trajectory for path in (demo, again))
    _, a, b = np.intersect1d(first.t_ns, second.t_ns, return_indices=True)
    apart_m = np.linalg.norm(first.world_from_camera[a, :3, 3] - second.world_from_camera[b, :3, 3], axis=1)
    assert len(a) >= 0.9 * live["posed"] and apart_m.max() < 0.03 * live["path_m"]


@pytest.fixture(scope="module")
def footage(tmp_path_factory):
    folder, dive = (
        tmp_path_factory.mktemp("footage"),
        SimulatedDive(route=line(), size=(320, 240), rate_hz=10, seconds=4),
    )
    for number, frame in enumerate(dive.frames()):
        for name, picture in zip(("left", "right"), frame.pictures, strict=True):
            (folder / name).mkdir(exist_ok=True)
            (folder / name / f"{number}.jpg").write_bytes(picture.content)
    save_calibration(dive.rig, folder / "calibration.yaml")
    return folder


def replaying(folder, footage, **tables):
    cameras = [{"name": name, "replay": str(footage / name), "monitor": name == "right"} for name in ("left", "right")]
    rig = SimulatedRig(folder, cameras, capture={"rate_hz": 10}, storage={"warn_minutes": 0}, **tables)
    (folder / "calibration.yaml").write_bytes((footage / "calibration.yaml").read_bytes())
    return rig


@contextmanager
def living(rig, dive, *options):
    arguments = [*BATHYSCOPE, "live", rig.path, "--out", dive, "--no-browser", *options]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as surface:
        try:
            assert any(text.startswith("Console: http") for text in surface.stdout), surface.stderr.read()
            yield surface
        finally:
            surface.kill()


def rows(dive):
    return (dive / "frames.csv").read_text().splitlines()[1:]


def test_a_killed_surface_leaves_a_dive_that_opens_and_a_rig_that_goes_on(tmp_path, footage):
    dive = tmp_path / "dive"
    with replaying(tmp_path, footage) as rig:
        with living(rig, dive) as surface:
            eventually(lambda: len(rows(dive)) > 20)
            surface.kill()
            killed_ns = time.time_ns()
        with Link(rig.file) as link:
            assert next_set(link, lambda frame: all(frame.pictures)).kept
            assert time.time_ns() - killed_ns < RECOVERY_S * 1e9
    assert_nothing_lost(rig, tmp_path / "dive")
    opened = open_dive(dive)
    assert not opened.finished and len(opened.trajectory.t_ns) > 18
    assert killed_ns - opened.frames[-1].t_ns < 1e9 and killed_ns - list(open_source([dive]))[-1].t_ns < 1e9


def test_live_steers_an_autopilot_outlives_its_first_camera_and_ends_on_ctrl_c(tmp_path, footage):
    mavlink = pytest.importorskip("pymavlink.dialects.v20.ardupilotmega").MAVLink(None)
    with socket.socket(type=socket.SOCK_DGRAM) as vehicle:
        vehicle.bind(("127.0.0.1", 0))
        vehicle.settimeout(30)
        autopilot = {"endpoint": f"udpout:127.0.0.1:{vehicle.getsockname()[1]}", "mount_rpy_deg": [0, -90, 0]}
        dive, options = tmp_path / "dives/dive-0001", ("--numbered", "--profile", "light", "--set", "window=4")
        with replaying(tmp_path, footage, autopilot=autopilot) as rig, living(rig, dive.parent, *options) as surface:
            eventually(lambda: mavlink.parse_buffer(vehicle.recv(4096))[0].get_type() == "VISION_POSITION_DELTA")
            eventually(lambda: len(rows(dive)) > 10)
            rig.agents["left"].kill()
            eventually(lambda: sum(",tracking," in row and "no picture from left" in row for row in rows(dive)) > 35)
            surface.send_signal(signal.SIGINT)
            said, warned = surface.communicate(timeout=120)
            with Link(rig.file) as link:
                assert not eventually(link.orders)[0].recording
    assert (surface.returncode, summary(dive)["ending"]) == (0, "complete")
    assert re.search(r"Located \d+ of", said) and "left: no link" in warned
    assert open_dive(dive).settings == make_settings("light", ["window=4"])


@pytest.mark.causes_failures
def test_a_live_dive_is_recorded_and_written_though_its_odometry_and_its_link_fail(tmp_path, footage, monkeypatch):
    def break_down(frame, estimate):
        if estimate.index == 7:
            monkeypatch.setattr(Locator, "locate", broken)
            attempts, deliver = iter([broken]), Link._deliver
            monkeypatch.setattr(Link, "_deliver", lambda link: next(attempts, deliver)(link))
        elif estimate.index == 17:
            dive.session.stop()

    out = tmp_path / "dive"
    with replaying(tmp_path, footage) as rig, LiveDive(rig.file, LiveRequest(out, seconds=120)) as dive:
        with dive.under_way():
            dive.session.listeners.append(break_down)
            dive.track()
        written = dive.finish()
    assert {failure["part"]: failure["count"] for failure in written["failures"]} == {"odometry": 10, "link": 1}
    assert (written["ending"], written["frames"], written["coverage_complete"]) == ("complete", 18, False)
    assert 0 < written["posed"] <= 8 and (out / "mosaic.png").exists()
    assert list(open_source([out]))[-1].t_ns >= open_dive(out).frames[-1].t_ns


def test_live_refuses_what_cannot_work_and_leaves_nothing_behind(tmp_path, footage):
    rig, dive = replaying(tmp_path, footage), tmp_path / "dive"
    assert "no Pi answered in 0.1 s" in command("live", rig.path, "--out", dive, "--wait", "0.1", status=2).stderr
    save_calibration(DEMO_DIVE.rig.first_only(), tmp_path / "calibration.yaml")
    assert "calibrate the whole rig" in command("live", rig.path, "--out", dive, status=2).stderr
    assert not dive.exists()
