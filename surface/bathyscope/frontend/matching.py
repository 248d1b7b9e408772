"""Find landmarks in a view: NCC along the epipolar line where depth is in doubt, then sub-pixel alignment.

Each is matched against its first sighting, warped by the pose and its own tilt, so a track never drifts. Stereo,
tracking and the re-matching of earlier lines all come here.
"""

from typing import Annotated, Any

import numpy as np

from bathyscope.frontend.correlation import search, strip_workspace
from bathyscope.frontend.patches import Workspace, align, noise_variance, product, shear, take_template, workspace
from bathyscope.frontend.patches import inverse as inverse_2x2
from bathyscope.frontend.prediction import EDGE_PX, Predictions, ray_at
from bathyscope.frontend.view import View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import PATCH_PX, SIGHTING, Landmarks, Sightings
from bathyscope.geometry.lens import look_up
from bathyscope.kernels import Image, Matrix, Stack, Vector, kernel, part

MATCH = np.dtype(
    [
        ("score", np.float64),  # zero-mean NCC; 0 if not found
        ("nearness", np.float64),  # what this view alone says of the landmark's
        ("nearness_sigma", np.float64),
        ("off_line_px", np.float64),  # from the epipolar line
        ("tilt", np.float64, 2),
        ("tilt_sigma", np.float64),
        ("loose_weight", np.float32, 3),  # the sighting's, with the doubt about the landmark's depth added
    ],
    align=True,
)
Matches = Annotated[Array, MATCH, 1]

LEAST_SCORE = 0.7
BASIN_PX = 2.0  # alignment alone finds a patch from this far
PIECE_PX = 120.0  # a distorted epipolar line is straight enough over this length
UNIQUENESS = 0.05  # by which the best NCC of a search must beat any other
FLOOR_PX = 0.06  # no match is surer than this
LEAST_TILT_SIGMA = 0.15  # the ground is no plane, and successive views repeat each other's errors
REACH_SIGMAS = 2.5


def match(
    landmarks: Array, predictions: Array, view: View, nearness_range: Array | None = None, radius_px: float = 0.0
) -> tuple[Array, Array]:
    """A MATCH and a SIGHTING for each prediction.

    The search covers `nearness_range` (n, 2), by default the landmarks' own doubt, and `radius_px` around that.
    """
    ids = predictions["landmark"]
    if nearness_range is None:
        reach = REACH_SIGMAS * landmarks["nearness_sigma"][ids, None] * (-1, 1)
        nearness_range = np.maximum(landmarks["nearness"][ids, None] + reach, 0)
    matches, sightings = np.zeros(len(ids), MATCH), np.zeros(len(ids), SIGHTING)
    sightings["landmark"], sightings["camera"] = ids, view.camera
    pictures, tables = (view.pyramid[0], view.pyramid[1]), (view.lens.pixel_table, view.lens.ray_table)
    _match(landmarks, predictions, nearness_range, radius_px, *pictures, *tables, view.timing, matches, sightings)
    return matches, sightings


def loosened(sightings: Array, matches: Array) -> Array:
    """Sightings for locating a frame: a landmark of doubtful depth then holds only across its epipolar line."""
    result = sightings.copy()
    result["weight"] = matches["loose_weight"]
    return result


def learn_tilts(landmarks: Array, ids: Array, matches: Array) -> None:
    landmarks["tilt"][ids], landmarks["tilt_sigma"][ids] = matches["tilt"], matches["tilt_sigma"]


@part
def _seek(
    patch: Image, prediction: Any, low: float, high: float, radius_px: float, half: Image, table: Stack, work: Workspace
) -> tuple[float, float]:
    """The best place on the epipolar curve between two nearnesses, at half size; NaN if none stands out."""
    w = prediction["warp"]
    warp = (2 * w[0], 2 * w[1], 2 * w[2], 2 * w[3])
    length_px = (high - low) * np.hypot(prediction["slide_px"][0], prediction["slide_px"][1])
    pieces = min(int(length_px / PIECE_PX) + 1, 12)
    best, rival, best_x, best_y = 0.0, 0.0, np.nan, np.nan
    for piece in range(pieces):
        step = (high - low) / pieces
        x0, y0, x1, y1, inside = 0.0, 0.0, 0.0, 0.0, 0
        for eighth in range(9):  # keep the stretch that lies in the picture
            x, y, _ = ray_at(prediction, low + step * (piece + eighth / 8))
            u, v, _, _, _, _ = look_up(table, x, y)
            if -8 < u < 2 * half.shape[1] + 8 and -8 < v < 2 * half.shape[0] + 8:
                x0, y0 = (x0, y0) if inside else (u / 2, v / 2)
                x1, y1, inside = u / 2, v / 2, inside + 1
        if not inside:
            continue
        span = np.hypot(x1 - x0, y1 - y0)
        direction = ((x1 - x0) / span, (y1 - y0) / span) if span > 1e-3 else (1.0, 0.0)
        reach = (int(span / 2 + radius_px / 2) + 1, int(radius_px / 2 + 0.5))
        origin, middle = (PATCH_PX / 2, PATCH_PX / 2), ((x0 + x1) / 2, (y0 + y1) / 2)
        x, y, score, second = search(patch, origin, warp, half, middle, direction, reach, work)
        same_peak = abs(x - best_x) + abs(y - best_y) < 4
        rival = max(rival, second, 0.0 if same_peak else min(best, score))
        if score > best:
            best, best_x, best_y = score, x, y
    return (2 * best_x, 2 * best_y) if best > max(rival + UNIQUENESS, 0.4) else (np.nan, np.nan)


