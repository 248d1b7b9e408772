"""The rig's cameras: whose picture is tracked, who partners it, and which have gone quiet."""

from dataclasses import dataclass, field, replace

import numpy as np

from bathyscope.frames import FrameSet
from bathyscope.frontend.stereo import Partner
from bathyscope.frontend.view import Stance, View, Viewer
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Rig
from bathyscope.geometry.poses import invert
from bathyscope.settings import Settings
from bathyscope_common.errors import InputError
from bathyscope_common.quality import Quality, rate

NAMES = "the first camera", "the second camera", "the third camera"
QUIET_SETS = 3  # a camera is called dead after this many sets without it


@dataclass(eq=False)
class Prepared:
    """A frame set whose tracked picture is decoded. The others wait until a keyframe needs them."""

    frame: FrameSet
    view: View | None = None
    quality: Quality | None = None
    views: dict[int, View | None] = field(default_factory=dict)
    index: int = -1  # given by the step


class Cameras:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        if any(camera.width is None or camera.height is None for camera in rig.cameras):
            raise InputError(
                "the calibration does not give the size of its pictures; set each camera's width and height"
            )
        self.rig = rig
        self.calibrated = invert(np.array([camera.first_from_camera for camera in rig.cameras]))
        self.camera_from_rig = self.calibrated.copy()  # as refined during the dive
        self._viewers = [Viewer(index, camera, settings) for index, camera in enumerate(rig.cameras)]
        self._quiet = np.zeros(len(rig.cameras), int)

    def prepare(self, frame: FrameSet) -> Prepared:
        prepared = Prepared(frame)
        prepared.view = next(filter(None, (self.view(prepared, camera) for camera in range(len(self._viewers)))), None)
        prepared.quality = rate(prepared.view.grey) if prepared.view else None
        return prepared

    def through_next_camera(self, prepared: Prepared) -> Prepared | None:
        """The same set, to be tracked in a later camera's picture: the first may be fouled, or dark."""
        first = prepared.view.camera + 1 if prepared.view else len(self._viewers)
        view = next(filter(None, (self.view(prepared, camera) for camera in range(first, len(self._viewers)))), None)
        return replace(prepared, view=view, quality=rate(view.grey)) if view else None

    def view(self, prepared: Prepared, camera: int) -> View | None:
        if camera not in prepared.views:
            pictures = prepared.frame.pictures
            picture = pictures[camera] if camera < len(pictures) else None
            prepared.views[camera] = self._viewers[camera].view(picture, prepared.frame.t_ns)
        return prepared.views[camera]

    def stance(self, view: View, world_from_rig: Array, velocity: Array) -> Stance:
        return Stance(invert(world_from_rig), self.camera_from_rig[view.camera].copy(), velocity)

    def partners(self, prepared: Prepared, view: View, stance: Stance) -> list[Partner]:
        centres = invert(self.calibrated)[:, :3, 3]
        others = (self.view(prepared, camera) for camera in range(len(centres)) if camera != view.camera)
        return [
            Partner(
                other,
                replace(stance, camera_from_rig=self.camera_from_rig[other.camera].copy()),
                float(np.linalg.norm(centres[other.camera] - centres[view.camera])),
            )
            for other in others
            if other and not np.array_equal(other.grey[::32], view.grey[::32])  # one picture twice is no pair
        ]

    def roll_call(self, prepared: Prepared) -> list[str]:
        """News of cameras that died or came back."""
        pictures, count = prepared.frame.pictures, len(self._viewers)
        heard = [
            n < len(pictures) and pictures[n] is not None and prepared.views.get(n, n) is not None for n in range(count)
        ]
        before, self._quiet = self._quiet >= QUIET_SETS, np.where(heard, 0, self._quiet + 1)
        alive = self._quiet < QUIET_SETS
        rest = {0: "odometry is paused", 1: "going on with one camera, at the scale it had"}.get(
            int(alive.sum()), "going on in stereo"
        )
        changed = np.flatnonzero((before == alive) & (count > 1))
        return [f"{NAMES[n]} {'is back' if alive[n] else 'sends no pictures'}; {rest}" for n in changed]
