"""The state of the rig at one instant, and where its cameras sit on it."""

from dataclasses import dataclass, replace

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Rig
from bathyscope.geometry.poses import invert


@dataclass(frozen=True, eq=False)
class RigState:
    """The rig's pose and velocity, with the extrinsics of the one camera that is meant."""

    rig_from_world: Array
    camera_from_rig: Array
    velocity: Array  # the rig's twist per second, in its own axes

    @property
    def camera_from_world(self) -> Array:
        return np.asarray(self.camera_from_rig @ self.rig_from_world)

    @property
    def world_from_rig(self) -> Array:
        return invert(self.rig_from_world)

    def with_camera_at(self, camera_from_world: Array) -> "RigState":
        return replace(self, rig_from_world=invert(self.camera_from_rig) @ camera_from_world)


@dataclass(frozen=True, eq=False)
class Extrinsics:
    """Each camera's camera_from_rig, (cameras, 4, 4)."""

    calibrated: Array
    camera_from_rig: Array  # as refined during the dive; only rotations are, so the baselines stay as calibrated

    def __post_init__(self) -> None:
        self.calibrated.flags.writeable = self.camera_from_rig.flags.writeable = False

    @classmethod
    def of(cls, rig: Rig) -> "Extrinsics":
        calibrated = invert(np.array([camera.first_from_camera for camera in rig.cameras]))
        return cls(calibrated, calibrated.copy())

    def with_camera(self, camera: int, camera_from_rig: Array) -> "Extrinsics":
        refined = self.camera_from_rig.copy()
        refined[camera] = camera_from_rig
        return Extrinsics(self.calibrated, refined)

    def rig_state(self, camera: int, world_from_rig: Array, velocity: Array) -> RigState:
        return RigState(invert(world_from_rig), self.camera_from_rig[camera].copy(), velocity)

    def baseline_m(self, camera: int, other: int) -> float:
        centres = invert(self.calibrated)[:, :3, 3]
        return float(np.linalg.norm(centres[other] - centres[camera]))