@part
def _whiten(xx: float, xy: float, yy: float, weight: Any) -> None:
    determinant = xx * yy - xy * xy
    weight[0] = np.sqrt(yy / determinant)
    weight[1], weight[2] = -xy / determinant / weight[0], 1 / np.sqrt(yy)


@part
def _measure_depth(prediction: Any, x: float, y: float, ray_px: float, sighting: Any, out: Any) -> None:
    far, shift, weight = prediction["far"], prediction["shift"], sighting["weight"]
    miss_x, miss_y = far[0] - x * far[2], far[1] - y * far[2]
    gain_x, gain_y = x * shift[2] - shift[0], y * shift[2] - shift[1]
    gain = np.sqrt(gain_x * gain_x + gain_y * gain_y) + 1e-12
    out["nearness"] = (miss_x * gain_x + miss_y * gain_y) / (gain * gain)
    depth = far[2] + out["nearness"] * shift[2]
    out["off_line_px"] = abs((miss_x * gain_y - miss_y * gain_x) / (gain * depth * ray_px))
    out["nearness_sigma"] = abs(depth) / (np.hypot(weight[0] * gain_x + weight[1] * gain_y, weight[2] * gain_y) + 1e-9)


@kernel
def _match(
    landmarks: Landmarks,
    predictions: Predictions,
    nearness_range: Matrix,
    radius_px: float,
    full: Image,
    half: Image,
    pixel_table: Stack,
    ray_table: Stack,
    timing: Vector,
    matches: Matches,
    sightings: Sightings,
) -> None:
    work, strip = workspace(), strip_workspace()
    for n in range(len(predictions)):
        prediction, out, sighting = predictions[n], matches[n], sightings[n]
        landmark, (low, high) = landmarks[prediction["landmark"]], (nearness_range[n, 0], nearness_range[n, 1])
        if not prediction["stretch"] < 10:
            continue
        slide_x, slide_y = prediction["slide_px"][0], prediction["slide_px"][1]
        x0, y0 = prediction["pixel"][0], prediction["pixel"][1]
        if radius_px + (high - low) / 2 * np.hypot(slide_x, slide_y) > BASIN_PX:
            x0, y0 = _seek(landmark["patch"], prediction, low, high, radius_px, half, pixel_table, strip)
        if not np.isfinite(x0):
            continue

        w, own = prediction["warp"], landmark["ray_from_pixel"]
        warp = (w[0], w[1], w[2], w[3])
        hessian = take_template(landmark["patch"], PATCH_PX / 2, PATCH_PX / 2, warp, work)
        u, v, score = align(full, x0, y0, hessian, 0.03, work)
        inside = EDGE_PX - 1 < u < full.shape[1] - EDGE_PX and EDGE_PX - 1 < v < full.shape[0] - EDGE_PX
        if not (score > LEAST_SCORE and inside and np.hypot(u - x0, v - y0) < 2.5 * BASIN_PX):
            continue

        anchor_ray = product((own[0, 0], own[0, 1], own[1, 0], own[1, 1]), warp)  # per pixel of this view
        sigma = landmark["tilt_sigma"] * np.sqrt(abs(anchor_ray[0] * anchor_ray[3] - anchor_ray[1] * anchor_ray[2]))
        slide = (slide_x * landmark["nearness"] * sigma, slide_y * landmark["nearness"] * sigma)
        u, v, p, q, left = shear(full, u, v, hessian, score, slide, work)
        back = inverse_2x2(anchor_ray)
        out["tilt"][0] = landmark["tilt"][0] + sigma * (back[0] * p + back[2] * q)
        out["tilt"][1] = landmark["tilt"][1] + sigma * (back[1] * p + back[3] * q)
        out["tilt_sigma"] = max(landmark["tilt_sigma"] * np.sqrt(left), LEAST_TILT_SIGMA)

        x, y, x_u, x_v, y_u, y_v = look_up(ray_table, u, v)
        if not np.isfinite(x):
            continue
        noise, free = noise_variance(score), inverse_2x2((hessian[0], hessian[1], hessian[1], hessian[2]))
        in_px = (noise * free[0] + FLOOR_PX**2, noise * free[1], noise * free[2], noise * free[3] + FLOOR_PX**2)
        xx, xy, _, yy = product(product((x_u, x_v, y_u, y_v), in_px), (x_u, y_u, x_v, y_v))
        _whiten(xx, xy, yy, sighting["weight"])
        doubt_x, doubt_y = prediction["slide"][0], prediction["slide"][1]
        doubt_x, doubt_y = doubt_x * landmark["nearness_sigma"], doubt_y * landmark["nearness_sigma"]
        _whiten(xx + doubt_x * doubt_x, xy + doubt_x * doubt_y, yy + doubt_y * doubt_y, out["loose_weight"])
        sighting["ray"][0], sighting["ray"][1], sighting["delay_s"] = x, y, timing[0] + timing[1] * v
        out["score"] = score
        _measure_depth(prediction, x, y, np.sqrt(abs(x_u * y_v - x_v * y_u)), sighting, out)
