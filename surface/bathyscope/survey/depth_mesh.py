"""The ground that one picture shows: a coarse mesh of depths over the picture, made from the landmarks in it.

Inverse depth at a node is a robust plane's, plus the landmarks' residuals from that plane smoothed by a Gaussian kernel
(Nadaraya-Watson regression). Nodes that are far from any landmark stay unknown, since they may be open water.
"""

from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.geometry.planes import fit_inverse_depth_plane
from bathyscope.geometry.poses import invert, transform

MESH_ROWS, MESH_COLUMNS = 13, 17  # part of the format of views.bin


class DepthMeshOptions(NamedTuple):
    min_points: int = 8  # landmarks in view, and known nodes; fewer do not make a surface
    max_ray_tangent: float = 2.5  # of the angle off the axis; a fisheye's rim is of no use to a survey
    max_projected: float = 1.15  # times the widest ray; beyond it a lens model may fold back into the picture
    max_off_centre: float = 0.55  # of the picture's sides; landmarks just outside it still shape its edge
    kernel_sigma: float = 0.045  # of the picture's side: about the spacing of the nodes
    plane_weight: float = 0.01  # in landmarks; away from them, the mesh relaxes to the plane
    flat_residual: float = 0.12  # of the median inverse depth; with a mean residual below it, the ground is flat
    reach_flat: float = 0.22  # of the picture's side at the median depth: how far ground goes on past a landmark
    reach_cluttered: float = 0.11  # likewise, where an edge may be near
    far_one_in: int = 50  # the farthest one landmark in this many may be an outlier
    max_nearer: float = 1.5  # times nearer than the nearest landmark that the mesh may extrapolate
    max_farther: float = 1.3  # times farther than the farthest, likewise
    max_depth_medians: float = 3.0  # ground beyond this is too coarsely seen to count
    min_incidence_cos: float = 0.2  # between ray and normal; below it a facet is a jump in depth, or the horizon
    min_level_incidence_cos: float = 0.1  # likewise for level ground, which cannot be a jump
    level_cos: float = 0.95  # between a facet's normal and the site's, above which it is level
    min_upward_cos: float = 0.1  # likewise, below which it has no area when seen from above


OPTIONS = DepthMeshOptions()


