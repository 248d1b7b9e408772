"""A log of pressure depth beside replayed footage: it gives each frame its depth, and one camera its scale."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bathyscope.sources.depth_log import read_depth_log
from bathyscope.survey.depth_scale import scale_from_depth
from bathyscope.survey.survey import Survey

if TYPE_CHECKING:
    from bathyscope.odometry.odometry import Odometry

log = logging.getLogger(__name__)

_YEAR_NS = 365 * 86_400 * 10**9  # times below it are elapsed, and above it dates


class DepthLog:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._t_ns, self._depth_m = read_depth_log(path)
        self._is_first_frame, self._overlaps_footage = True, False

    def feed(self, survey: Survey, t_ns: int) -> None:
        """Tell the survey the depth of the frame that is stepped next."""
        if self._is_first_frame and self._t_ns[-1] < _YEAR_NS < t_ns:
            log.warning("%s has no dates; its time counts from the first frame", self._path)
            self._t_ns = self._t_ns + t_ns
        self._is_first_frame = False
        if self._t_ns[0] <= t_ns <= self._t_ns[-1]:
            survey.sense(t_ns, depth_m=self._depth_at(t_ns))
            self._overlaps_footage = True

    def give_scale(self, odometry: "Odometry") -> None:
        trajectory = odometry.trajectory()
        if not trajectory.metric:
            scale = scale_from_depth(trajectory, self._t_ns, self._depth_m)
            if scale.factor is None:
                log.warning("%s gives no scale: %s", self._path, scale.reason)
            else:
                odometry.rescale(scale.factor)
        elif not self._overlaps_footage:
            log.warning("%s has no depth at the time of any frame; put it on the footage's clock", self._path)

    def _depth_at(self, t_ns: int) -> float:
        after = int(np.searchsorted(self._t_ns, t_ns))
        around = slice(max(after - 1, 0), after + 1)
        # Times are taken relative to the frame's, since a float cannot hold a date in nanoseconds.
        return float(np.interp(0, self._t_ns[around] - t_ns, self._depth_m[around]))
