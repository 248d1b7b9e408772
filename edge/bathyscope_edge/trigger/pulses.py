"""The lead's pulses: from a thread, to choose among free-running frames; from hardware PWM, to expose an IMX296."""

import time
from pathlib import Path
from threading import Event

from bathyscope_common.errors import InputError
from bathyscope_common.wire import SENSOR_PERIOD_NS, Orders
from bathyscope_edge.clock import Clock
from bathyscope_edge.trigger import Gpio

PWM_CHIPS = Path("/sys/class/pwm")
XTR_EXTRA_NS = 14_260  # an IMX296 exposes for this much longer than its trigger is low
_HALF_FRAME_NS = SENSOR_PERIOD_NS // 2


class SoftwarePulser:
    """Pulses half-way between two of the lead's frames, where no Pi can doubt which frame comes next."""

    def __init__(self, gpio: Gpio, clock: Clock, orders: Orders) -> None:
        self._gpio = gpio
        self._clock = clock
        self._orders = orders
        self._frame_ns: int | None = None

    def follow(self, orders: Orders, frame_ns: int | None) -> None:
        self._orders, self._frame_ns = orders, frame_ns or self._frame_ns

    def run(self, stopping: Event) -> None:
        last_ns = self._clock.monotonic_ns()
        while not stopping.is_set():
            due_ns = self._between_frames(last_ns + self._orders.period_ns)
            wait_ns = due_ns - self._clock.monotonic_ns()
            if wait_ns > 0:
                stopping.wait(min(wait_ns, 3 * SENSOR_PERIOD_NS) / 1e9)  # the rate may change meanwhile
                continue
            # A pulse near a frame would choose it on one Pi and the next on another. With none, all keep the beat.
            if -wait_ns < 0.7 * _HALF_FRAME_NS:
                self._gpio.pulse()
            last_ns = due_ns

    def _between_frames(self, t_ns: int) -> int:
        frame_ns = self._frame_ns
        return t_ns if frame_ns is None else t_ns - (t_ns - frame_ns) % SENSOR_PERIOD_NS + _HALF_FRAME_NS


class PwmPulser:
    """The low time is the exposure, so it must not jitter. It runs on while the agent restarts."""

    def __init__(self, pin: int) -> None:
        self._channel = _export(pin)
        self._timing: tuple[int, int] | None = None

    def follow(self, orders: Orders, frame_ns: int | None) -> None:
        period_ns, high_ns = orders.period_ns, orders.period_ns - (1000 * orders.exposure_us - XTR_EXTRA_NS)
        if self._timing == (period_ns, high_ns):
            return
        was_ns = int((self._channel / "period").read_text())
        if was_ns not in (0, period_ns):
            self._write("duty_cycle", 0)  # the kernel refuses a period shorter than the duty
        for name, value in (("period", period_ns), ("duty_cycle", high_ns), ("enable", 1)):
            self._write(name, value)
        self._timing = period_ns, high_ns

    def _write(self, name: str, value: int) -> None:
        (self._channel / name).write_text(f"{value}\n")


def _export(pin: int) -> Path:
    try:
        chip, number = _find_channel(pin)
        channel = chip / f"pwm{number}"
        if not channel.exists():
            (chip / "export").write_text(f"{number}\n")
        for _ in range(40):  # udev hands the new files to the group gpio a moment later
            try:
                (channel / "enable").open("r+").close()
                return channel
            except OSError:
                time.sleep(0.05)
        raise PermissionError(f"{channel} is not writable")
    except OSError as error:
        raise InputError(f"no hardware PWM ({error}); run `sudo bathyscope-edge setup`, and reboot") from None


def _find_channel(pin: int) -> tuple[Path, int]:
    """By its address: the chips' numbers differ between kernels, and on a Pi 5 another one drives the fan."""
    for chip in sorted(PWM_CHIPS.glob("pwmchip*")):
        if (chip / "device").resolve().name.endswith("98000.pwm"):
            return chip, pin - 16  # a Pi 5's RP1 has GPIO 18 and 19 on channels 2 and 3
        if (chip / "device").resolve().name.endswith("20c000.pwm"):
            return chip, pin - 18
    raise FileNotFoundError("the overlay pwm-2chan is not loaded")
