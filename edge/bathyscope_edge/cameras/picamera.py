"""A Raspberry Pi camera, through picamera2: configured once, with everything automatic switched off."""

import logging
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cv2

from bathyscope_common.errors import InputError
from bathyscope_common.rig import CaptureSettings
from bathyscope_common.sensors import SENSOR_MODES
from bathyscope_common.wire import SENSOR_PERIOD_NS, Orders
from bathyscope_edge.cameras import SCREEN_SIZE, CameraFault, Exposure, Image

log = logging.getLogger(__name__)

BUFFERS = 6
PIPELINES = Path("/usr/share/libcamera/pipeline/rpi")
MODEL = Path("/proc/device-tree/compatible")
_SYNC_SERVER, _SYNC_CLIENT = 1, 2
_NO_MONITOR = "no monitor; check its cable, and that no desktop is running"
_NOT_INSTALLED = (
    "picamera2 cannot be loaded ({}); on a Pi, install python3-picamera2 with apt, and no numpy or OpenCV with pip;"
    " anywhere else, give the camera a `replay` folder in the rig file"
)


class PiCamera:
    def __init__(self, settings: CaptureSettings, lead: bool, screen: bool) -> None:
        if settings.sync in ("xtr", "xvs"):
            _wait_long_for_frames()  # libcamera reads this as picamera2 is imported
        try:
            import libcamera
            import picamera2
        except (ImportError, ValueError) as error:  # ValueError: pip's numpy 2 under apt's simplejpeg
            raise InputError(_NOT_INSTALLED.format(error)) from None
        self._libcamera, self._picamera2 = libcamera, picamera2
        self._settings = settings
        self._lead = lead
        self._screen = screen
        self._mode = SENSOR_MODES[settings.sensor]
        self._camera: Any = None
        self._job: Any = None
        self._to_set: list[dict[str, Any]] = []
        self._showing = False
        self._screen_lock = threading.Lock()
        self.sensor: str = settings.sensor
        self.readout_ms = self._mode.readout_ms
        self.lens_position: float | None = None
        self.warning: str | None = None

    def open(self, orders: Orders) -> None:
        try:
            self._camera = self._picamera2.Picamera2()
        except (RuntimeError, IndexError) as error:  # older releases raise the second when there is no camera
            raise CameraFault(f"no camera ({error}); reseat its ribbon, and stop any program that has it") from None
        model = str(self._camera.camera_properties["Model"])
        if not model.startswith(self._settings.sensor):
            raise CameraFault(f"the camera is an {model}, not an {self._settings.sensor}; correct capture.sensor")
        try:
            self._configure(orders)
            self._showing = self._screen and self._start_preview()
            self._started_ns = time.monotonic_ns()
            self._camera.start()
        except OSError as error:
            raise CameraFault(f"no memory for the camera ({error}); raise cma in /boot/firmware/config.txt") from None
        except RuntimeError as error:
            raise CameraFault(f"the camera would not start ({error!s:.200}); try `rpicam-hello`") from None

    def _configure(self, orders: Orders) -> None:
        size, sensor = self._mode.size, {"output_size": self._mode.size, "bit_depth": self._mode.bit_depth}
        configuration = self._camera.create_video_configuration(
            main={"size": size, "format": "RGB888"},  # which is B, G, R in memory
            lores={"size": SCREEN_SIZE, "format": "YUV420"} if self._screen else None,
            display="lores" if self._screen else None,
            sensor=dict(sensor),  # without this the mode follows the size, and may be a cropped one
            colour_space=self._libcamera.ColorSpace.Sycc(),
            buffer_count=BUFFERS,
            controls=self._controls(orders),  # here, because `configure` discards any set before
        )
        self._camera.configure(configuration)
        self._job, self._to_set = None, []
        got = self._camera.camera_configuration()  # libcamera adjusts what it cannot do, and says nothing
        main = got["main"]["size"], got["main"]["format"]
        if main != (size, "RGB888") or got["sensor"] != sensor:
            raise CameraFault(f"asked for {sensor} in RGB888, and got {got['sensor']} as {main}; upgrade Pi OS")

    def _controls(self, orders: Orders) -> dict[str, Any]:
        advertised = self._camera.camera_controls  # a mono sensor has no colour controls, and a fixed lens no focus
        wanted: dict[str, Any] = {
            **_exposure(orders),
            "FrameDurationLimits": (SENSOR_PERIOD_NS // 1000,) * 2,
            "AwbEnable": False,
            "ColourGains": self._settings.colour_gains,
            "AfMode": 0,  # manual
            "LensPosition": self._settings.lens_position,
        }
        self.lens_position = self._settings.lens_position if "LensPosition" in advertised else None
        self.warning = None
        if self._settings.sync == "software":
            wanted["SyncMode"] = _SYNC_SERVER if self._lead else _SYNC_CLIENT
            if "SyncMode" not in advertised:
                self.warning = "this libcamera cannot synchronise sensors; upgrade Pi OS"
        return {name: value for name, value in wanted.items() if name in advertised}

    def _start_preview(self) -> bool:
        def fail(error: Exception) -> None:
            if self.warning != _NO_MONITOR:
                log.warning("%s (%s)", _NO_MONITOR, error)
            self.warning = _NO_MONITOR

        class Preview(self._picamera2.previews.DrmPreview):  # type: ignore[misc,name-defined]
            def render_request(self, completed_request: Any) -> None:
                # This runs in picamera2's event loop, where an exception would end all capture.
                try:
                    super().render_request(completed_request)
                except Exception as error:
                    fail(error)

        try:
            self._camera.start_preview(Preview(x=0, y=0, width=SCREEN_SIZE[0], height=SCREEN_SIZE[1]))
        except Exception as error:  # pykms has no error type of its own
            fail(error)
            return False
        return True

    def obey(self, orders: Orders) -> None:
        # Twice, a frame apart: picamera2 loses controls that are set just as it recycles a buffer.
        self._to_set = [_exposure(orders)] * 2  # they land some frames later; each frame records what it had

    @contextmanager
    def capture(self, timeout_s: float) -> Iterator[Exposure]:
        if self._to_set:
            self._camera.set_controls(self._to_set.pop())
        while True:
            request = self._next_request(timeout_s)
            try:
                metadata = request.get_metadata()
                if metadata["SensorTimestamp"] >= self._started_ns:  # or it is left over from before a restart
                    yield self._describe(request, metadata)
                    return
            finally:
                request.release()

    def _next_request(self, timeout_s: float) -> Any:
        # A job outlives its timeout, and takes the next frame. Cancelling it could lose one, so it is waited on again.
        self._job = self._job or self._camera.capture_request(wait=False)
        request = self._camera.wait(self._job, timeout_s)
        self._job = None
        return request

    def _describe(self, request: Any, metadata: dict[str, Any]) -> Exposure:
        # SensorTimestamp is the end of the first row's exposure, whatever libcamera's own text suggests.
        t_ns = metadata["SensorTimestamp"] - 500 * metadata["ExposureTime"] + round(self.readout_ms * 5e5)
        gain = metadata["AnalogueGain"] * metadata.get("DigitalGain", 1.0)
        crop = metadata.get("ScalerCrop")
        return Exposure(t_ns, metadata["ExposureTime"], gain, lambda: request.make_array("main"), crop and tuple(crop))

    def show(self, overlay: Image) -> None:
        with self._screen_lock, suppress(RuntimeError, OSError):  # it raises until a first frame has been shown
            if self._showing:
                self._camera.set_overlay(cv2.cvtColor(overlay, cv2.COLOR_BGRA2RGBA))

    def close(self) -> None:
        with self._screen_lock:
            camera = self._camera
            self._camera = None
            self._showing = False
        if camera is not None:
            camera.cancel_all_and_flush()  # or `stop` would wait for ever behind a job that timed out
            camera.stop()
            camera.close()


def _exposure(orders: Orders) -> dict[str, Any]:
    return {"ExposureTime": orders.exposure_us, "AnalogueGain": orders.gain}


def _wait_long_for_frames() -> None:
    """A sensor that waits on a wire gives no frames, and after one second of that libcamera gives up."""
    try:
        pipeline = PIPELINES / ("pisp" if b"bcm2712" in MODEL.read_bytes() else "vc4")
        source = next(path for path in (pipeline / "rpi_apps.yaml", pipeline / "example.yaml") if path.exists())
        text = re.sub(r'(?m)^.*"camera_timeout_value_ms".*\n', "", source.read_text())
        text = re.sub(r'("pipeline_handler":\s*\{)', r'\1\n                "camera_timeout_value_ms": 60000,', text)
        copy = Path(os.environ.get("RUNTIME_DIRECTORY", ".")).absolute() / "libcamera-pipeline.yaml"
        copy.write_text(text)
    except (OSError, StopIteration) as error:
        log.warning(
            "cannot lengthen libcamera's timeout (%r), so a pause in the trigger will restart the camera", error
        )
    else:
        os.environ["LIBCAMERA_RPI_CONFIG_FILE"] = str(copy)
