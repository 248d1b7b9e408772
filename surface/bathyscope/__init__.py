"""Live visual odometry and coverage maps for underwater photogrammetry.

The names below are the whole public API. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bathyscope.calibration import load_calibration
    from bathyscope.frames import FrameSet
    from bathyscope.odometry.odometry import Odometry
    from bathyscope.odometry.results import Estimate, State
    from bathyscope.settings import Settings
    from bathyscope_common.errors import InputError

__all__ = ["Estimate", "FrameSet", "InputError", "Odometry", "Settings", "State", "load_calibration"]

_HOMES = {
    "Estimate": "bathyscope.odometry.results",
    "FrameSet": "bathyscope.frames",
    "InputError": "bathyscope_common.errors",
    "Odometry": "bathyscope.odometry.odometry",
    "Settings": "bathyscope.settings",
    "State": "bathyscope.odometry.results",
    "load_calibration": "bathyscope.calibration",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bathyscope' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
