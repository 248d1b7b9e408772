"""The one mode in which each supported sensor is run: its full field of view, binned where it can be."""

from dataclasses import dataclass
from typing import Literal

SensorName = Literal["imx219", "imx477", "imx708", "imx296"]


@dataclass(frozen=True)
class SensorMode:
    size: tuple[int, int]
    bit_depth: int
    readout_ms: float  # top row to bottom row: the kernel driver's line length over its pixel rate, times the rows


SENSOR_MODES: dict[SensorName, SensorMode] = {
    "imx219": SensorMode((1640, 1232), 10, 23.3),
    "imx477": SensorMode((2028, 1520), 12, 23.1),
    "imx708": SensorMode((2304, 1296), 10, 17.3),
    "imx296": SensorMode((1456, 1088), 10, 0.0),  # a global shutter
}
