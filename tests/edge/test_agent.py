"""A whole agent, on the real drivers, over doubles of the Pi's libraries."""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
import zmq

from bathyscope_common import sockets, store, wire
from bathyscope_common.errors import InputError
from bathyscope_common.keys import load_keys, write_keys
from bathyscope_common.rig import load_rig
from bathyscope_edge import capture
from bathyscope_edge.agent import Agent
from bathyscope_edge.clock import Clock
from bathyscope_edge.devices import Devices, open_devices
from bathyscope_edge.service import Service
from tests.common.examples import ORDERS, eventually, write_rig
from tests.edge.pi import Board


def rig_file(folder, *edits):
    """Each test has loopback addresses of its own, so all may use the same ports."""
    network = f"127.{1 + os.getpid() % 250}.{1 + hash(folder) % 250}."
    quiet = "warn_minutes = 20", "warn_minutes = 0"
    return write_rig(folder, ("127.0.0.11", f"{network}11"), ("127.0.0.12", f"{network}12"), quiet, *edits)


class Surface:
    def __init__(self, context, rig, keys=None):
        keys, camera = keys or load_keys(Path(rig.keys)), rig.camera[0]
        self.stream = sockets.Subscription(context, camera.name, camera.stream_address, keys)
        self.commands = sockets.connect(context, zmq.DEALER, camera.command_address, keys, patient=True)
        self.heard = []

    def next(self, kind, condition=lambda message: True):
        def found():
            self.heard += (new := list(self.stream.receive()))
            return next((message for message in new if isinstance(message, kind) and condition(message)), None)

        return eventually(found)


@contextmanager
def running(rig):
    context = zmq.Context()
    with ExitStack() as stack:
        stack.callback(context.destroy, linger=0)
        agent = Agent(rig, "left", stack.enter_context(open_devices(rig, "left")))
        thread = threading.Thread(target=agent.run)
        thread.start()
        stack.callback(thread.join)
        stack.callback(agent.stop)
        yield Surface(context, rig), context


def stored(rig):
    folder = Path(rig.storage.folder) / "left"
    return [entry for run in store.list_runs(folder) for entry in store.read_index(store.index_path(folder, *run))[1]]


def test_the_button_records_originals_which_are_stored_before_they_are_streamed(monkeypatch, tmp_path):
    board, rig = Board(monkeypatch), load_rig(rig_file(tmp_path))
    with running(rig) as (surface, _):
        assert surface.next(wire.FrameMessage).info.take == 0
        assert stored(rig) == []
        board.buttons[27]()
        frame = surface.next(wire.FrameMessage, lambda frame: frame.info.take and frame.info.edge_ns)
        assert frame.info in [entry.info for entry in stored(rig)]
        eventually(lambda: board.overlays)
        board.buttons[27]()
        surface.next(wire.Status, lambda status: not status.recording and status.stored)
    original = cv2.imread(str(store.picture_path(tmp_path / "cards/left", frame.info.take, 1, frame.info.number)))
    assert (original.shape, cv2.imdecode(np.frombuffer(frame.jpeg, np.uint8), 1).shape) == (
        (1232, 1640, 3),
        (616, 820, 3),
    )
    assert frame.info.lightness == pytest.approx(38, abs=1)
    assert not list(tmp_path.rglob("*.part"))


def test_orders_reach_the_sensor_and_a_hung_camera_is_opened_again(monkeypatch, tmp_path):
    board, rig = Board(monkeypatch), load_rig(rig_file(tmp_path))
    with running(rig) as (surface, _):
        sockets.send(surface.commands, replace(ORDERS, exposure_us=900, gain=4.0))
        surface.next(wire.FrameMessage, lambda frame: (frame.info.exposure_us, frame.info.gain) == (900, 4))
        board.cameras[0].hung = True
        eventually(lambda: len(board.cameras) == 2)
        since_ns = time.monotonic_ns()
        assert surface.next(wire.FrameMessage, lambda frame: frame.info.t_ns > since_ns).info.exposure_us == 900
        status = surface.next(wire.Status, lambda status: not status.warnings)
        assert status.recording and status.dropped > 0


def test_a_triggered_sensor_is_hung_only_if_edges_come_and_frames_do_not(monkeypatch, tmp_path):
    board = Board(monkeypatch, "imx296")
    rig = load_rig(rig_file(tmp_path, ('"imx219"', '"imx296"'), ('"software"', '"xtr"')))
    monkeypatch.setattr("bathyscope_edge.agent.PwmPulser", lambda pin: None)
    monkeypatch.setattr(capture, "FRAME_TIMEOUT_S", 0.05)
    with running(rig) as (surface, _):
        surface.next(wire.FrameMessage)
        board.cameras[0].hung = True
        later_ns = time.monotonic_ns() + 5e8
        assert (
            surface.next(wire.Status, lambda status: status.sent_ns > later_ns).warnings,
            len(board.cameras),
            18 in board.claimed,
        ) == ((), 1, False)
        board.edge(time.monotonic_ns())
        eventually(lambda: len(board.cameras) == 2)


