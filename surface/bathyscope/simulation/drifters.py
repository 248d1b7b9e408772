"""What moves between the cameras and the ground: schools of fish and marine snow. Both are in true perspective."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.poses import invert, rotation_from_vector, transform
from bathyscope.kernels import Matrix, Vector, kernel, part
from bathyscope.simulation.noise import cells, ramp
from bathyscope.simulation.raycast import Planes
from bathyscope.simulation.render import Renderer
from bathyscope.simulation.routes import wobble
from bathyscope.simulation.scenery import bgr, mix
from bathyscope.simulation.water import Water

_CURRENT_M_S = (0.05, 0.02, -0.012)
_SKINS = 6

Box = Annotated[Array, np.int64, 2]  # its first and last corner, each as column and row


@dataclass(frozen=True)
class School:
    """Fish that swim as one rigid body, across a point that moves from `first_m` to `last_m` of the site."""

    seed: int
    count: int
    altitude_m: float  # sizes go with it, so that a school fills the same share of any dive's view
    start_s: float
    end_s: float
    first_m: tuple[float, ...]
    last_m: tuple[float, ...]

    def draw(self, radiance: Array, renderer: Renderer, site_from_row: Array, water: Water, t_s: float) -> None:
        centres_m, headings, lengths_m = self._swim(t_s)
        which, camera_from_site, seen, _ = _in_view(renderer, site_from_row, centres_m, margin=0.25)
        if not len(which):
            return
        gain, veil = np.array(renderer.light(seen.T.astype(np.float32), 1.0, site_from_row, water, t_s), float)
        # A fish is a level card, twice as long as wide. These carry its texels (column, row, 1) into the camera.
        length_px = renderer.camera.fx * np.median(lengths_m[which] / seen[:, 2])
        size = 2 ** int(np.clip(math.log2(length_px) + 0.2, 3, 8))
        turns = rotation_from_vector(np.outer(headings[which], (0, 0, 1)))
        axes = camera_from_site[:, :3, :3] @ turns[..., :2] * (lengths_m[which, None, None] / size)
        camera_from_texel = np.dstack([axes, seen - axes @ (size / 2, size / 4)])
        corners = np.array([(0, 0, 1), (size, 0, 1), (size, size / 2, 1), (0, size / 2, 1)])
        outlines = renderer.camera.project(corners @ camera_from_texel.swapaxes(1, 2))
        boxes = np.clip(np.stack([outlines.min(1) - 2, outlines.max(1) + 3], 1), 0, renderer.camera.size).astype(
            np.int64, order="C"
        )
        texel_from_ray = np.linalg.inv(camera_from_texel)
        for at in np.argsort(-seen[:, 2]):
            skin = _skin(which[at] % _SKINS, size)
            _paint(radiance, renderer.rays, boxes[at], texel_from_ray[at], skin, gain[at], veil[at])

    def _swim(self, t_s: float) -> tuple[Array, Array, Array]:
        """Each fish's place in the site, heading (anticlockwise from east) and length."""
        rng = np.random.default_rng([self.seed, 7, round(1000 * self.start_s) % 2**32])
        across = np.exp(1j * rng.uniform(0, 2 * np.pi))
        spot = np.sqrt(rng.random(self.count)) * np.exp(1j * rng.uniform(0, 2 * np.pi, self.count))
        share = (t_s - self.start_s) / (self.end_s - self.start_s)
        level = across * (0.55 * spot.real + 0.36j * spot.imag + 2.2 * (share - 0.5))
        offsets = np.column_stack([level.real, level.imag, rng.uniform(-0.08, 0.08, self.count)])
        travel_m = np.subtract(self.last_m, self.first_m)
        heading = np.angle(complex(*travel_m[:2]) + 2.2 * self.altitude_m * across)
        wriggle = 0.04 * wobble(np.asarray(t_s), (self.seed, 8), self.count, (1.5, 3.0))
        return (
            self.first_m + share * travel_m + self.altitude_m * offsets,
            heading + rng.normal(0, 0.1, self.count) + wriggle,
            self.altitude_m * rng.uniform(0.09, 0.13, self.count),
        )


