"""A Pi's header: RPi.GPIO for the output and the button, and lgpio for edges, because it keeps the kernel's stamps."""

import os
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bathyscope_common.errors import InputError

CHIPS = Path("/sys/bus/gpio/devices")
_HEADER_DRIVERS = {"raspberrypi,rp1-gpio", "brcm,bcm2835-gpio", "brcm,bcm2711-gpio"}
_PULSE_S = 0.001
_BOUNCE_MS = 80  # the button must be steady for this long; the trigger has none, for it would erase the pulse
_WATCHDOG = 2  # a "level" that is no edge


class PiGpio:
    def __init__(self, pulse_pin: int | None, edge_pin: int | None, button_pin: int | None) -> None:
        self._gpio, self._lgpio = _load()
        self._pulse_pin, self._button_pin = pulse_pin, button_pin
        self._edges: deque[int] = deque(maxlen=64)
        self._chip: int | None = None
        gpio = self._gpio
        lgpio = self._lgpio
        number = header_chip()
        os.environ["RPI_LGPIO_CHIP"] = str(number)  # so that both libraries open the same one
        try:
            gpio.setmode(gpio.BCM)
            if pulse_pin is not None:
                gpio.setup(pulse_pin, gpio.OUT, initial=gpio.HIGH)
            if button_pin is not None:
                gpio.setup(button_pin, gpio.IN, pull_up_down=gpio.PUD_UP)
            if edge_pin is not None:
                self._chip = lgpio.gpiochip_open(number)
                lgpio.gpio_claim_alert(self._chip, edge_pin, lgpio.FALLING_EDGE, lgpio.SET_PULL_UP)
                self._callback = lgpio.callback(self._chip, edge_pin, lgpio.FALLING_EDGE, self._stamp)
        except (lgpio.error, RuntimeError) as error:
            raise InputError(
                f"the GPIO pins cannot be claimed ({error}); stop the program or overlay that has them,"
                " and run as a member of the group gpio"
            ) from None

    def _stamp(self, chip: int, pin: int, level: int, stamp_ns: int) -> None:
        # An exception here would end lgpio's thread. It promises no clock, and older kernels use the wall's.
        if level != _WATCHDOG:
            now_ns, wall_ns = time.monotonic_ns(), time.time_ns()
            on_wall = abs(stamp_ns - wall_ns) < abs(stamp_ns - now_ns)
            self._edges.append(stamp_ns - (wall_ns - now_ns) * on_wall)

    def pulse(self) -> None:
        self._gpio.output(self._pulse_pin, self._gpio.LOW)
        time.sleep(_PULSE_S)
        self._gpio.output(self._pulse_pin, self._gpio.HIGH)

    def edges(self) -> list[int]:
        return [self._edges.popleft() for _ in range(len(self._edges))]

    def on_press(self, pressed: Callable[[], None]) -> None:
        if self._button_pin is not None:
            gpio = self._gpio
            gpio.add_event_detect(self._button_pin, gpio.FALLING, callback=lambda _: pressed(), bouncetime=_BOUNCE_MS)

    def close(self) -> None:
        if self._chip is not None:
            self._callback.cancel()
            self._lgpio.gpiochip_close(self._chip)
        if pins := [pin for pin in (self._pulse_pin, self._button_pin) if pin is not None]:
            self._gpio.cleanup(pins)


def _load() -> tuple[Any, Any]:
    try:
        import lgpio
        from RPi import GPIO
    except OSError:  # lgpio makes a FIFO as it is imported
        raise InputError(f"lgpio must write in the working directory, {Path.cwd()}; run from a writable one") from None
    except (ImportError, RuntimeError) as error:  # RuntimeError: this is not a Pi
        raise InputError(
            f"GPIO cannot be loaded ({error}); on a Pi, install python3-rpi-lgpio with apt;"
            " anywhere else, make trigger.wired false and remove button_pin in the rig file"
        ) from None
    if not hasattr(GPIO, "lgpio"):
        raise InputError("the original RPi.GPIO fails on current kernels; remove it, and install python3-rpi-lgpio")
    return GPIO, lgpio


def header_chip() -> int:
    """By its driver: on a Pi 5 the number has changed between kernels."""
    if os.environ.get("RPI_LGPIO_CHIP", "").isdecimal():
        return int(os.environ["RPI_LGPIO_CHIP"])
    for compatible in sorted(CHIPS.glob("gpiochip*/of_node/compatible")):
        if _HEADER_DRIVERS & set(compatible.read_text().split("\0")):
            return int(compatible.parents[1].name.removeprefix("gpiochip"))
    return 0
