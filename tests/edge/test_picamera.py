import os
import sys
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from bathyscope_common.errors import InputError
from bathyscope_common.rig import CaptureSettings
from bathyscope_edge.cameras import CameraFault, picamera
from bathyscope_edge.cameras.picamera import PiCamera
from tests.common.examples import ORDERS
from tests.edge.pi import ALWAYS, COLOUR, FOCUS, FULL_FIELD, Board


def opened(lead=True, screen=False, **settings):
    camera = PiCamera(CaptureSettings(**settings), lead, screen)
    camera.open(ORDERS)
    return closing(camera)


def grab(camera):
    with camera.capture(1.0) as exposure:
        return exposure


@pytest.mark.parametrize(
    ("model", "controls"),
    [("imx219", COLOUR), ("imx477", COLOUR), ("imx708_wide", COLOUR | FOCUS), ("imx296", set())],
)
def test_each_sensor_runs_at_its_full_field_with_all_that_it_has_locked(monkeypatch, model, controls):
    board = Board(monkeypatch, model, ALWAYS | controls)
    with opened(sensor=model[:6], lens_position=1.5) as camera, camera.capture(1.0) as exposure:
        image = exposure.pixels()
    assert image.shape == (*FULL_FIELD[model[:6]][0][::-1], 3)
    assert image[0, 0].tolist() == [200, 100, 30]  # blue first
    wanted = {"ExposureTime": 4000, "AnalogueGain": 2.0, "FrameDurationLimits": (33333, 33333), "SyncMode": 1}
    wanted |= {"AwbEnable": False, "ColourGains": (1.9, 1.5), "AfMode": 0, "LensPosition": 1.5}
    assert board.cameras[0].controls == {name: wanted[name] for name in ALWAYS | controls}
    assert camera.lens_position == (1.5 if "AfMode" in controls else None)


def test_followers_are_sync_clients_and_an_old_libcamera_is_owned_up_to(monkeypatch):
    board = Board(monkeypatch)
    with opened(lead=False) as camera:
        assert (board.cameras[0].controls["SyncMode"], camera.warning) == (2, None)
    Board(monkeypatch, controls=ALWAYS - {"SyncMode"})
    with opened() as camera:
        assert "cannot synchronise" in camera.warning


def test_time_is_the_middle_of_the_middle_row_and_the_stale_first_frame_is_skipped(monkeypatch):
    board, before_ns = Board(monkeypatch), time.monotonic_ns()
    with opened() as camera:
        exposure = grab(camera)
    assert exposure.t_ns == board.cameras[0]._frame_ns - 2_000_000 + 11_650_000 > before_ns
    assert exposure.crop == (0, 0, 3280, 2464)


def test_each_frame_has_the_exposure_that_it_really_had_and_no_buffer_leaks(monkeypatch):
    board = Board(monkeypatch)
    with opened() as camera:
        grab(camera)
        camera.obey(replace(ORDERS, exposure_us=1000))
        assert [grab(camera).exposure_us for _ in range(8)] == [4000] * 2 + [1000] * 6
        board.lost_controls = 1
        camera.obey(replace(ORDERS, exposure_us=500))
        assert [grab(camera).exposure_us for _ in range(5)][-1] == 500
        with pytest.raises(ZeroDivisionError), camera.capture(1.0):
            raise ZeroDivisionError
    assert board.cameras[0].held == 0


def test_a_job_that_timed_out_neither_swallows_a_frame_nor_blocks_the_stop(monkeypatch):
    board = Board(monkeypatch)
    with opened() as camera:
        board.cameras[0].hung = True
        with pytest.raises(TimeoutError), camera.capture(0.01):
            pass
        board.cameras[0].hung = False
        assert grab(camera).gain == 2
        board.cameras[0].hung = True
        with pytest.raises(TimeoutError), camera.capture(0.01):
            pass
    assert not board.cameras[0].is_open


@pytest.mark.parametrize(
    ("fault", "value", "words"),
    [
        ("absent", RuntimeError, "reseat its ribbon"),
        ("absent", IndexError, "reseat its ribbon"),
        ("model", "imx477", "correct capture.sensor"),
        ("out_of_memory", True, "raise cma"),
        ("adjusted_size", (1600, 1232), r"\(1600, 1232\)"),
    ],
)
def test_a_camera_that_is_not_as_asked_is_refused_with_the_fix(monkeypatch, fault, value, words):
    board = Board(monkeypatch)
    setattr(board, fault, value)
    with closing(PiCamera(CaptureSettings(), True, False)) as camera, pytest.raises(CameraFault, match=words):
        camera.open(ORDERS)
    assert not any(camera.is_open for camera in board.cameras)


def test_the_overlay_waits_for_a_first_frame_and_is_red_first(monkeypatch):
    board, overlay = Board(monkeypatch), np.full((480, 800, 4), (1, 2, 3, 4), np.uint8)
    with opened(screen=True) as camera:
        camera.show(overlay)
        grab(camera)
        camera.show(overlay)
    camera.show(overlay)
    assert [shown[0, 0].tolist() for shown in board.overlays] == [[3, 2, 1, 4]]
    assert board.cameras[0].preview.size == board.cameras[0].configuration["lores"]["size"] == (800, 480)


@pytest.mark.parametrize("fault", ["absent", "no plane"])
def test_a_failing_monitor_never_stops_capture(monkeypatch, fault):
    Board(monkeypatch).screen_fault = fault
    with opened(screen=True) as camera:
        assert len({grab(camera).t_ns for _ in range(3)}) == 3
        camera.show(np.zeros((480, 800, 4), np.uint8))
        assert camera.warning.startswith("no monitor")


def test_without_picamera2_there_is_an_error_and_no_simulation(monkeypatch):
    Board(monkeypatch)
    monkeypatch.setitem(sys.modules, "picamera2", None)
    with pytest.raises(InputError, match="install python3-picamera2"):
        PiCamera(CaptureSettings(), True, False)


@pytest.mark.parametrize(("chip", "pipeline"), [("bcm2711", "vc4"), ("bcm2712", "pisp")])
def test_a_sensor_on_a_wire_gets_a_long_timeout_and_no_software_sync(monkeypatch, tmp_path, chip, pipeline):
    board = Board(monkeypatch, "imx296")
    (tmp_path / "compatible").write_text(f"raspberrypi\0brcm,{chip}\0")
    (tmp_path / pipeline).mkdir()
    (tmp_path / pipeline / "example.yaml").write_text(
        '{\n"pipeline_handler":\n  {\n  # "camera_timeout_value_ms": 0,\n  }\n}'
    )
    monkeypatch.setattr(picamera, "MODEL", tmp_path / "compatible")
    monkeypatch.setattr(picamera, "PIPELINES", tmp_path)
    monkeypatch.setenv("RUNTIME_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("LIBCAMERA_RPI_CONFIG_FILE", "")
    with opened(sensor="imx296", sync="xtr"):
        assert "SyncMode" not in board.cameras[0].controls
    assert os.environ["LIBCAMERA_RPI_CONFIG_FILE"] == str(tmp_path / "libcamera-pipeline.yaml")
    text = (tmp_path / "libcamera-pipeline.yaml").read_text()
    assert "".join(text.split()) == '{"pipeline_handler":{"camera_timeout_value_ms":60000,}}'
