"""One camera's picture of the seabed, through the water."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert
from bathyscope.simulation import raycast
from bathyscope.simulation.noise import ramp
from bathyscope.simulation.seabed import LEVELS, Patch, Seabed
from bathyscope.simulation.water import Water

# Depth and light are found on a sparse grid, whose nodes lie where cv2.resize expects them, with one to spare.
_GRID_PX = 4
_GRID_START_PX = -(_GRID_PX + 1) / 2
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_LOWEST_M, _HIGHEST_M = -0.3, 0.7  # bounds of the ground at a relief of 1


@dataclass(frozen=True, eq=False)
class Renderer:
    """A camera over a seabed. A `site_from_row` is a stack of its poses, one for each row of pixels."""

    camera: Camera
    seabed: Seabed
    sight_m: float  # beyond this there is only water

    @cached_property
    def rays(self) -> Array:
        """(rows, columns, 2) x and y of each pixel's ray, whose z is 1."""
        # Inverting the lens at every pixel is slow: interpolate the grid, and correct that by one step of Newton's.
        rays = self._enlarge(self._grid_rays)
        misses_px = self.camera.project(rays) - np.indices(self.camera.size).T
        down, across = np.gradient(rays[..., :2], axis=(0, 1))
        return np.asarray(rays[..., :2] - across * misses_px[..., :1] - down * misses_px[..., 1:], np.float32, "C")

    @cached_property
    def _grid_px(self) -> tuple[Array, Array]:
        columns, rows = (_GRID_START_PX + _GRID_PX * np.arange(-(-n // _GRID_PX) + 2) for n in self.camera.size)
        return columns, rows

    @cached_property
    def _grid_rays(self) -> Array:
        return self._rays(*self._grid_px)

    def ground_points(self, site_from_camera: Array, rays: Array) -> Array:
        """The points of the ground along (rows, columns, 3) rays, in the camera's axes; NaN where out of sight."""
        rays, poses = rays.astype(np.float32, order="C"), np.repeat(site_from_camera[None], len(rays), 0)
        return np.asarray(rays * raycast.depths(self._patch(rays, poses), rays, poses, self.sight_m)[..., None], float)

    def radiance(self, site_from_row: Array, water: Water, t_s: float) -> Array:
        """Linear BGR, in which 1 is white."""
        rays = self._grid_rays
        poses = site_from_row[np.clip(self._grid_px[1], 0, len(site_from_row) - 1).astype(int)]
        patch = self._patch(rays[::4, ::4], poses[::4])
        depth_m = raycast.depths(patch, rays, poses, self.sight_m)
        length = np.sqrt(1 + rays[..., 0] ** 2 + rays[..., 1] ** 2)
        reach_m = np.fmin(depth_m, self.sight_m / length)
        points = np.stack([rays[..., 0] * reach_m, rays[..., 1] * reach_m, reach_m])
        facing, pixel_m = _slant(points, reach_m * length)
        # The ground behind a pixel lies between that behind the nodes around it.
        spread_m = cv2.morphologyEx(reach_m, cv2.MORPH_GRADIENT, _NEIGHBOURS) + 0.004 * reach_m
        doubt_m = np.where(np.isnan(depth_m), np.float32(-self.sight_m), spread_m)
        texels = raycast.texels(patch, self.rays, site_from_row, self._enlarge(reach_m), self._enlarge(doubt_m))
        picture = self._reflectance(patch, texels, np.log2(0.9 * pixel_m / patch.texel_m + 1e-6))

        gain, veil = self.light(points, facing, site_from_row, water, t_s)
        gain *= ramp(reach_m * length, 0.97 * self.sight_m, 0.7 * self.sight_m)[..., None]
        cv2.multiply(picture, self._enlarge(gain), picture)
        return cv2.add(picture, self._enlarge(veil), picture)

    def light(
        self, points: Array, facing: Array | float, site_from_row: Array, water: Water, t_s: float
    ) -> tuple[Array, Array]:
        """`Water.light` for (3, ...) points in this camera's axes."""
        rig_from_camera = self.camera.first_from_camera
        site_from_rig = site_from_row[len(site_from_row) // 2] @ invert(rig_from_camera)
        moved = rig_from_camera[:3, :3].astype(np.float32) @ points.reshape(3, -1)
        moved += rig_from_camera[:3, 3:]
        return water.light(moved.reshape(points.shape), facing, site_from_rig, t_s)

    def _reflectance(self, patch: Patch, texels: Array, level: Array) -> Array:
        """Look the ground's colour up, blending in coarser levels of its pyramid where a pixel spans many texels."""
        colour = cv2.remap(patch.colour, texels, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        for coarser in range(1, min(LEVELS, math.ceil(level.max()) + 1)):
            share = self._enlarge(np.clip(level - (coarser - 1), 0, 1))
            left, top, width, height = cv2.boundingRect((share > 0).view(np.uint8))
            box = slice(top, top + height), slice(left, left + width)
            if width:
                blurred = cv2.remap(patch.pyramid[coarser], texels[box] / 2**coarser, None, cv2.INTER_LINEAR)
                colour[box] = cv2.blendLinear(blurred, colour[box], share[box], 1 - share[box])
        return cv2.multiply(colour, colour, scale=1 / 255**2, dtype=cv2.CV_32F)

    def _rays(self, columns: Array, rows: Array) -> Array:
        rays = self.camera.rays(np.stack(np.meshgrid(columns, rows), -1))
        if np.isnan(rays).any():
            raise ValueError("the lens model folds over inside the picture; narrow the view or weaken the distortion")
        return rays.astype(np.float32, order="C")

    def _patch(self, rays: Array, poses: Array) -> Patch:
        """All the ground that these rays can reach."""
        directions = rays @ poses[:, :3, :3].swapaxes(1, 2)
        origins, ends = poses[:, None, :3, 3], []
        for height_m in (_LOWEST_M, _HIGHEST_M):
            depth_m = (height_m * self.seabed.relief - origins[..., 2]) / np.minimum(directions[..., 2], -1e-9)
            depth_m = np.clip(depth_m, 0, self.sight_m / np.linalg.norm(rays, axis=-1))
            ends.append((origins + directions * depth_m[..., None])[..., :2].reshape(-1, 2))
        east_north_m = np.concatenate(ends).T.copy()
        return self.seabed.patch(east_north_m.min(1) - 0.1, east_north_m.max(1) + 0.1)

    def _enlarge(self, grid: Array) -> Array:
        width, height = self.camera.size
        return cv2.resize(grid, None, fx=_GRID_PX, fy=_GRID_PX)[_GRID_PX:, _GRID_PX:][:height, :width]


def _slant(points: Array, distance_m: Array) -> tuple[Array, Array]:
    """The cosine of the ground's slant to the line of sight, and the length of ground in a pixel."""
    across, down = (
        [cv2.Sobel(part, -1, *order, scale=1 / (8 * _GRID_PX), borderType=cv2.BORDER_REPLICATE) for part in points]
        for order in ((1, 0), (0, 1))
    )
    normal = [across[i - 2] * down[i - 1] - across[i - 1] * down[i - 2] for i in range(3)]
    area_m2 = np.sqrt(normal[0] ** 2 + normal[1] ** 2 + normal[2] ** 2) + 1e-12
    facing = np.abs(normal[0] * points[0] + normal[1] * points[1] + normal[2] * points[2]) / (area_m2 * distance_m)
    # The texture is laid on from above, so a steep face stretches it and needs no blur: take the flattest nearby.
    return facing, np.sqrt(cv2.erode(area_m2, _NEIGHBOURS, iterations=2))


def develop(radiance: Array, blur_px: float, noise: float, rng: np.random.Generator) -> Array:
    """What the lens and the sensor make of the light: 8-bit BGR, with a gamma of 2 and noise in grey levels."""
    picture = cv2.convertScaleAbs(cv2.sqrt(radiance), alpha=255)
    picture = cv2.GaussianBlur(picture, (0, 0), blur_px)
    if not noise:
        return picture
    height, width = picture.shape[:2]
    top, left = rng.integers(0, 256, 2)
    grain = _grain(height + 256, width + 256, noise)[top : top + height, left : left + width]
    return cv2.addWeighted(picture, 1, grain, 1, -128)


@lru_cache(maxsize=2)
def _grain(height: int, width: int, noise: float) -> Array:
    """Drawing noise costs more than rendering does, so each picture takes a different window of one sheet."""
    sheet = noise * np.random.default_rng(0).standard_normal((height, width, 1), np.float32)
    return np.asarray(np.rint(128 + sheet).clip(0, 255).astype(np.uint8).repeat(3, 2))
