"""What the console asks of a live rig. The live link satisfies these protocols without importing them."""

from collections.abc import Sequence
from typing import Protocol

from bathyscope_common.wire import Status


class AgentReport(Protocol):
    """What is known of one Pi."""

    @property
    def name(self) -> str:
        """Its camera's name in the rig file."""

    @property
    def status(self) -> Status | None:
        """The last that it sent; None if it was never heard."""

    @property
    def age_s(self) -> float | None:
        """Since that arrived."""


class RigControls(Protocol):
    """Both methods are called on the console's thread, and must not block."""

    def status(self) -> Sequence[AgentReport]:
        """One report for every camera of the rig, heard or not, in the calibration's order."""

    def command(
        self,
        recording: bool | None = None,
        rate_hz: float | None = None,
        exposure_us: int | None = None,
        gain: float | None = None,
    ) -> None:
        """Ask the rig for a change; None leaves a value alone. Raises InputError for one that it cannot take."""
