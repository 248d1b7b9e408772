"""Lenses, and the rig that holds them. Pixels and distortion follow OpenCV."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from bathyscope.geometry.arrays import Array

MAX_CAMERAS = 3  # in a rig


@dataclass(frozen=True, eq=False)
class Camera:
    model: Literal["pinhole", "fisheye"]
    width: int | None  # None until the footage says, when the calibration file does not
    height: int | None
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()  # pinhole: k1 k2 p1 p2 k3 k4 k5 k6, or fewer; fisheye: k1 to k4
    first_from_camera: Array = field(default_factory=lambda: np.eye(4))  # metres

    @property
    def size(self) -> tuple[int, int]:
        if self.width is None or self.height is None:
            raise ValueError("this camera has not been given the size of its pictures")
        return self.width, self.height

    @property
    def matrix(self) -> Array:
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1]], float)

    @property
    def coefficients(self) -> Array:
        """The distortion, padded to eight terms."""
        return np.array([*self.distortion, *[0.0] * 8][:8])

    def scaled(self, scale: float, size: tuple[int, int]) -> "Camera":
        """The same lens, for pictures resized by `scale` to `size`."""
        cx, cy = scale * (self.cx + 0.5) - 0.5, scale * (self.cy + 0.5) - 0.5
        return replace(self, width=size[0], height=size[1], fx=self.fx * scale, fy=self.fy * scale, cx=cx, cy=cy)

    def project(self, points: Array) -> Array:
        """Pixels (..., 2) of points (..., 3) in front of the camera."""
        return np.asarray(self._distort(points[..., :2] / points[..., 2:]) * (self.fx, self.fy) + (self.cx, self.cy))

    def rays(self, pixels: Array) -> Array:
        """Rays (..., 3) with z = 1 through pixels (..., 2); NaN where the lens model has no inverse."""
        wanted = (np.asarray(pixels, float) - (self.cx, self.cy)) / (self.fx, self.fy)
        xy, step = wanted.copy(), 1e-6
        with np.errstate(all="ignore"):
            for _ in range(20):  # Newton's method; OpenCV's fixed-point iteration fails on strong lenses
                at = self._distort(xy)
                error = wanted - at
                if not (np.abs(error) > 1e-10).any():
                    break
                dx, dy = ((self._distort(xy + nudge) - at) / step for nudge in step * np.eye(2))
                determinant = dx[..., 0] * dy[..., 1] - dx[..., 1] * dy[..., 0]
                xy[..., 0] += (error[..., 0] * dy[..., 1] - error[..., 1] * dy[..., 0]) / determinant
                xy[..., 1] += (error[..., 1] * dx[..., 0] - error[..., 0] * dx[..., 1]) / determinant
            xy[~(np.abs(error).max(-1) < 1e-6) | ((xy * wanted).sum(-1) < 0)] = np.nan
        return np.concatenate([xy, np.ones_like(xy[..., :1])], -1)

    def _distort(self, xy: Array) -> Array:
        k = self.coefficients
        x, y = xy[..., 0], xy[..., 1]
        r2 = x * x + y * y
        if self.model == "fisheye":
            radius = np.sqrt(r2) + 1e-30
            angle = np.arctan(radius)
            a2 = angle * angle
            bent = angle * (1 + a2 * (k[0] + a2 * (k[1] + a2 * (k[2] + a2 * k[3]))))
            return np.asarray(xy * (bent / radius)[..., None])
        radial = (1 + r2 * (k[0] + r2 * (k[1] + r2 * k[4]))) / (1 + r2 * (k[5] + r2 * (k[6] + r2 * k[7])))
        across = x * radial + 2 * k[2] * x * y + k[3] * (r2 + 2 * x * x)
        down = y * radial + 2 * k[3] * x * y + k[2] * (r2 + 2 * y * y)
        return np.stack([across, down], -1)


@dataclass(frozen=True, eq=False)
class Rig:
    """One to three cameras. The rig's frame is the first camera's."""

    cameras: tuple[Camera, ...]
    medium: Literal["air", "water"] | None = None  # where it was calibrated, if the file says
    port: Literal["flat", "dome", "none"] | None = None

    @property
    def baselines_m(self) -> list[float]:
        """From the first camera to each of the others."""
        return [float(np.linalg.norm(camera.first_from_camera[:3, 3])) for camera in self.cameras[1:]]

    def first_only(self) -> "Rig":
        return replace(self, cameras=self.cameras[:1])
