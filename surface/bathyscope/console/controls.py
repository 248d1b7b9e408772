"""What the console asks of a live rig. The live link satisfies this protocol without importing it."""

from collections.abc import Sequence
from typing import Protocol

from bathyscope_common.wire import Report


class RigControls(Protocol):
    """Both methods are called on the console's thread, and must not block."""

    def status(self) -> Sequence[Report]:
        """One report for every camera of the rig, heard or not, in the calibration's order."""

    def command(
        self,
        recording: bool | None = None,
        rate_hz: float | None = None,
        exposure_us: int | None = None,
        gain: float | None = None,
    ) -> None:
        """Ask the rig for a change; None leaves a value alone. Raises InputError for one that it cannot take."""