def test_a_monitor_that_cannot_be_drawn_does_not_end_capture(monkeypatch, tmp_path, caplog):
    Board(monkeypatch)
    monkeypatch.setattr("bathyscope_edge.monitor.draw", lambda view: 1 / 0)
    with running(load_rig(rig_file(tmp_path))) as (surface, _):
        eventually(lambda: "the monitor cannot be drawn" in caplog.text)
        since_ns = time.monotonic_ns()
        assert surface.next(wire.FrameMessage, lambda frame: frame.info.t_ns > since_ns + 6e8)
    assert caplog.text.count("the monitor cannot be drawn") == 1


def test_a_camera_that_never_opens_is_reported_and_then_ends_the_agent(monkeypatch, tmp_path):
    Board(monkeypatch).absent, rig = RuntimeError, load_rig(rig_file(tmp_path))
    monkeypatch.setattr(capture, "MAX_FAILURES", 2)
    with open_devices(rig, "left") as devices, pytest.raises(InputError, match="reseat its ribbon"):
        Agent(rig, "left", devices).run()


def test_a_peer_without_the_keys_can_neither_command_nor_listen(monkeypatch, tmp_path):
    Board(monkeypatch)
    rig = load_rig(rig_file(tmp_path))
    write_keys(tmp_path / "other.keys")
    other = replace(load_keys(tmp_path / "other.keys"), agent_public=load_keys(Path(rig.keys)).agent_public)
    with running(rig) as (surface, context):
        stranger, plain = Surface(context, rig, other), context.socket(zmq.DEALER)
        plain.connect(rig.camera[0].command_address)
        for each in (stranger.commands, plain):
            sockets.send(each, replace(ORDERS, revision=99))
        surface.next(wire.FrameMessage, lambda frame: frame.info.number >= 5)
        sockets.send(surface.commands, ORDERS)
        assert surface.next(wire.Status, lambda status: status.recording).orders == ORDERS
        assert list(stranger.stream.receive()) == []


def test_bad_messages_are_counted_and_the_agent_goes_on(monkeypatch, tmp_path):
    Board(monkeypatch)
    rig = load_rig(rig_file(tmp_path))
    bad = [
        [b""],
        [b"O\1\xc1"],
        [wire.encode(ORDERS), b"more"],
        [wire.encode(wire.Fetch("../../rig.keys", 1, None))],
        [wire.encode(wire.Runs(()))],
        [bytes(wire.MAX_MESSAGE_BYTES + 1)],
    ]
    with running(rig) as (surface, _):
        for parts in bad:
            surface.commands.send_multipart(parts)
        assert not surface.next(wire.Status, lambda status: status.rejected == len(bad)).recording
        with pytest.raises(InputError, match="already running"):
            Agent(rig, "left", Devices(Clock(), None, None))


def replay_command(folder):
    (folder / "pictures").mkdir()
    cv2.imwrite(str(folder / "pictures/1.png"), np.full((48, 64), 100, np.uint8))
    path = rig_file(folder, ("wired = true", "wired = false"), ("button_pin = 27", 'replay = "pictures"'))
    return [sys.executable, "-m", "bathyscope_edge", "run", str(path), "--camera", "left"]


def test_under_systemd_it_is_ready_with_no_peer_feeds_the_watchdog_and_stops_cleanly(tmp_path):
    pytest.importorskip("systemd.daemon", reason="needs python3-systemd; .ci/run runs it under Debian's Python")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(30)
        environment = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "1000000"}
        with subprocess.Popen(replay_command(tmp_path), env=environment) as agent:
            said = []
            try:
                while said.count(b"WATCHDOG=1") < 3:
                    said.append(manager.recv(4096))
            finally:
                agent.terminate()
            while said[-1] != b"STOPPING=1":
                said.append(manager.recv(4096))
    assert (said[:2], agent.returncode) == ([b"READY=1", b"STATUS=standing by"], 0)


def test_the_watchdog_starves_when_capture_makes_no_progress(monkeypatch):
    monkeypatch.setenv("WATCHDOG_USEC", "1")
    said, service = [], Service()
    service.notify = said.append
    stuck_s = time.monotonic()
    for progress_s in (stuck_s, stuck_s, stuck_s):
        service.report("", progress_s)
    assert said == ["WATCHDOG=1"]


def test_the_command_draws_its_monitor_in_a_file(tmp_path):
    with subprocess.Popen([*replay_command(tmp_path), "--monitor-file", tmp_path / "monitor.png"]) as agent:
        try:
            eventually((tmp_path / "monitor.png").exists)
            eventually(lambda: cv2.imread(str(tmp_path / "monitor.png"))[240, 400].tolist() == [100, 100, 100])
        finally:
            agent.terminate()
    assert agent.returncode == 0


def test_a_driver_call_that_never_returns_ends_the_process():
    code = "from bathyscope_edge import capture as c; import time; c.DRIVER_TIMEOUT_S = 0.1\n"
    code += "with c._or_exit('closing'): time.sleep(60)"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=30)
    assert (ended.returncode, "stuck closing" in ended.stderr) == (1, True)
