"""Doubles of a Pi's libraries, which misbehave as the real ones do. `test_signatures` holds them to the real source."""

import sys
import threading
import time
from types import SimpleNamespace

import numpy as np

FRAME_NS = 33_333_000
FULL_FIELD = {
    "imx219": ((1640, 1232), 10),
    "imx477": ((2028, 1520), 12),
    "imx708": ((2304, 1296), 10),
    "imx296": ((1456, 1088), 10),
}
COLOUR, FOCUS = {"AwbEnable", "ColourGains"}, {"AfMode", "LensPosition"}
ALWAYS = {"ExposureTime", "AnalogueGain", "FrameDurationLimits", "SyncMode"}


class WouldHang(BaseException):
    """Where the real library would wait for ever."""


class Board:
    """The hardware behind the doubles. Tests set its faults, and read what was done to it."""

    def __init__(self, monkeypatch, model="imx219", controls=ALWAYS | COLOUR):
        self.model, self.controls = model, controls
        self.cameras, self.overlays, self.levels, self.callbacks, self.buttons = [], [], [], [], {}
        self.claimed, self.chips = set(), []
        self.absent = self.out_of_memory = self.screen_fault = self.adjusted_size = None
        self.lost_controls = 0
        Picamera2.board = DrmPreview.board = self
        self.lgpio = Lgpio(self)
        self.gpio = RpiGpio(self)
        modules = {
            "picamera2": SimpleNamespace(Picamera2=Picamera2, previews=SimpleNamespace(DrmPreview=DrmPreview)),
            "libcamera": SimpleNamespace(ColorSpace=SimpleNamespace(Sycc=lambda: "sYCC")),
            "lgpio": self.lgpio,
            "RPi": SimpleNamespace(GPIO=self.gpio),
        }
        for name, module in modules.items():
            monkeypatch.setitem(sys.modules, name, module)
        monkeypatch.setenv("RPI_LGPIO_CHIP", "")

    def edge(self, stamp_ns, level=0):
        for callback in self.callbacks:
            callback(0, 17, level, stamp_ns)


