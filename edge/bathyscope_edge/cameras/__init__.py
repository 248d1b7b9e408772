"""What the agent asks of a camera."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from bathyscope_common.wire import Orders

Image = NDArray[Any]

SCREEN_SIZE = (800, 480)  # of the diver's monitor, on which a camera shows its preview and the overlay


class CameraFault(Exception):
    """The camera would not open, or not as it was asked to. The message names the fix."""


@dataclass(frozen=True)
class Exposure:
    t_ns: int  # the middle of the middle row's exposure, on the monotonic clock
    exposure_us: float
    gain: float
    pixels: Callable[[], Image]  # copies out BGR; most frames are not chosen, and cost nothing
    crop: tuple[int, int, int, int] | None = None


class CameraDriver(Protocol):
    """`show` is called on the monitor's thread, and all else on the capture thread."""

    sensor: str
    readout_ms: float
    lens_position: float | None
    warning: str | None  # what is amiss, though it gives pictures

    def open(self, orders: Orders) -> None: ...

    def obey(self, orders: Orders) -> None: ...

    def capture(self, timeout_s: float) -> AbstractContextManager[Exposure]:
        """The next frame, whose pixels last until the block ends. Raises TimeoutError."""

    def show(self, overlay: Image) -> None:
        """Lay BGRA over the live picture, if there is a screen."""

    def close(self) -> None:
        """Also after a timeout or a failed `open`. It can then be opened again."""
