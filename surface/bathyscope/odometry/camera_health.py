"""Notice when one of the rig's cameras stops sending pictures, and when it is back."""

import numpy as np

from bathyscope.frontend.frame import CAMERA_NAMES, PreparedFrame

DEAD_AFTER_SETS = 3  # in a row without it; a link may drop one or two


class CameraHealth:
    def __init__(self, cameras: int) -> None:
        self._silent_sets = np.zeros(cameras, int)

    def update(self, prepared: PreparedFrame) -> list[str]:
        """Returns news for the operator."""
        cameras = len(self._silent_sets)
        was_alive = self._silent_sets < DEAD_AFTER_SETS
        self._silent_sets = np.where([prepared.has_picture(n) for n in range(cameras)], 0, self._silent_sets + 1)
        alive = self._silent_sets < DEAD_AFTER_SETS
        if cameras == 1:
            return []  # every frame's own state says it
        outlooks = "odometry is paused", "going on with one camera, at the scale it had", "going on in stereo"
        outlook = outlooks[min(int(alive.sum()), 2)]
        changed = np.flatnonzero(alive != was_alive)
        return [f"{CAMERA_NAMES[n]} {'is back' if alive[n] else 'sends no pictures'}; {outlook}" for n in changed]
