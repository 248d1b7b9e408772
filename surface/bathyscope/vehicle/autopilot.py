"""An ArduSub autopilot: it is told how the vehicle moved, and tells its depth and attitude. No parameter is written.

The body's axes are forward, right and down.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from bathyscope.failures import AUTOPILOT_INPUT, FailureLog
from bathyscope.frames import FrameSet
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, pose, rotation_from_vector, vector_from_rotation
from bathyscope.odometry.results import Estimate, State
from bathyscope.survey.units import why_no_scale
from bathyscope.vehicle.connection import MavlinkConnection
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

_PRESSURE_MESSAGES = {1: "SCALED_PRESSURE", 2: "SCALED_PRESSURE2", 3: "SCALED_PRESSURE3"}
_MOUNTING = ("VISO_ORIENT", "VISO_POS_X", "VISO_POS_Y", "VISO_POS_Z")
_FRESH_WATER_PA_M = 9800  # pressure per metre of depth, as ArduSub rounds it


class AutopilotOptions(NamedTuple):
    max_age_ns: int = 150_000_000  # the autopilot dates a delta by its arrival, so an older one would mislead it
    min_interval_ns: int = 60_000_000  # it drops a delta within 50 ms of the last; sooner ones are added to the next
    unhealthy_ns: int = 300_000_000  # it calls the odometry unhealthy after this much silence
    max_step_ns: int = 1_000_000_000  # a delta is fused as the present velocity, which a longer one is not
    warn_after_frames: int = 10  # in a row that it cannot use, so that one slow frame raises no warning
    confident_inliers: int = 100  # are sent as a confidence of 100%
    heartbeat_timeout_s: float = 5  # five missed heartbeats
    sensor_timeout_s: float = 1  # after which attitude or pressure is asked for again
    sensor_interval_us: int = 100_000  # asked for: as often as frames come
    parameter_interval_s: int = 30  # between readings of its parameters; the pilot may calibrate depth at any time
    restart_s: float = 1  # after an error on the listening thread; it begins with a heartbeat, which is due then
    poll_s: float = 0.1  # the longest that closing waits for the listening thread


OPTIONS = AutopilotOptions()


class SensorListener(Protocol):
    def __call__(self, t_ns: int, depth_m: float | None = None, ned_from_camera: Array | None = None) -> None: ...


def body_from_mount(rpy_deg: Sequence[float], position_m: Sequence[float] = (0.0, 0.0, 0.0)) -> Array:
    """body_from_camera. At zero angles the camera looks forward, upright; at a pitch of -90 it looks down."""
    forward_looking = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])
    return pose(_rotation_from_rpy(np.radians(rpy_deg)) @ forward_looking, np.array(position_m))


class Autopilot:
    """A context manager, and a listener of a session. `on_sense` is called on a thread of its own.

    `now_ns` is the present on the frames' clock. `pressure_sensor` says which of the barometers is in the water.
    `has_start_range` says whether `start_range_m` is set, so that a lack of scale is given its true cause.
    """

    def __init__(
        self,
        endpoint: str,
        body_from_camera: Array,
        on_sense: SensorListener,
        pressure_sensor: int = 2,
        now_ns: Callable[[], int] = time.time_ns,
        failures: FailureLog | None = None,
        has_start_range: bool = False,
    ) -> None:
        if pressure_sensor not in _PRESSURE_MESSAGES:
            raise InputError(f"the autopilot's pressure_sensor is {pressure_sensor}; choose 1, 2 or 3")
        self._endpoint, self._body_from_camera = endpoint, body_from_camera
        self._on_sense, self._now_ns = on_sense, now_ns
        self._failures = failures or FailureLog()
        self._why_no_scale = why_no_scale(has_start_range) + ("" if has_start_range else "; set start_range_m")
        self._pressure_message = _PRESSURE_MESSAGES[pressure_sensor]
        self._surface_parameter = f"BARO{pressure_sensor}_GND_PRESS"
        self._parameters = {self._surface_parameter: 101325.0, "BARO_SPEC_GRAV": 1.024}  # until the vehicle says
        self._camera_below_m = 0.0
        self._heard_s: dict[str, float] = {}
        self._warned: set[str] = set()
        self._previous: Estimate | None = None
        self._unsent, self._unsent_ns = np.eye(4), 0  # the camera's motion, and how long it took
        self._sent_ns: int | None = None
        self._unusable_frames = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_listening, name="autopilot", daemon=True)

    def __enter__(self) -> Self:
        self._connection = MavlinkConnection(self._endpoint)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join()
        self._connection.close()

    def __call__(self, frame: FrameSet | None, estimate: Estimate) -> None:
        """Send the motion since the last frame, or nothing: the autopilot would fuse even a delta of no confidence."""
        previous, self._previous, now_ns = self._previous, estimate, self._now_ns()
        step_ns = estimate.t_ns - previous.t_ns if previous and previous.index == estimate.index - 1 else 0
        self._warn_if_unusable(estimate, now_ns - estimate.t_ns, step_ns)
        # The frame before must have had metres too: a step is measured in its scale, before any join mends that.
        measured = all(each and each.state is State.TRACKING and each.metric for each in (previous, estimate))
        motion = estimate.previous_from_camera if measured else None
        timely = abs(now_ns - estimate.t_ns) <= OPTIONS.max_age_ns and 0 < step_ns < OPTIONS.max_step_ns
        # Taken out first, so that motion which could not be sent is never sent later.
        unsent, unsent_ns, self._unsent, self._unsent_ns = self._unsent, self._unsent_ns, np.eye(4), 0
        if motion is None or not timely or not np.isfinite(motion).all():
            return
        if self._sent_ns is not None and abs(now_ns - self._sent_ns) < OPTIONS.min_interval_ns:
            self._unsent, self._unsent_ns = unsent @ motion, unsent_ns + step_ns
        else:
            self._send_delta(estimate, unsent @ motion, unsent_ns + step_ns)
            self._sent_ns = now_ns

    def _send_delta(self, estimate: Estimate, motion: Array, duration_ns: int) -> None:
        previous_from_body = self._body_from_camera @ motion @ invert(self._body_from_camera)
        rotation, moved_m = previous_from_body[:3, :3], previous_from_body[:3, 3]
        self._connection.send(
            "vision_position_delta",
            max(estimate.t_ns, 0) // 1000,
            round(duration_ns / 1000),
            vector_from_rotation(rotation).tolist(),
            (rotation.T @ moved_m).tolist(),  # in the body's present axes
            100 * min(estimate.inliers / OPTIONS.confident_inliers, 1.0),
        )

    def _warn_if_unusable(self, estimate: Estimate, age_ns: int, step_ns: int) -> None:
        """Tell the operator of a lasting reason why the autopilot has no use of the odometry."""
        late, slow = abs(age_ns) > OPTIONS.max_age_ns, step_ns > OPTIONS.unhealthy_ns
        self._unusable_frames = self._unusable_frames + 1 if late or slow or not estimate.metric else 0
        if self._unusable_frames < OPTIONS.warn_after_frames:
            return
        if not estimate.metric and estimate.segment:
            self._warn("piece", "the autopilot is sent no motion, because this piece of map has no scale; go back")
        elif not estimate.metric:
            self._warn("scale", f"the autopilot is sent no motion, because there is no scale: {self._why_no_scale}")
        elif late:
            age = f"{age_ns / 1e6:.0f} ms old, and the limit is {OPTIONS.max_age_ns / 1e6:.0f}"
            self._warn("late", f"the autopilot is sent no motion while results are {age}; stream smaller pictures")
        else:
            self._warn(
                "slow", f"{1e9 / step_ns:.1f} frames a second are too few for the autopilot; raise the rate to 10"
            )

    def _keep_listening(self) -> None:
        while not self._closing.is_set():
            with self._failures.guard(AUTOPILOT_INPUT):
                self._listen()
            self._closing.wait(OPTIONS.restart_s)

    def _listen(self) -> None:
        started_s, ticks = time.monotonic(), 0
        while not self._closing.is_set():
            known = self._connection.vehicle is not None
            messages = self._connection.receive(OPTIONS.poll_s)
            if not known and self._connection.vehicle is not None:
                started_s, ticks = time.monotonic(), 0  # so that a vehicle that is found is asked at once
            for message in messages:
                with self._failures.guard(AUTOPILOT_INPUT):
                    self._handle(message)
            if time.monotonic() - started_s >= ticks:
                self._tick(ticks)
                ticks = int(time.monotonic() - started_s) + 1

    def _tick(self, seconds: int) -> None:
        """Once a second: make ourselves known to the router, and ask for what is not coming."""
        connection, dialect = self._connection, self._connection.dialect
        kind = dialect.MAV_TYPE_ONBOARD_CONTROLLER, dialect.MAV_AUTOPILOT_INVALID
        connection.send("heartbeat", *kind, 0, 0, dialect.MAV_STATE_ACTIVE)
        timeouts_s = {
            "HEARTBEAT": OPTIONS.heartbeat_timeout_s,
            "ATTITUDE": OPTIONS.sensor_timeout_s,
            self._pressure_message: OPTIONS.sensor_timeout_s,
        }
        now_s = time.monotonic()
        silent = {name for name, limit_s in timeouts_s.items() if now_s - self._heard_s.get(name, -math.inf) > limit_s}
        if seconds >= OPTIONS.heartbeat_timeout_s and "HEARTBEAT" in silent:
            self._warn(
                "HEARTBEAT", f"no autopilot is heard at {self._endpoint}; check the tether and BlueOS's endpoints"
            )
        elif seconds >= OPTIONS.heartbeat_timeout_s and self._pressure_message not in self._heard_s:
            self._warn(
                "pressure", f"the autopilot sends no {self._pressure_message}, so no depth; check pressure_sensor"
            )
        if connection.vehicle is None:
            return
        for name in silent - {"HEARTBEAT"}:
            wanted = getattr(dialect, f"MAVLINK_MSG_ID_{name}"), OPTIONS.sensor_interval_us
            connection.send(
                "command_long", *connection.vehicle, dialect.MAV_CMD_SET_MESSAGE_INTERVAL, 0, *wanted, 0, 0, 0, 0, 0
            )
        if seconds % OPTIONS.parameter_interval_s == 0:
            for name in (*self._parameters, "VISO_TYPE", *_MOUNTING):
                connection.send("param_request_read", *connection.vehicle, name.encode(), -1)

    def _handle(self, message: Any) -> None:
        kind = message.get_type()
        self._heard_s[kind] = time.monotonic()
        self._warned.discard(kind)
        if kind == "ATTITUDE" and math.isfinite(message.roll + message.pitch + message.yaw):
            ned_from_body = _rotation_from_rpy(np.array([message.roll, message.pitch, message.yaw]))
            self._camera_below_m = float(ned_from_body[2] @ self._body_from_camera[:3, 3])
            self._on_sense(self._now_ns(), ned_from_camera=ned_from_body @ self._body_from_camera[:3, :3])
        elif kind == self._pressure_message and 0 < message.press_abs < math.inf:
            # As the autopilot reckons it, from raw pressure: its own estimate of depth leans on our deltas.
            water_pa = 100 * message.press_abs - self._parameters[self._surface_parameter]
            depth_m = water_pa / (_FRESH_WATER_PA_M * self._parameters["BARO_SPEC_GRAV"])
            self._on_sense(self._now_ns(), depth_m=depth_m + self._camera_below_m)
        elif kind == "PARAM_VALUE":
            self._handle_parameter(message.param_id, message.param_value)

    def _handle_parameter(self, name: str, value: float) -> None:
        if name in self._parameters and 0 < value < math.inf:
            self._parameters[name] = value
        elif name in _MOUNTING and value:
            self._warn(name, f"the autopilot's {name} is {value:g}, so the mounting is applied twice; set it to 0")
        elif name == "VISO_TYPE" and value != 1:
            self._warn(name, f"the autopilot ignores the odometry while VISO_TYPE is {value:g}; set it to 1 and reboot")

    def _warn(self, topic: str, words: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            log.warning(words)


def _rotation_from_rpy(roll_pitch_yaw: Array) -> Array:
    roll, pitch, yaw = rotation_from_vector(np.diag(roll_pitch_yaw))
    return np.asarray(yaw @ pitch @ roll)
