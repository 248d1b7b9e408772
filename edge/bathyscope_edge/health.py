"""The Pi's temperature and power, from sysfs: `vcgencmd` would need a process and a device each second."""

from contextlib import suppress
from pathlib import Path

SYS = Path("/sys")
HOT_C = 80.0  # the firmware slows the processor from here
_THROTTLED_NOW = ("under-voltage", "frequency capped", "throttled", "soft temperature limit")  # bits 0 to 3


def temperature_c() -> float | None:
    millidegrees = _number("class/thermal/thermal_zone0/temp")
    return None if millidegrees is None else millidegrees / 1000


def throttling() -> tuple[str, ...]:
    bits = _number("devices/platform/*/*firmware/get_throttled", base=16)
    if bits is None:  # not every kernel has that file
        bits = bool(_number("class/hwmon/hwmon*/in0_lcrit_alarm")) | ((temperature_c() or 0) >= HOT_C) << 2
    return tuple(words for bit, words in enumerate(_THROTTLED_NOW) if bits >> bit & 1)


def _number(pattern: str, base: int = 10) -> int | None:
    for path in SYS.glob(pattern):
        with suppress(OSError, ValueError):
            return int(path.read_text(), base)
    return None
