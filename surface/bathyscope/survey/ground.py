"""The ground that one picture shows: a coarse mesh of depths over the picture, made from the points located in it."""

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.poses import invert, transform

MESH_ROWS, MESH_COLUMNS = 13, 17
_LEAST_POINTS = 8
_WIDEST_RAY = 2.5  # tangent of the angle off the axis; a fisheye's rim is of no use to a survey
_SMOOTHING = 0.045  # as a share of the picture's side
_REACH = 0.22  # how far from a located point the ground is taken to go on, likewise at the median depth
_FARTHEST = 3.0  # times the median depth
_GRAZING = 0.2  # cosine of the angle between ray and normal; below it a facet is a jump in depth, or the horizon


class Lens:
    """A camera, with the rays through the nodes of the mesh."""

    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self.camera_from_first = invert(camera.first_from_camera)
        self.size = np.array(camera.size, float)
        self.focal_px = float(np.sqrt(camera.fx * camera.fy))
        self.node_u = np.linspace(0, camera.size[0], MESH_COLUMNS) - 0.5
        self.node_v = np.linspace(0, camera.size[1], MESH_ROWS) - 0.5
        self.rays = camera.rays(np.stack(np.meshgrid(self.node_u, self.node_v), -1))
        self.rays[~(np.linalg.norm(self.rays[..., :2], axis=-1) < _WIDEST_RAY)] = np.nan
        self._widest = 1.15 * np.nanmax(np.abs(self.rays[..., :2]), (0, 1), initial=0.1)  # lens models fold back beyond
        # Width and height of the picture at a depth of one. For wide lenses this is the part that resolves well.
        self.field = self.size / (camera.fx, camera.fy)

    def shares(self, points: Array) -> Array:
        """Where points (..., 3) fall, as shares of the picture's width and height. Far outside is only roughly so."""
        depth = np.maximum(points[..., 2:], 1e-9)
        rays = np.concatenate([np.clip(points[..., :2] / depth, -self._widest, self._widest), np.ones_like(depth)], -1)
        return np.asarray((self.camera.project(rays) + 0.5) / self.size)

    def ground_depths(self, points_in_first: Array) -> Array | None:
        """Depth at each node, NaN where nothing says that there is ground; None if there are too few points."""
        points = transform(self.camera_from_first, points_in_first)
        points = points[np.isfinite(points).all(1) & (points[:, 2] > 0)]
        shares = self.shares(points)
        in_view = (np.abs(shares - 0.5) < 0.55).all(1)
        points, pixels = points[in_view], shares[in_view] * self.size - 0.5
        if len(points) < _LEAST_POINTS:
            return None
        nearness = 1 / points[:, 2]  # linear across the picture of a plane
        plane, residual = _fit_plane(points * nearness[:, None], nearness)
        side = np.sqrt(self.size.prod())
        across = np.exp(-0.5 * ((self.node_u[:, None] - pixels[:, 0]) / (_SMOOTHING * side)) ** 2)
        down = np.exp(-0.5 * ((self.node_v[:, None] - pixels[:, 1]) / (_SMOOTHING * side)) ** 2)
        mesh = self.rays @ plane + (down * residual) @ across.T / (down @ across.T + 0.01)
        far, median, near = np.sort(nearness)[[len(points) // 50, len(points) // 2, -1]]
        depths = 1 / np.clip(mesh, 1e-9, 1.5 * near)

        # Bare sand among points on one plane is ground. A hole in a cluttered scene may be open water.
        flat = np.abs(residual).mean() < 0.12 * median
        reach = (_REACH if flat else _REACH / 2) * np.sqrt(self.field.prod()) / median
        known = _within(self.rays * depths[..., None], points, reach) | (flat and self._inside_hull(pixels))
        known &= mesh > max(far / 1.3, median / _FARTHEST)
        return np.where(known, depths, np.nan).astype(np.float32) if known.sum() >= _LEAST_POINTS else None

    def _inside_hull(self, pixels: Array) -> Array:
        corners = cv2.convexHull(pixels.astype(np.float32)).reshape(-1, 2)
        edges = np.diff(corners, axis=0, append=corners[:1])
        turn = edges[:, 0] * (self.node_v[:, None, None] - corners[:, 1])
        return np.asarray((turn > edges[:, 1] * (self.node_u[:, None] - corners[:, 0])).all(-1))


def _within(nodes: Array, points: Array, reach: float) -> Array:
    """Which nodes have a point within reach."""
    flat, points = nodes.reshape(-1, 3).astype(np.float32), points.astype(np.float32)
    squares = ((points * points).sum(1) - 2 * flat @ points.T).min(1) + (flat * flat).sum(1)
    return np.asarray(squares < reach**2).reshape(nodes.shape[:-1])


def _fit_plane(rays: Array, nearness: Array) -> tuple[Array, Array]:
    """Reweighted least squares, so that a boulder or a fish does not tilt the rest."""
    weight, damping = np.ones(len(rays)), np.diag([1e-3, 1e-3, 0])
    for _ in range(3):
        weighted = rays.T * weight
        plane = np.linalg.solve(weighted @ rays + damping, weighted @ nearness)
        residual = nearness - rays @ plane
        weight = 1 / (1 + (residual / (2 * np.abs(residual).mean() + 1e-12)) ** 2)
    return plane, residual


def facet_normals(nodes: Array) -> Array:
    """Unit normals toward the camera of the facets between nodes (..., rows, columns, 3). NaN if a corner is."""
    falling = nodes[..., 1:, 1:, :] - nodes[..., :-1, :-1, :]
    rising = nodes[..., :-1, 1:, :] - nodes[..., 1:, :-1, :]
    normals = np.cross(falling, rising)
    return np.asarray(normals / np.sqrt((normals * normals).sum(-1, keepdims=True) + 1e-30))


def seen_facets(nodes: Array, eye: Array) -> Array:
    """Which facets, given in the map's frame, were really seen from `eye`, and lie open to the map's sky."""
    normals = facet_normals(nodes)
    sight = eye[..., None, None, :] - (nodes[..., 1:, 1:, :] + nodes[..., :-1, :-1, :]) / 2
    least = np.where(normals[..., 2] > 0.95, _GRAZING / 2, _GRAZING)  # level ground is no jump
    facing = (normals * sight).sum(-1) > least * np.sqrt((sight * sight).sum(-1))
    return np.asarray(facing & (normals[..., 2] > 0.1))
