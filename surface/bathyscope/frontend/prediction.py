"""Project landmarks into an image: where each should appear, and the affine warp of its patch.

The warp is that of the homography which the landmark's tilted plane induces, linearised at the landmark.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from bathyscope.frontend.image import CameraImage
from bathyscope.frontend.landmarks import Landmarks
from bathyscope.frontend.patches import inverse, product
from bathyscope.frontend.reprojection import Triple, after_delay, apply
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.lens_table import look_up
from bathyscope.geometry.rig_state import RigState
from bathyscope.kernels import READ_ONLY, Indices, Matrix, Stack, Vector, brief_kernel, part

PREDICTION = np.dtype(
    [
        ("landmark", np.int64),
        ("world", np.float64, 4),  # homogeneous
        ("at_infinity", np.float64, 3),  # in this camera, the landmark is at_infinity + inverse_depth * anchor_centre
        ("anchor_centre", np.float64, 3),
        ("xy", np.float64, 2),
        ("inverse_depth", np.float64),  # in this camera
        ("pixel", np.float64, 2),
        ("by_inverse_depth", np.float64, 2),  # the Jacobian of xy by the landmark's own inverse depth
        ("px_by_inverse_depth", np.float64, 2),
        ("warp", np.float64, 4),  # from offsets in this image to offsets in the patch
        ("stretch", np.float64),  # the most that the warp enlarges or shrinks by
        ("visible", np.bool_),
    ],
    align=True,
)
Predictions = Annotated[Array, PREDICTION, 1]
Anchors = Annotated[Array, np.float64, 3, READ_ONLY]


class VisibilityOptions(NamedTuple):
    margin_px: float = 9.0  # nearly half a template, so that little of one is made up
    max_stretch: float = 1.9  # a patch that is enlarged or shrunk by more no longer looks like itself


VISIBILITY = VisibilityOptions()


def predict(landmarks: Array, idx: Array, world_from_anchor: Array, image: CameraImage, rig_state: RigState) -> Array:
    """A PREDICTION for each of the rows `idx`."""
    result = np.zeros(len(idx), PREDICTION)
    result["landmark"] = idx
    limit = np.array([image.lens.width, image.lens.height]) - 1 - VISIBILITY.margin_px
    pose = rig_state.rig_from_world, rig_state.camera_from_rig, rig_state.velocity
    _predict(landmarks, idx, world_from_anchor, *pose, image.timing, image.lens.project_table, limit, result)
    return result


@part
def _into_camera(point: Triple, w: float, camera_from_rig: Matrix, velocity: Vector, delay_s: float) -> Triple:
    x, y, z = after_delay(point, w, velocity, delay_s)
    return apply(camera_from_rig, x, y, z, w)


@part
def _into_rig(rig_from_world: Matrix, world_from_anchor: Matrix, x: float, y: float, z: float, w: float) -> Triple:
    x, y, z = apply(world_from_anchor, x, y, z, w)
    return apply(rig_from_world, x, y, z, w)


@part
def xy_at(prediction: Any, inverse_depth: float) -> Triple:
    """(x/z, y/z, 1/z) of the landmark, were this its inverse depth; NaN behind the camera."""
    at_infinity, anchor_centre = prediction["at_infinity"], prediction["anchor_centre"]
    z = at_infinity[2] + inverse_depth * anchor_centre[2]
    scale = 1 / z if z > 1e-6 else np.nan
    return (
        (at_infinity[0] + inverse_depth * anchor_centre[0]) * scale,
        (at_infinity[1] + inverse_depth * anchor_centre[1]) * scale,
        scale,
    )


@brief_kernel
def _predict(
    landmarks: Landmarks,
    idx: Indices,
    world_from_anchor: Anchors,
    rig_from_world: Matrix,
    camera_from_rig: Matrix,
    velocity: Vector,
    timing: Vector,
    project_table: Stack,
    limit: Vector,
    result: Predictions,
) -> None:
    for n in range(len(idx)):
        landmark, out = landmarks[idx[n]], result[n]
        anchor, inverse_depth = world_from_anchor[landmark["anchor"]], landmark["inverse_depth"]
        a, b = landmark["xy"][0], landmark["xy"][1]
        out["world"][0], out["world"][1], out["world"][2] = apply(anchor, a, b, 1.0, inverse_depth)
        out["world"][3] = inverse_depth
        at_infinity = _into_rig(rig_from_world, anchor, a, b, 1.0, 0.0)
        anchor_centre = _into_rig(rig_from_world, anchor, 0.0, 0.0, 0.0, 1.0)

        # The row decides the time, and the time the row: one round settles both.
        row = limit[1] / 2
        x = y = scale = u = v = u_x = u_y = v_x = v_y = 0.0
        for _ in range(2 if timing[1] else 1):
            delay_s = timing[0] + timing[1] * row
            out["at_infinity"][0], out["at_infinity"][1], out["at_infinity"][2] = _into_camera(
                at_infinity, 0.0, camera_from_rig, velocity, delay_s
            )
            moved = _into_camera(anchor_centre, 1.0, camera_from_rig, velocity, delay_s)
            out["anchor_centre"][0], out["anchor_centre"][1], out["anchor_centre"][2] = moved
            x, y, scale = xy_at(out, inverse_depth)
            u, v, u_x, u_y, v_x, v_y = look_up(project_table, x, y)
            row = v if np.isfinite(v) else row
        if not np.isfinite(u):
            out["stretch"] = out["pixel"][0] = out["pixel"][1] = np.nan
            out["xy"][0], out["xy"][1], out["inverse_depth"] = x, y, inverse_depth
            continue
        by_depth_x, by_depth_y = (
            (out["anchor_centre"][0] - x * out["anchor_centre"][2]),
            (out["anchor_centre"][1] - y * out["anchor_centre"][2]),
        )
        by_depth_x, by_depth_y = by_depth_x * scale, by_depth_y * scale
        out["xy"][0], out["xy"][1], out["inverse_depth"] = x, y, inverse_depth * scale
        out["pixel"][0], out["pixel"][1], out["by_inverse_depth"][0], out["by_inverse_depth"][1] = (
            u,
            v,
            by_depth_x,
            by_depth_y,
        )
        out["px_by_inverse_depth"][0], out["px_by_inverse_depth"][1] = (
            u_x * by_depth_x + u_y * by_depth_y,
            v_x * by_depth_x + v_y * by_depth_y,
        )

        # The patch lies on a tilted plane, which maps the anchor's image points to this image's.
        p = _into_camera(_into_rig(rig_from_world, anchor, 1.0, 0.0, 0.0, 0.0), 0.0, camera_from_rig, velocity, 0.0)
        q = _into_camera(_into_rig(rig_from_world, anchor, 0.0, 1.0, 0.0, 0.0), 0.0, camera_from_rig, velocity, 0.0)
        tilt_x, tilt_y = landmark["tilt"][0] * inverse_depth, landmark["tilt"][1] * inverse_depth
        xy_from_anchor_xy = (
            (p[0] - x * p[2]) * scale + by_depth_x * tilt_x,
            (q[0] - x * q[2]) * scale + by_depth_x * tilt_y,
            (p[1] - y * p[2]) * scale + by_depth_y * tilt_x,
            (q[1] - y * q[2]) * scale + by_depth_y * tilt_y,
        )
        own = landmark["xy_from_pixel"]
        xy_from_patch = product(xy_from_anchor_xy, (own[0, 0], own[0, 1], own[1, 0], own[1, 1]))
        warp = inverse(product((u_x, u_y, v_x, v_y), xy_from_patch))
        out["warp"][0], out["warp"][1], out["warp"][2], out["warp"][3] = warp
        # The warp's singular values are the sum and the difference of these two.
        conformal = np.sqrt((warp[0] + warp[3]) ** 2 + (warp[1] - warp[2]) ** 2) / 2
        anticonformal = np.sqrt((warp[0] - warp[3]) ** 2 + (warp[1] + warp[2]) ** 2) / 2
        out["stretch"] = max(conformal + anticonformal, 1 / max(conformal - anticonformal, 1e-3))
        inside = VISIBILITY.margin_px < u < limit[0] and VISIBILITY.margin_px < v < limit[1]
        out["visible"] = inside and out["stretch"] < VISIBILITY.max_stretch
