"""The agent's smaller parts: its memory, the bandwidth cap, the replay camera and the Pi's health."""

import shutil
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from bathyscope_common import store
from bathyscope_common.errors import InputError
from bathyscope_common.rig import CaptureSettings
from bathyscope_edge import health
from bathyscope_edge.cameras.replay import ReplayCamera
from bathyscope_edge.clock import Clock
from bathyscope_edge.state import AgentState
from bathyscope_edge.stream import Reducer, encode_jpeg
from tests.common.examples import CAMERA, ORDERS, TAKE, VERSION_1, frame_info, make_rig


def state_after(folder, boot):
    return AgentState(folder, CaptureSettings(rate_hz=2), SimpleNamespace(boot=boot, wall_ns=lambda: 0))


def test_a_restart_keeps_all_orders_and_a_power_cut_keeps_recording(tmp_path):
    folder = shutil.copytree(VERSION_1 / "store/left", tmp_path / "left")
    restarted, rebooted = state_after(folder, 11), state_after(folder, 12)
    assert (restarted.run, restarted.orders) == (2, ORDERS)
    assert (rebooted.run, rebooted.orders) == (3, replace(ORDERS, revision=0, rate_hz=2))
    (folder / "agent.json").write_bytes(bytes(40))
    forgetful = state_after(folder, 13)
    forgetful.toggle_recording()
    assert (forgetful.run, forgetful.orders.take >> 16) == (2, 8)  # it still overwrites nothing


def test_an_edited_rig_file_wins_over_remembered_orders(tmp_path):
    folder = shutil.copytree(VERSION_1 / "store/left", tmp_path / "left")
    orders = AgentState(folder, CaptureSettings(rate_hz=10), SimpleNamespace(boot=11)).orders
    assert (orders.rate_hz, orders.recording) == (10, True)


def test_older_orders_are_ignored(tmp_path):
    state = state_after(tmp_path, 1)
    state.hear(ORDERS)
    state.hear(replace(ORDERS, revision=2, recording=False))
    assert state.orders == ORDERS


@pytest.mark.parametrize(("mbit_s", "all_sent"), [(20, True), (6, True), (0.5, False)])
def test_the_stream_gives_up_quality_before_frames_and_never_passes_the_cap(tmp_path, mbit_s, all_sent):
    reducer = Reducer(make_rig(tmp_path, ("mbit_s = 20.0", f"mbit_s = {mbit_s}"), preset="rov"))
    sand = cv2.GaussianBlur(np.random.default_rng(0).integers(0, 256, (1232, 1640, 3), np.uint8), (0, 0), 2.5)
    small, reduction = reducer.shrink(sand)
    sent = [reducer.encode(small, (10 + n) * 10**8, 10) for n in range(100)]
    assert (small.shape, reduction, all(sent), reducer.unsent) == ((616, 820, 3), 2, all_sent, sent.count(None))
    assert 0.5 * mbit_s < 3 * 8e-6 * sum(len(jpeg or b"") for jpeg in sent[20:]) / 8 <= mbit_s


def played(camera, times_s, orders=ORDERS):
    camera.open(orders)
    return [round(camera.picture(round(t_s * 1e9))[0, 0, 0] / 10) for t_s in times_s]


def test_a_folder_is_replayed_in_natural_order_to_and_fro_once_the_rig_records(tmp_path):
    for number in (1, 2, 10):
        cv2.imwrite(str(tmp_path / f"é {number}.PNG"), np.full((16, 16), 10 * number, np.uint8))
    (tmp_path / "._3.png").write_bytes(b"a Mac's litter")
    camera, times_s = ReplayCamera(tmp_path, Clock()), [0.1, 0.3, 0.5, 0.7, 0.9, 1.1]
    assert played(camera, times_s) == [1, 2, 10, 2, 1, 2]
    assert played(camera, times_s, replace(ORDERS, recording=False)) == [1] * 6
    with pytest.raises(InputError, match="no pictures"):
        ReplayCamera(tmp_path / "nothing", Clock())


def test_a_store_is_replayed_by_time_so_a_missing_frame_shifts_nothing(tmp_path):
    writer = store.StoreWriter(tmp_path)
    for number in (0, 1, 3, 4):
        jpeg = encode_jpeg(np.full((16, 16, 3), 10 * number, np.uint8), 95)
        writer.append(CAMERA, frame_info(number, began_ns=10**18 + 10**9), jpeg)
    for folder in (tmp_path, tmp_path / store.take_name(TAKE)):
        assert played(ReplayCamera(folder, Clock()), [0, 0.2, 0.4, 0.6, 0.8]) == [0, 1, 1, 3, 4]


@pytest.mark.parametrize(
    ("file", "text", "words"),
    [
        ("devices/platform/soc/soc:firmware/get_throttled", "50005\n", ("under-voltage", "throttled")),
        ("devices/platform/soc/soc:firmware/get_throttled", "50000\n", ()),
        ("class/hwmon/hwmon1/in0_lcrit_alarm", "1\n", ("under-voltage",)),
        ("class/thermal/thermal_zone0/temp", "83200\n", ("throttled",)),
    ],
)
def test_throttling_is_read_from_what_the_kernel_has(monkeypatch, tmp_path, file, text, words):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(text)
    monkeypatch.setattr(health, "SYS", tmp_path)
    assert (health.throttling(), health.temperature_c()) == (words, 83.2 if "thermal" in file else None)
