"""The trigger wire: the lead Pi pulls it low, and every Pi, the lead too, stamps the falling edge."""

from collections.abc import Callable
from typing import Protocol


class Gpio(Protocol):
    def pulse(self) -> None:
        """The lead only."""

    def edges(self) -> list[int]:
        """The edges since the last call, on the monotonic clock."""

    def on_press(self, pressed: Callable[[], None]) -> None: ...

    def close(self) -> None: ...
