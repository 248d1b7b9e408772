"""A seeded dive with exact truth, for the demo, the tests and the benchmarks.

The site's axes are east, north and up, with the mean seabed at height 0. The world is the first camera at the first
frame, as it is for the odometry. Times called `t_s` are seconds from the first frame.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Literal

import cv2
import numpy as np

from bathyscope.frames import FrameSet, Picture
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera, Rig
from bathyscope.geometry.poses import invert, pose, rotation_from_vector, transform
from bathyscope.simulation.drifters import School, Snow
from bathyscope.simulation.euroc import write_euroc
from bathyscope.simulation.render import Renderer, develop
from bathyscope.simulation.routes import Route, lawnmower, site_from_heading, wobble
from bathyscope.simulation.seabed import Ground, Seabed
from bathyscope.simulation.water import Water

Spans = tuple[tuple[float, float], ...]  # each from one t_s up to another

SITE_DEPTH_M = 18.0
NED_FROM_SITE = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
_DISTORTION = {"pinhole": (-0.11, 0.04, 0.0006, -0.0004), "fisheye": (-0.02, 0.006, -0.002, 0.0003)}


@dataclass(frozen=True)
class SimulatedDive:
    seed: int = 0

    # The flight
    route: Route = field(default_factory=lawnmower)
    speed_m_s: float = 0.35
    rate_hz: float = 5.0
    seconds: float | None = None  # stop before the route ends
    start_ns: int = 0
    altitude_m: float = 1.8
    heave_m: float = 0.0  # rise this far above the altitude and come back, every 20 s
    tilt_deg: float = 0.0  # forward from straight down
    sway_deg: float = 2.0  # an unsteady hand, about the first camera's centre
    surge_m: float = 0.0  # waves throw the rig about by this much, and rock it

    # The seabed
    ground: Ground = "wreck"
    relief: float = 1.0  # 0 is a plane; at 1 rocks stand up to 0.35 m; 2 is rough
    repeat_m: float | None = None  # the ground repeats exactly, east and north

    # The cameras
    size: tuple[int, int] = (640, 480)
    lens: Literal["pinhole", "fisheye"] = "pinhole"
    fov_deg: float = 65.0  # across, before distortion; a fisheye's corners must stay under 90 degrees off axis
    distortion: tuple[float, ...] | None = None  # None for a typical lens, () for none
    baselines_m: tuple[float, ...] = (0.1,)  # of the further cameras, to the right; () is one camera
    noise: float = 1.5  # grey levels
    exposure_ms: float = 0.0  # motion blur
    readout_ms: float = 0.0  # a rolling shutter
    skews_ms: tuple[float, ...] = ()  # how late each further camera fires
    jpeg_quality: int = 92

    # The water
    turbidity: float = 0.08
    backscatter: float = 1.0
    lamps: float = 1.0
    sun: float = 0.12
    caustics: float = 0.0  # 0 to 1, of the sunlight
    snow: int = 0  # about this many specks in view
    fish: int = 0  # in each school
    fish_s: Spans = ()  # a school crosses the view in each span; by default one after another

    # The mishaps
    blackouts_s: Spans = ()  # silt hides everything
    blurred_s: Spans = ()  # out of focus
    dark_s: Spans = ()  # the light fails
    knock_s: float | None = None  # from then on, the second camera is turned by `knock_deg`; `rig` does not know
    knock_deg: tuple[float, float, float] = (0.5, 0.0, 0.2)  # a rotation vector, in its own axes
    dead: tuple[tuple[int, float, float], ...] = ()  # camera, from t_s, up to t_s

    def __len__(self) -> int:
        return len(self.t_s)

    @cached_property
    def rig(self) -> Rig:
        """The true calibration. No two cameras are quite alike, or quite parallel."""
        rng = np.random.default_rng([self.seed, 3])
        width, height = self.size
        half = math.radians(self.fov_deg) / 2
        focal_px = width / 2 / (half if self.lens == "fisheye" else math.tan(half))
        distortion = _DISTORTION[self.lens] if self.distortion is None else self.distortion
        cameras = []
        for baseline_m in (0.0, *self.baselines_m):
            zoom, across, down = rng.uniform(-0.006, 0.006, 3).tolist()
            centre = (width - 1) / 2 + across * width, (height - 1) / 2 + down * width
            misalignment = np.radians(rng.uniform(-0.4, 0.4, 3))
            turn = rotation_from_vector(misalignment) if baseline_m else np.eye(3)  # the first defines the rig's axes
            focal = focal_px * (1 + zoom)
            mount = pose(turn, np.array([baseline_m, 0, 0]))
            cameras.append(Camera(self.lens, width, height, focal, focal, *centre, distortion, mount))
        return Rig(tuple(cameras), medium="water")

    @cached_property
    def t_s(self) -> Array:
        seconds = min(self._flight[-1, 0], math.inf if self.seconds is None else self.seconds)
        return np.arange(max(1, math.ceil(seconds * self.rate_hz - 1e-6))) / self.rate_hz

    @cached_property
    def t_ns(self) -> Array:
        return np.asarray(self.start_ns + np.rint(self.t_s * 1e9).astype(np.int64))

    @cached_property
    def site_from_camera(self) -> Array:
        """(n, 4, 4) of the first camera."""
        return self.site_from_rig(self.t_s)

    @cached_property
    def site_from_world(self) -> Array:
        return self.site_from_rig(0.0)

    @cached_property
    def world_from_camera(self) -> Array:
        """(n, 4, 4) of the first camera: the truth of a trajectory."""
        return np.asarray(invert(self.site_from_world) @ self.site_from_camera)

    @property
    def depth_m(self) -> Array:
        """(n,) below the surface, as a pressure sensor at the first camera would have it."""
        return np.asarray(SITE_DEPTH_M - self.site_from_camera[:, 2, 3])

    @property
    def ned_from_camera(self) -> Array:
        """(n, 3, 3) as an attitude sensor would have it."""
        return np.asarray(NED_FROM_SITE @ self.site_from_camera[:, :3, :3])

    def site_from_rig(self, t_s: Array | float) -> Array:
        """The first camera's pose at any time, or at several."""
        t_s, flight = np.asarray(t_s, float), self._flight
        before = np.clip(np.searchsorted(flight[:, 0], t_s) - 1, 0, len(flight) - 2)
        start, step = flight[before], flight[before + 1] - flight[before]
        _, east, north, heading = (start + step * ((t_s - start[..., 0]) / step[..., 0])[..., None]).T
        up = self.altitude_m + self.heave_m * np.sin(np.pi * t_s / 20) ** 2
        waves = self.surge_m * wobble(t_s, (self.seed, 4), 6, (1.5, 5.0))
        turn = math.radians(self.sway_deg) * wobble(t_s, (self.seed, 5), 3, (3.0, 9.0)) + 0.4 * waves[..., 3:]
        rotation = site_from_heading(heading, math.radians(self.tilt_deg)) @ rotation_from_vector(turn)
        return pose(rotation, np.stack([east, north, up], -1) + waves[..., :3] * (1, 1, 0.5))

    def first_from_camera(self, camera: int, t_s: float) -> Array:
        """Where a camera truly is on the rig, after any knock."""
        knocked = camera == 1 and self.knock_s is not None and t_s >= self.knock_s
        knock = pose(rotation_from_vector(np.radians(self.knock_deg) * knocked), np.zeros(3))
        return np.asarray(self.rig.cameras[camera].first_from_camera @ knock)

    def frames(self) -> Iterator[FrameSet]:
        return map(self.frame, range(len(self)))

    def frame(self, index: int) -> FrameSet:
        """One trigger's JPEGs. It is the same whenever it is asked for."""
        pictures = tuple(self._picture(camera, index) for camera in range(len(self.rig.cameras)))
        faults = tuple(f"camera {camera} gave no picture" for camera, got in enumerate(pictures) if got is None)
        return FrameSet(int(self.t_ns[index]), pictures, faults)

    def render(self, camera: int, at: Array | float, t_s: float = 0.0) -> Array:
        """One camera's BGR picture, `at` a time on the route, or with the rig held still `at` a world_from_camera.

        With a pose, `t_s` is the time for the water, its life and the mishaps.
        """
        held = self.site_from_world @ at if isinstance(at, np.ndarray) and at.ndim == 2 else None
        t_s = float(at) if held is None else t_s
        instants_s = t_s + (self._shutter_s(t_s) if held is None else np.zeros(1))
        radiance = self._radiance(camera, instants_s[0], held, t_s)
        for instant_s in instants_s[1:]:
            radiance += self._radiance(camera, instant_s, held, t_s)
        if len(instants_s) > 1:
            radiance /= len(instants_s)
        blur_px = self.size[0] / 80 if _within(self.blurred_s, t_s) else 0.45 + 0.7 * self.turbidity
        rng = np.random.default_rng([self.seed, 6, camera, round(t_s * 1e6) % 2**63])
        return develop(radiance, blur_px, self.noise, rng)

    def ground_points(self, world_from_camera: Array, grid: tuple[int, int] = (20, 15)) -> Array:
        """(n, 3) points of the ground in the first camera's view and axes, at the centres of a grid of cells."""
        rays = _cell_rays(self.rig.cameras[0], *grid)
        points = self._renderers[0].ground_points(self.site_from_world @ world_from_camera, rays).reshape(-1, 3)
        return np.asarray(points[np.isfinite(points[:, 2])])

    def footprint(self, world_from_camera: Array) -> Array:
        """The outline of the ground in the first camera's view: (n, 2) metres east and north."""
        site_from_camera = self.site_from_world @ world_from_camera
        points = self._renderers[0].ground_points(site_from_camera, _border_rays(self.rig.cameras[0]))[0]
        return transform(site_from_camera, points[np.isfinite(points[:, 2])])[:, :2]

    def write(self, folder: Path) -> Path:
        """Save as a EuRoC folder, with its calibration and its truth."""
        write_euroc(Path(folder), self.rig, self.frames(), self.t_ns, self.world_from_camera, self.rate_hz)
        return Path(folder)

    @cached_property
    def _flight(self) -> Array:
        return self.route.fly(self.speed_m_s)

    @cached_property
    def _renderers(self) -> tuple[Renderer, ...]:
        # Texels are 4 mm times a power of two, and no smaller than a pixel's worth of ground by much.
        texel_m = 0.004 * 2.0 ** math.ceil(math.log2(0.85 * self.altitude_m / self.rig.cameras[0].fx / 0.004))
        seabed = Seabed(self.seed, self.ground, self.relief, texel_m, self.route.centre_m, self.repeat_m)
        return tuple(Renderer(camera, seabed, 4 * (self.altitude_m + self.heave_m)) for camera in self.rig.cameras)

    def _picture(self, camera: int, index: int) -> Picture | None:
        if _within(tuple((start, end) for dead, start, end in self.dead if dead == camera), self.t_s[index]):
            return None
        skews_ms = (0.0, *self.skews_ms)  # the first camera has none, nor has one that is not listed
        skew_ns = round(1e6 * skews_ms[camera]) if camera < len(skews_ms) else 0
        pixels = self.render(camera, self.t_s[index] + skew_ns / 1e9)
        jpeg = cv2.imencode(".jpg", pixels, (cv2.IMWRITE_JPEG_QUALITY, self.jpeg_quality))[1].tobytes()
        return Picture(int(self.t_ns[index]) + skew_ns, jpeg, exposure_us=1000 * self.exposure_ms or None)

    def _radiance(self, camera: int, instant_s: float, held: Array | None, t_s: float) -> Array:
        renderer = self._renderers[camera]
        water = self._water(t_s)
        poses = self._site_from_row(camera, instant_s, held)
        radiance = renderer.radiance(poses, water, instant_s)
        for start_s, end_s in self._fish_spans_s:
            if start_s <= instant_s < end_s:
                self._school(start_s, end_s).draw(radiance, renderer, poses, water, instant_s)
        if self.snow:
            Snow(self.seed, self.snow, 0.7 * self.altitude_m).draw(radiance, renderer, poses, water, instant_s)
        return radiance

    @cached_property
    def _fish_spans_s(self) -> Spans:
        one_after_another = tuple((start, start + 10) for start in np.arange(2, self._flight[-1, 0], 12).tolist())
        return (self.fish_s or one_after_another) if self.fish else ()

    def _school(self, start_s: float, end_s: float) -> School:
        """It keeps pace with the rig, between it and the ground, while it crosses the view."""
        first, last = self.site_from_rig(np.array([start_s, end_s]))
        first_m, last_m = (tuple(at[:3, 3] + 0.55 * self.altitude_m * at[:3, 2]) for at in (first, last))
        return School(self.seed, self.fish, self.altitude_m, start_s, end_s, first_m, last_m)

    def _site_from_row(self, camera: int, t_s: float, held: Array | None) -> Array:
        rows = self.size[1]
        if held is None:
            delays_s = (np.arange(rows) - (rows - 1) / 2) / rows * self.readout_ms / 1000
            held = self.site_from_rig(t_s + delays_s if self.readout_ms else t_s)
        return np.broadcast_to(held @ self.first_from_camera(camera, t_s), (rows, 4, 4))

    def _shutter_s(self, t_s: float) -> Array:
        """Instants about the middle of an exposure, so many that the picture moves under 1.5 px between them."""
        if not self.exposure_ms:
            return np.zeros(1)
        opened, closed = self.site_from_rig(t_s + np.array([-0.5, 0.5]) * self.exposure_ms / 1000)
        moved = invert(opened) @ closed - np.eye(4)
        streak_px = self.rig.cameras[0].fx * np.linalg.norm(moved[:3] / (1, 1, 1, self.altitude_m))
        count = min(1 + int(streak_px / 1.5), 16)
        return ((np.arange(count) + 0.5) / count - 0.5) * self.exposure_ms / 1000

    def _water(self, t_s: float) -> Water:
        water = Water(self.turbidity, self.backscatter, self.lamps, self.sun, self.caustics, self.altitude_m)
        if _within(self.dark_s, t_s):
            water = replace(water, lamps=self.lamps / 500, sun=self.sun / 500)
        return replace(water, turbidity=12.0) if _within(self.blackouts_s, t_s) else water


@lru_cache(maxsize=8)
def _cell_rays(camera: Camera, columns: int, rows: int) -> Array:
    centres = ((np.arange(n) + 0.5) * length / n - 0.5 for n, length in zip((columns, rows), camera.size, strict=True))
    return camera.rays(np.stack(np.meshgrid(*centres), -1))


@lru_cache(maxsize=8)
def _border_rays(camera: Camera) -> Array:
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * camera.size - 0.5
    sides = np.linspace(corners, np.roll(corners, -1, 0), 24, endpoint=False, axis=1)
    return camera.rays(sides.reshape(1, -1, 2))


def _within(spans: Spans, t_s: float) -> bool:
    return any(start <= t_s < end for start, end in spans)