class MeshCamera:
    """A camera, with the rays through the nodes of the mesh."""

    def __init__(self, camera: Camera) -> None:
        self.first_from_camera = camera.first_from_camera
        self.size = np.array(camera.size, float)
        self.focal_px = float(np.sqrt(camera.fx * camera.fy))
        # Width and height of the picture at a depth of one. For wide lenses this is the part that resolves well.
        self.field = self.size / (camera.fx, camera.fy)
        self._camera = camera
        self._camera_from_first = invert(camera.first_from_camera)
        self._node_u = np.linspace(0, camera.size[0], MESH_COLUMNS) - 0.5
        self._node_v = np.linspace(0, camera.size[1], MESH_ROWS) - 0.5
        self.rays = camera.rays(np.stack(np.meshgrid(self._node_u, self._node_v), -1))
        self.rays[~(np.linalg.norm(self.rays[..., :2], axis=-1) < OPTIONS.max_ray_tangent)] = np.nan
        self._widest = OPTIONS.max_projected * np.nanmax(np.abs(self.rays[..., :2]), (0, 1), initial=0.1)

    def project_uv(self, points: Array) -> Array:
        """Where points (..., 3) fall, from 0 to 1 across and down the picture. Far outside is only roughly so."""
        depth = np.maximum(points[..., 2:], 1e-9)
        rays = np.concatenate([np.clip(points[..., :2] / depth, -self._widest, self._widest), np.ones_like(depth)], -1)
        return np.asarray((self._camera.project(rays) + 0.5) / self.size)

    def ground_depths(self, points_in_first: Array) -> Array | None:
        """Depth at each node, NaN where nothing says that there is ground; None if there are too few points."""
        points = transform(self._camera_from_first, points_in_first)
        points = points[np.isfinite(points).all(1) & (points[:, 2] > 0)]
        uv = self.project_uv(points)
        in_view = (np.abs(uv - 0.5) < OPTIONS.max_off_centre).all(1)
        points, pixels = points[in_view], uv[in_view] * self.size - 0.5
        if len(points) < OPTIONS.min_points:
            return None
        inverse_depth = 1 / points[:, 2]
        plane = fit_inverse_depth_plane(points[:, :2] / points[:, 2:], inverse_depth)
        mesh = self.rays @ plane.coefficients + self._smooth(pixels, plane.residuals)
        far, median, near = np.sort(inverse_depth)[[len(points) // OPTIONS.far_one_in, len(points) // 2, -1]]
        depths = 1 / np.clip(mesh, 1e-9, OPTIONS.max_nearer * near)

        # Bare sand among points on one plane is ground. A hole in a cluttered scene may be open water.
        flat = np.abs(plane.residuals).mean() < OPTIONS.flat_residual * median
        reach = (OPTIONS.reach_flat if flat else OPTIONS.reach_cluttered) * np.sqrt(self.field.prod()) / median
        known = _within(self.rays * depths[..., None], points, reach)
        if flat:
            known |= self._inside_hull(pixels)
        known &= mesh > max(far / OPTIONS.max_farther, median / OPTIONS.max_depth_medians)
        return np.where(known, depths, np.nan).astype(np.float32) if known.sum() >= OPTIONS.min_points else None

    def _smooth(self, pixels: Array, values: Array) -> Array:
        """The kernel-weighted mean of the values at each node. A Gaussian is separable, hence the two products."""
        sigma_px = OPTIONS.kernel_sigma * np.sqrt(self.size.prod())
        across = np.exp(-0.5 * ((self._node_u[:, None] - pixels[:, 0]) / sigma_px) ** 2)
        down = np.exp(-0.5 * ((self._node_v[:, None] - pixels[:, 1]) / sigma_px) ** 2)
        return np.asarray((down * values) @ across.T / (down @ across.T + OPTIONS.plane_weight))

    def _inside_hull(self, pixels: Array) -> Array:
        """Which nodes lie on the inner side of every edge of the pixels' convex hull."""
        corners = cv2.convexHull(pixels.astype(np.float32)).reshape(-1, 2)
        edges = np.diff(corners, axis=0, append=corners[:1])
        across, down = self._node_u[:, None] - corners[:, 0], self._node_v[:, None, None] - corners[:, 1]
        return np.asarray((edges[:, 0] * down > edges[:, 1] * across).all(-1))


def _within(nodes: Array, points: Array, reach: float) -> Array:
    """Which nodes have a point within reach. Expanding the squared distance makes it one matrix product."""
    flat, points = nodes.reshape(-1, 3).astype(np.float32), points.astype(np.float32)
    squares = ((points * points).sum(1) - 2 * flat @ points.T).min(1) + (flat * flat).sum(1)
    return np.asarray(squares < reach**2).reshape(nodes.shape[:-1])


def facet_normals(nodes: Array) -> Array:
    """Unit normals toward the camera of the facets between nodes (..., rows, columns, 3). NaN if a corner is."""
    falling = nodes[..., 1:, 1:, :] - nodes[..., :-1, :-1, :]
    rising = nodes[..., :-1, 1:, :] - nodes[..., 1:, :-1, :]
    normals = np.cross(falling, rising)
    return np.asarray(normals / np.sqrt((normals * normals).sum(-1, keepdims=True) + 1e-30))


def seen_facets(nodes: Array, eye: Array) -> Array:
    """Which facets, given in the map's frame, were really seen from `eye`, and face up from the site's plane."""
    normals = facet_normals(nodes)
    to_eye = eye[..., None, None, :] - (nodes[..., 1:, 1:, :] + nodes[..., :-1, :-1, :]) / 2
    level = normals[..., 2] > OPTIONS.level_cos
    min_cos = np.where(level, OPTIONS.min_level_incidence_cos, OPTIONS.min_incidence_cos)
    facing = (normals * to_eye).sum(-1) > min_cos * np.sqrt((to_eye * to_eye).sum(-1))
    return np.asarray(facing & (normals[..., 2] > OPTIONS.min_upward_cos))
