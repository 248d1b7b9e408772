"""Where landmarks should appear in a view, and how their patches should look there."""

from typing import Annotated, Any

import numpy as np

from bathyscope.frontend.patches import inverse, product
from bathyscope.frontend.view import Stance, View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import Landmarks
from bathyscope.geometry.lens import look_up
from bathyscope.geometry.reprojection import Triple, apply, later
from bathyscope.kernels import Indices, Matrix, Stack, Vector, brief_kernel, part

PREDICTION = np.dtype(
    [
        ("landmark", np.int64),
        ("world", np.float64, 4),  # homogeneous
        ("far", np.float64, 3),  # in the camera, the landmark is far + nearness * shift
        ("shift", np.float64, 3),
        ("ray", np.float64, 2),
        ("nearness", np.float64),  # in this camera
        ("pixel", np.float64, 2),
        ("slide", np.float64, 2),  # of the ray, per unit of the landmark's nearness
        ("slide_px", np.float64, 2),
        ("warp", np.float64, 4),  # from offsets in this view to offsets in the patch
        ("stretch", np.float64),  # the most that the warp enlarges or shrinks by
        ("visible", np.bool_),
    ],
    align=True,
)
Predictions = Annotated[Array, PREDICTION, 1]

EDGE_PX = 9.0
MOST_STRETCH = 1.9


def predict(landmarks: Array, ids: Array, world_from_anchor: Array, view: View, stance: Stance) -> Array:
    result = np.zeros(len(ids), PREDICTION)
    result["landmark"] = ids
    limit = np.array([view.lens.width, view.lens.height]) - 1 - EDGE_PX
    pose = stance.rig_from_world, stance.camera_from_rig, stance.velocity
    _predict(landmarks, ids, world_from_anchor, *pose, view.timing, view.lens.pixel_table, limit, result)
    return result


@part
def _into_camera(point: Triple, w: float, camera_from_rig: Matrix, velocity: Vector, delay_s: float) -> Triple:
    x, y, z = later(point, w, velocity, delay_s)
    return apply(camera_from_rig, x, y, z, w)


@part
def _into_rig(rig_from_world: Matrix, world_from_anchor: Matrix, x: float, y: float, z: float, w: float) -> Triple:
    x, y, z = apply(world_from_anchor, x, y, z, w)
    return apply(rig_from_world, x, y, z, w)


@part
def ray_at(prediction: Any, nearness: float) -> Triple:
    """(x/z, y/z, 1/z) of far + nearness * shift; NaN behind the camera."""
    far, shift = prediction["far"], prediction["shift"]
    z = far[2] + nearness * shift[2]
    scale = 1 / z if z > 1e-6 else np.nan
    return (far[0] + nearness * shift[0]) * scale, (far[1] + nearness * shift[1]) * scale, scale


@brief_kernel
def _predict(
    landmarks: Landmarks,
    ids: Indices,
    world_from_anchor: Stack,
    rig_from_world: Matrix,
    camera_from_rig: Matrix,
    velocity: Vector,
    timing: Vector,
    pixel_table: Stack,
    limit: Vector,
    result: Predictions,
) -> None:
    for n in range(len(ids)):
        landmark, out = landmarks[ids[n]], result[n]
        anchor, nearness = world_from_anchor[landmark["anchor"]], landmark["nearness"]
        a, b = landmark["ray"][0], landmark["ray"][1]
        out["world"][0], out["world"][1], out["world"][2] = apply(anchor, a, b, 1.0, nearness)
        out["world"][3] = nearness
        far = _into_rig(rig_from_world, anchor, a, b, 1.0, 0.0)
        shift = _into_rig(rig_from_world, anchor, 0.0, 0.0, 0.0, 1.0)

        # The row decides the time, and the time the row: one round settles both.
        row = limit[1] / 2
        x = y = scale = u = v = u_x = u_y = v_x = v_y = 0.0
        for _ in range(2 if timing[1] else 1):
            delay_s = timing[0] + timing[1] * row
            out["far"][0], out["far"][1], out["far"][2] = _into_camera(far, 0.0, camera_from_rig, velocity, delay_s)
            moved = _into_camera(shift, 1.0, camera_from_rig, velocity, delay_s)
            out["shift"][0], out["shift"][1], out["shift"][2] = moved
            x, y, scale = ray_at(out, nearness)
            u, v, u_x, u_y, v_x, v_y = look_up(pixel_table, x, y)
            row = v if np.isfinite(v) else row
        if not np.isfinite(u):
            out["stretch"] = out["pixel"][0] = out["pixel"][1] = np.nan
            out["ray"][0], out["ray"][1], out["nearness"] = x, y, nearness
            continue
        slide_x, slide_y = (out["shift"][0] - x * out["shift"][2]), (out["shift"][1] - y * out["shift"][2])
        slide_x, slide_y = slide_x * scale, slide_y * scale
        out["ray"][0], out["ray"][1], out["nearness"] = x, y, nearness * scale
        out["pixel"][0], out["pixel"][1], out["slide"][0], out["slide"][1] = u, v, slide_x, slide_y
        out["slide_px"][0], out["slide_px"][1] = u_x * slide_x + u_y * slide_y, v_x * slide_x + v_y * slide_y

        # The patch lies on a tilted plane, which maps the anchor's rays to this view's.
        p = _into_camera(_into_rig(rig_from_world, anchor, 1.0, 0.0, 0.0, 0.0), 0.0, camera_from_rig, velocity, 0.0)
        q = _into_camera(_into_rig(rig_from_world, anchor, 0.0, 1.0, 0.0, 0.0), 0.0, camera_from_rig, velocity, 0.0)
        tilt_x, tilt_y = landmark["tilt"][0] * nearness, landmark["tilt"][1] * nearness
        ray_from_ray = (
            (p[0] - x * p[2]) * scale + slide_x * tilt_x,
            (q[0] - x * q[2]) * scale + slide_x * tilt_y,
            (p[1] - y * p[2]) * scale + slide_y * tilt_x,
            (q[1] - y * q[2]) * scale + slide_y * tilt_y,
        )
        own = landmark["ray_from_pixel"]
        ray_from_patch = product(ray_from_ray, (own[0, 0], own[0, 1], own[1, 0], own[1, 1]))
        warp = inverse(product((u_x, u_y, v_x, v_y), ray_from_patch))
        out["warp"][0], out["warp"][1], out["warp"][2], out["warp"][3] = warp
        turning = np.sqrt((warp[0] + warp[3]) ** 2 + (warp[1] - warp[2]) ** 2) / 2
        skewing = np.sqrt((warp[0] - warp[3]) ** 2 + (warp[1] + warp[2]) ** 2) / 2
        out["stretch"] = max(turning + skewing, 1 / max(turning - skewing, 1e-3))
        inside = EDGE_PX < u < limit[0] and EDGE_PX < v < limit[1]
        out["visible"] = inside and out["stretch"] < MOST_STRETCH
