"""The hardware that the rig file names. What is missing is an error: nothing here falls back to a simulation."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bathyscope_common.rig import RigFile
from bathyscope_edge.cameras import CameraDriver
from bathyscope_edge.cameras.picamera import PiCamera
from bathyscope_edge.cameras.replay import ReplayCamera
from bathyscope_edge.clock import Clock
from bathyscope_edge.trigger import Gpio
from bathyscope_edge.trigger.gpio import PiGpio


@dataclass(frozen=True)
class Devices:
    clock: Clock
    camera: CameraDriver
    gpio: Gpio | None


@contextmanager
def open_devices(rig: RigFile, name: str) -> Iterator[Devices]:
    position = rig.position(name)
    trigger = rig.trigger
    clock = Clock()
    me = rig.camera[position]
    camera: CameraDriver = (
        ReplayCamera(Path(me.replay), clock) if me.replay else PiCamera(rig.capture, position == 0, me.monitor)
    )
    pulses = trigger.wired and position == 0 and rig.capture.sync != "xtr"  # with xtr the pin is the PWM's
    pins = trigger.pulse_pin if pulses else None, trigger.edge_pin if trigger.wired else None, me.button_pin
    with ExitStack() as stack:
        yield Devices(clock, camera, stack.enter_context(closing(PiGpio(*pins))) if any(pins) else None)
