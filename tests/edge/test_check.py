import subprocess
from dataclasses import replace
from types import SimpleNamespace

import pytest

from bathyscope_common.rig import load_rig
from bathyscope_common.wire import FrameMessage, Status
from bathyscope_edge import cli
from bathyscope_edge.check import agents, system
from tests.common.examples import CAMERA, ORDERS, frame_info, make_rig
from tests.edge.pi import Board
from tests.edge.test_agent import rig_file, running

GOOD = Status(
    "right",
    1,
    0,
    ORDERS,
    10**10,
    9000,
    temperature_c=50,
    sync="locked",
    skew_ms=0.1,
    clock_offset_ms=0.1,
    latest=frame_info(),
)
FRAME = FrameMessage(replace(CAMERA, name="right", position=1), frame_info(), b"")
ROUTES = "Iface Destination Gateway Flags RefCnt Use Metric Mask\neth0 0000007F 00000000 0001 0 0 100 00FFFFFF\n"
MULTICAST, WIFI = "eth0 000000EF 00000000 0001 0 0 100 000000FF\n", "wlan0 00000000 0100000A 0003 0 0 600 00000000\n"
TRACKING = "7F00000B,127.0.0.11,11,1700000000.0,0.000020,0.0,0.0,1.0,0.0,0.1,0.0002,0.0001,1.0,Normal\n"


def fixes(findings):
    return [finding.fix for finding in findings if finding.fix]


@pytest.mark.parametrize(
    ("changes", "fix"),
    [
        ({"storage": "low"}, "fetch the old takes"),
        ({"temperature_c": 78}, "shade the rig"),
        ({"throttling": ("under-voltage",)}, "charge the battery"),
        ({"dropped": 3}, "lower the rate"),
        ({"unsent": 3}, "raise stream.mbit_s"),
        ({"latest": None}, "GPIO 18 to this Pi's GPIO 17"),
        ({"skew_ms": None}, "network between the Pis"),
        ({"sync": "skewed", "skew_ms": 9}, "multicast route"),
        ({"sync": "skewed", "skew_ms": 9, "clock_offset_ms": 9}, "chronyc sources"),
        ({"warnings": ("no monitor; check its cable",)}, "check its cable"),
    ],
)
def test_each_fault_that_an_agent_reports_has_its_fix(tmp_path, changes, fix):
    rig = make_rig(tmp_path)
    assert fixes(agents.judge(rig, 1, agents.Heard([GOOD, GOOD], FRAME))) == []
    (found,) = fixes(agents.judge(rig, 1, agents.Heard([GOOD, replace(GOOD, **changes)], FRAME)))
    assert fix in found


def test_a_lens_cap_and_a_dead_camera_are_noticed(tmp_path):
    rig, capped = make_rig(tmp_path), replace(FRAME, info=frame_info(lightness=0.5))
    assert "lens cap" in fixes(agents.judge(rig, 1, agents.Heard([GOOD], capped)))[0]
    dead = replace(GOOD, warnings=("no camera; reseat its ribbon",))
    assert fixes(agents.judge(rig, 1, agents.Heard([dead]))) == ["reseat its ribbon"]


@pytest.mark.parametrize(
    ("routes", "tracking", "cma_kb", "failure"),
    [
        (MULTICAST + WIFI, TRACKING, 262144, None),
        ("", TRACKING, 262144, "goes out of no interface"),
        (WIFI, TRACKING, 262144, "goes out of wlan0"),
        (MULTICAST, "", 262144, "chrony is not running"),
        (MULTICAST, TRACKING.replace("127.0.0.11", ""), 262144, "does not follow the lead"),
        (MULTICAST, TRACKING.replace("0.000020", "-0.04"), 262144, "-40.00 ms"),
        (MULTICAST, TRACKING, 65536, "64 MB"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_the_pis_own_set_up_is_checked(monkeypatch, tmp_path, routes, tracking, cma_kb, failure):
    (tmp_path / "proc/net").mkdir(parents=True)
    (tmp_path / "proc/net/route").write_text(ROUTES + routes)
    (tmp_path / "proc/meminfo").write_text(f"CmaTotal:  {cma_kb} kB\n")
    monkeypatch.setattr(system, "ROOT", tmp_path)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: SimpleNamespace(stdout=tracking))
    failed = [finding.words for finding in system.judge(make_rig(tmp_path), 1, agent_running=True) if finding.fix]
    assert [failure in words for words in failed] == ([True] if failure else [])


def test_with_the_agent_down_the_camera_itself_is_tried(monkeypatch, tmp_path):
    board, rig = Board(monkeypatch), make_rig(tmp_path)
    assert next(system.judge(rig, 0, agent_running=False)).fix is None
    board.model = "imx477"
    assert next(system.judge(rig, 0, agent_running=False)).fix == "correct capture.sensor"


def test_the_command_passes_a_running_pi_and_fails_a_silent_one(monkeypatch, tmp_path, capsys):
    Board(monkeypatch)
    path = rig_file(tmp_path)
    monkeypatch.setattr(agents, "LISTEN_S", 1.5)
    monkeypatch.setattr(cli, "start_logging", lambda: None)
    with running(load_rig(path)) as (surface, _), pytest.raises(SystemExit, match="1"):
        surface.next(FrameMessage)
        cli.main(["check", str(path)])
    said = capsys.readouterr().out
    assert "ok    left: imx219, 1640x1232 at 5 Hz" in said
    assert "FAIL  right: no answer" in said and "bathyscope-edge@right" in said