class CompletedRequest:
    def __init__(self, camera, metadata):
        self._camera, self._metadata = camera, metadata
        camera.held += 1

    def get_metadata(self):
        assert self._metadata is not None
        return dict(self._metadata)

    def make_array(self, name):
        assert self._metadata is not None
        stream = self._camera.configuration[name]
        width, height = stream["size"]
        if stream["format"] == "YUV420":
            return np.zeros((height * 3 // 2, -(-width // 64) * 64), np.uint8)  # the padding is left in
        blue_green_red = {"RGB888": (200, 100, 30), "BGR888": (30, 100, 200), "XBGR8888": (30, 100, 200, 255)}
        return np.tile(np.array(blue_green_red[stream["format"]] * width, np.uint8), (height, 1)).reshape(
            height, width, -1
        )

    def release(self):
        if self._metadata is None:
            raise RuntimeError("CompletedRequest: lock now has negative ref_count")
        self._metadata = None
        self._camera.held -= 1


class DrmPreview:
    def __init__(self, x=0, y=0, width=640, height=480, transform=None, device=None):
        if self.board.screen_fault == "absent":
            raise RuntimeError("DrmPreview: could not find a usable DRM device for any display device")
        self.size, self.shown = (width, height), False

    def render_request(self, completed_request):
        if self.board.screen_fault == "no plane":
            raise RuntimeError("Failed to reserve DRM plane")
        self.shown = True


class Picamera2:
    def __init__(self, camera_num=0, verbose_console=None, tuning=None, allocator=None):
        if self.board.absent:
            raise self.board.absent("No camera number 0 found")
        if any(camera.is_open for camera in self.board.cameras):
            raise RuntimeError("Camera __init__ sequence did not complete.")
        self.board.cameras.append(self)
        self.is_open, self.started, self.hung, self.preview = True, False, False, None
        self.held, self._jobs = 0, []
        self.controls, self._landing = {}, []

    @property
    def camera_properties(self):
        return {"Model": self.board.model}

    @property
    def camera_controls(self):
        return dict.fromkeys(self.board.controls, (0, 1, 0))

    def create_video_configuration(
        self,
        main=None,
        lores=None,
        raw=None,
        transform=None,
        colour_space=None,
        buffer_count=6,
        controls=None,
        display="main",
        encode="main",
        queue=True,
        sensor=None,
        use_case="video",
    ):
        main = {"format": "XBGR8888", "size": (1280, 720)} | main
        if display == "lores" and lores is None:
            raise RuntimeError("Display stream lores was not defined")
        return {
            "main": main,
            "lores": lores,
            "controls": controls,
            "sensor": sensor or {},
            "buffer_count": buffer_count,
        }

    def configure(self, camera_config=None):
        if self.board.out_of_memory:
            raise OSError(12, "Cannot allocate memory")
        if camera_config["lores"] and camera_config["lores"]["format"] != "YUV420":
            raise RuntimeError("lores stream must be YUV")
        size, bit_depth = FULL_FIELD[self.board.model[:6]]
        asked = camera_config["sensor"].get("output_size")
        sensor = {"output_size": size if asked == size else (1920, 1080), "bit_depth": bit_depth}
        main = camera_config["main"] | {"size": self.board.adjusted_size or camera_config["main"]["size"]}
        self.configuration = camera_config | {"sensor": sensor, "main": main}
        self.controls, self._landing = self._advertised(camera_config["controls"]), []

    def _advertised(self, controls):
        for name in controls.keys() - self.board.controls:
            raise RuntimeError(f"Control {name} is not advertised by libcamera")
        return dict(controls)

    def camera_configuration(self):
        return self.configuration

    def set_controls(self, controls):
        if self.board.lost_controls:
            self.board.lost_controls -= 1
        else:
            self._landing += [{}] * (2 - len(self._landing)) + [self._advertised(controls)]

    def start_preview(self, preview=None, **kwargs):
        if self.started:
            raise RuntimeError("An event loop is already running")
        self.preview = preview

    def set_overlay(self, overlay):
        if not (self.preview and self.preview.shown):
            raise RuntimeError("Overlays not supported on this device")
        self.board.overlays.append(overlay)

    def start(self, config=None, show_preview=False):
        self.started, self._frame_ns = True, time.monotonic_ns() - 10**9  # a stale frame comes first
        self._stale = True

    def capture_request(self, wait=None, signal_function=None, flush=None):
        self._jobs.append(job := object())
        return job if wait in (False, 0) else self.wait(job, None if wait is True else wait)

    def wait(self, job, timeout=None):
        if self.hung or job is not self._jobs[0] or self.held >= self.configuration["buffer_count"]:
            if timeout is None:
                raise WouldHang
            time.sleep(timeout)
            raise TimeoutError  # and the job stays queued, ahead of any later one
        self._jobs.pop(0)
        if not self._stale:  # only one finished frame is kept
            now_ns = time.monotonic_ns() - 25_000_000
            self._frame_ns = max(self._frame_ns + FRAME_NS, now_ns - now_ns % FRAME_NS)
            time.sleep(max(0, self._frame_ns - now_ns) / 1e9)
        self._stale = False
        self.controls |= self._landing.pop(0) if self._landing else {}
        metadata = {"SensorTimestamp": self._frame_ns, "ScalerCrop": (0, 0, 3280, 2464), "DigitalGain": 1.0}
        request = CompletedRequest(
            self, metadata | {key: self.controls[key] for key in ("ExposureTime", "AnalogueGain")}
        )
        try:
            if self.preview:
                self.preview.render_request(request)
        except Exception:
            self.hung = True  # the event loop's thread has died
        return request

    def cancel_all_and_flush(self):
        self._jobs = []

    def stop(self):
        if self.started and self._jobs:
            raise WouldHang
        self.started = False

    def close(self):
        self.stop()
        self.is_open = False


class Lgpio:
    FALLING_EDGE, SET_PULL_UP = 2, 32

    class error(Exception):
        pass

    def __init__(self, board):
        self._board = board

    def claim(self, gpio):
        if gpio in self._board.claimed:
            raise self.error("GPIO busy")
        self._board.claimed.add(gpio)

    def gpiochip_open(self, gpiochip):
        self._board.chips.append(gpiochip)
        return gpiochip << 16

    def gpiochip_close(self, handle):
        self._board.claimed.discard(self._alert)

    def gpio_claim_alert(self, handle, gpio, eFlags, lFlags=0, notify_handle=None):
        self.claim(gpio)
        self._alert = gpio

    def callback(self, handle, gpio, edge=1, func=None):
        self._board.callbacks.append(func)
        return SimpleNamespace(cancel=lambda: self._board.callbacks.remove(func))


class RpiGpio:
    BCM, OUT, IN, LOW, HIGH, FALLING, PUD_UP = 11, 0, 1, 0, 1, 32, 22

    def __init__(self, board):
        self._board, self.lgpio, self._mode, self._outputs = board, board.lgpio, None, {}

    def setmode(self, new_mode):
        self._mode = new_mode

    def setup(self, chanlist, direction, pull_up_down=20, initial=None):
        assert self._mode == self.BCM
        self.lgpio.claim(chanlist)
        if direction == self.OUT:
            self._outputs[chanlist] = initial

    def output(self, channel, value):
        """The output is wired to the edge input."""
        if self._outputs[channel] and not value:
            threading.Thread(target=self._board.edge, args=(time.monotonic_ns(),)).start()
        self._outputs[channel] = value
        self._board.levels.append(value)

    def add_event_detect(self, channel, edge, callback=None, bouncetime=None):
        assert channel in self._board.claimed and bouncetime
        self._board.buttons[channel] = lambda: callback(channel)

    def cleanup(self, chanlist=None):
        self._board.claimed -= set(chanlist)