@dataclass(frozen=True)
class Snow:
    """Specks that drift with the current, about `count` of them within `reach_m` in any view."""

    seed: int
    count: int
    reach_m: float

    def draw(self, radiance: Array, renderer: Renderer, site_from_row: Array, water: Water, t_s: float) -> None:
        half_views = np.arctan(np.abs(renderer.rays[0, 0, :2]))
        volume = 4 * math.asin(np.sin(half_views).prod()) / 3  # of the view, in cubed reaches
        specks = _specks(self.seed, round(self.count * 8 / volume))
        # One cube of specks fills all space, repeated; this is the copy of each that is nearest.
        eye_m = site_from_row[len(site_from_row) // 2, :3, 3]
        cubes = specks[:, :3] + (np.multiply(_CURRENT_M_S, t_s) - eye_m) / (2 * self.reach_m)
        offsets = 2 * (cubes - np.rint(cubes))
        near = np.einsum("ij,ij->i", offsets, offsets) < 1
        which, _, seen, pixels = _in_view(renderer, site_from_row, eye_m + self.reach_m * offsets[near], margin=0.02)
        radii_px = renderer.camera.fx * self.reach_m * (0.0008 + 0.003 * specks[near][which, 3] ** 3) / seen[:, 2]
        gain, _ = renderer.light(seen.T.astype(np.float32), 1.0, site_from_row, water, t_s)
        layer = np.zeros(radiance.shape[:2], np.uint8)
        for (x, y), radius, light in zip(np.rint(16 * pixels).astype(int).tolist(), radii_px, gain[:, 1], strict=True):
            cv2.circle(layer, (x, y), round(16 * radius), min(255.0, 110.0 * float(light)), -1, cv2.LINE_AA, shift=4)
        radiance += cv2.cvtColor(cv2.GaussianBlur(layer, (0, 0), 0.8) * np.float32(1 / 255), cv2.COLOR_GRAY2BGR)


def _in_view(
    renderer: Renderer, site_from_row: Array, points_m: Array, margin: float
) -> tuple[Array, Array, Array, Array]:
    """Which points of the site are in or near the picture; for each, camera_from_site, the point there, its pixel."""
    seen = transform(invert(site_from_row[len(site_from_row) // 2]), points_m)
    widest = np.abs(renderer.rays[[0, -1], [0, -1], :2]).max(0) + margin
    (which,) = np.nonzero((seen[:, 2] > 0.1) & (np.abs(seen[:, :2]) < widest * seen[:, 2:]).all(1))
    rows = np.clip(renderer.camera.project(seen[which])[:, 1], 0, len(site_from_row) - 1).astype(int)
    camera_from_site = invert(site_from_row[rows])
    seen = transform(camera_from_site, points_m[which])
    return which, camera_from_site, seen, renderer.camera.project(seen)


@part
def _sample(skin: Array, u: float, v: float, channel: int) -> float:
    column, row = int(u), int(v)
    u, v = u - column, v - row
    upper = skin[row, column, channel] * (1 - u) + skin[row, column + 1, channel] * u
    lower = skin[row + 1, column, channel] * (1 - u) + skin[row + 1, column + 1, channel] * u
    return float(upper + (lower - upper) * v)


@kernel
def _paint(radiance: Planes, rays: Planes, box: Box, warp: Matrix, skin: Planes, gain: Vector, veil: Vector) -> None:
    for row in range(box[0, 1], box[1, 1]):
        for column in range(box[0, 0], box[1, 0]):
            x, y = rays[row, column, 0], rays[row, column, 1]
            scale = 1 / (warp[2, 0] * x + warp[2, 1] * y + warp[2, 2])
            u = (warp[0, 0] * x + warp[0, 1] * y + warp[0, 2]) * scale
            v = (warp[1, 0] * x + warp[1, 1] * y + warp[1, 2]) * scale
            if 0 <= u < skin.shape[1] - 1 and 0 <= v < skin.shape[0] - 1:
                opacity = _sample(skin, u, v, 3)
                for channel in range(3 if opacity else 0):
                    lit = _sample(skin, u, v, channel) * gain[channel] + opacity * veil[channel]
                    radiance[row, column, channel] = radiance[row, column, channel] * (1 - opacity) + lit


@lru_cache(maxsize=2)
def _specks(seed: int, count: int) -> Array:
    """Place in a unit cube, and size."""
    return np.random.default_rng([seed, 9]).random((count, 4))


@lru_cache(maxsize=64)
def _skin(kind: int, length_px: int) -> Array:
    """A barred and spotted fish that faces right: linear BGR times opacity, and opacity."""
    x, y = (axis.ravel() for axis in np.meshgrid(*(np.linspace(-n, n, 256 * n, dtype=np.float32) for n in (2, 1))))
    girth = np.interp(
        x, (-1.95, -1.9, -1.35, -0.8, 0, 0.7, 1.3, 1.7, 1.95), (0, 0.55, 0.1, 0.36, 0.58, 0.6, 0.46, 0.24, 0)
    )
    body = ramp(np.minimum(girth - np.abs(y), x + 1.6 + 0.6 * np.abs(y)), 0, 0.03)
    distance, lot = cells(x, y, 0.26, kind)
    colour = mix(bgr(0.75, 0.8, 0.8), bgr(0.06, 0.62, 0.9), ramp(y, -0.3, 0.3) * (x > -1.3) + (x <= -1.3))
    bars = ramp(np.sin((6.5 + 0.4 * kind) * (x + 0.3 * y * y) + kind), 0.35, 0.6) * (np.abs(x) < 1.2)
    colour = mix(colour, bgr(0.05, 0.03, 0.02), bars)
    colour = mix(colour, mix(bgr(0.04, 0.03, 0.02), bgr(1, 1, 1), bars), ramp(distance, 0.36, 0.28) * (lot > 0.45))
    colour = mix(colour, bgr(0, 0, 0), ramp(np.hypot(x - 1.5, y - 0.08), 0.12, 0.09))
    planes = np.vstack([colour * 0.42 * (1 - 0.6 * (y / 0.62) ** 2).clip(0, 1) * body, body]).astype(np.float32)
    return cv2.resize(planes.T.reshape(256, 512, 4), (length_px, length_px // 2), interpolation=cv2.INTER_AREA)
