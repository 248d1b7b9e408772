"""Find landmarks in an image: an NCC search along the epipolar line where depth is uncertain, then alignment.

Each is matched against the patch of its first observation, warped by the pose and its own tilt, so a track never
drifts. Stereo, tracking and loop verification all come here.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from bathyscope.frontend.correlation import search, strip_workspace
from bathyscope.frontend.image import CameraImage
from bathyscope.frontend.landmarks import OBSERVATION, PATCH_PX, Landmarks, Observations
from bathyscope.frontend.patches import Workspace, align, align_tilt, noise_variance, product, take_template, workspace
from bathyscope.frontend.patches import inverse as inverse_2x2
from bathyscope.frontend.prediction import VISIBILITY, Predictions, xy_at
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.covariances import whitening
from bathyscope.geometry.lens_table import look_up
from bathyscope.kernels import Image, Matrix, Stack, Vector, kernel, part

MATCH = np.dtype(
    [
        ("ncc", np.float64),  # zero-mean NCC; 0 if not found
        ("inverse_depth", np.float64),  # what this image alone says of the landmark's
        ("inverse_depth_sigma", np.float64),
        ("off_line_px", np.float64),  # from the epipolar line
        ("tilt", np.float64, 2),
        ("tilt_sigma", np.float64),
        ("tracking_weight", np.float32, 3),  # the observation's, with the uncertainty of the landmark's depth added
    ],
    align=True,
)
Matches = Annotated[Array, MATCH, 1]


class MatchingOptions(NamedTuple):
    search_sigmas: float = 2.5  # of a landmark's inverse depth, either way along its epipolar line
    basin_px: float = 2.0  # alignment alone finds a patch from this far, so a shorter search is left out
    straight_px: float = 120.0  # a distorted epipolar line is straight enough over this length
    max_pieces: int = 12  # of that length: wider than any tracked picture
    overhang_px: int = 8  # a search may run this far out of the picture, so as to reach its very edge
    min_search_ncc: float = 0.4  # at half size and whole pixels, where a true match scores less than it will
    uniqueness: float = 0.05  # by which a search's best NCC must beat any other peak
    same_peak_px: int = 4  # at half size; two pieces of the line may each find the one peak
    max_stretch: float = 10.0  # a warp beyond this is degenerate
    precision_px: float = 0.03  # alignment stops at a step this small, which is under the noise
    min_ncc: float = 0.7  # after alignment; unrelated ground rarely reaches it
    max_slip_px: float = 5.0  # alignment that goes farther has slid onto something else
    min_sigma_px: float = 0.06  # no match is more certain than this
    min_tilt_sigma: float = 0.15  # the ground is no plane, and successive images repeat each other's errors


OPTIONS = MatchingOptions()


def match(
    landmarks: Array,
    predictions: Array,
    image: CameraImage,
    inverse_depth_range: Array | None = None,
    radius_px: float = 0.0,
) -> tuple[Array, Array]:
    """A MATCH and an OBSERVATION for each prediction.

    The search covers `inverse_depth_range` (n, 2), by default what the landmarks' sigmas allow, and `radius_px`
    around that.
    """
    idx = predictions["landmark"]
    if inverse_depth_range is None:
        inverse_depth_range = search_range(landmarks["inverse_depth"][idx], landmarks["inverse_depth_sigma"][idx])
    matches, observations = np.zeros(len(idx), MATCH), np.zeros(len(idx), OBSERVATION)
    observations["landmark"], observations["camera"] = idx, image.camera
    pictures, tables = (image.pyramid[0], image.pyramid[1]), (image.lens.project_table, image.lens.unproject_table)
    _match(
        landmarks, predictions, inverse_depth_range, radius_px, *pictures, *tables, image.timing, matches, observations
    )
    return matches, observations


def for_tracking(observations: Array, matches: Array) -> Array:
    """Observations for locating a frame: a landmark of uncertain depth then counts only across its epipolar line."""
    result = observations.copy()
    result["weight"] = matches["tracking_weight"]
    return result


def search_range(inverse_depth: Array, sigma: Array) -> Array:
    return np.asarray(np.maximum(inverse_depth[:, None] + OPTIONS.search_sigmas * sigma[:, None] * (-1, 1), 0))


@part
def _search_epipolar(
    patch: Image, prediction: Any, low: float, high: float, radius_px: float, half: Image, table: Stack, work: Workspace
) -> tuple[float, float]:
    """The best place on the epipolar curve between two inverse depths, at half size; NaN if none stands out."""
    w = prediction["warp"]
    warp = (2 * w[0], 2 * w[1], 2 * w[2], 2 * w[3])
    length_px = (high - low) * np.hypot(prediction["px_by_inverse_depth"][0], prediction["px_by_inverse_depth"][1])
    pieces = min(int(length_px / OPTIONS.straight_px) + 1, OPTIONS.max_pieces)
    overhang = OPTIONS.overhang_px
    best, runner_up, best_x, best_y = 0.0, 0.0, np.nan, np.nan
    for piece in range(pieces):
        step = (high - low) / pieces
        x0, y0, x1, y1, inside = 0.0, 0.0, 0.0, 0.0, 0
        for eighth in range(9):  # keep the stretch that lies in the picture
            x, y, _ = xy_at(prediction, low + step * (piece + eighth / 8))
            u, v, _, _, _, _ = look_up(table, x, y)
            if -overhang < u < 2 * half.shape[1] + overhang and -overhang < v < 2 * half.shape[0] + overhang:
                x0, y0 = (x0, y0) if inside else (u / 2, v / 2)
                x1, y1, inside = u / 2, v / 2, inside + 1
        if not inside:
            continue
        span = np.hypot(x1 - x0, y1 - y0)
        direction = ((x1 - x0) / span, (y1 - y0) / span) if span > 1e-3 else (1.0, 0.0)
        reach = (int(span / 2 + radius_px / 2) + 1, int(radius_px / 2 + 0.5))
        origin, middle = (PATCH_PX / 2, PATCH_PX / 2), ((x0 + x1) / 2, (y0 + y1) / 2)
        x, y, ncc, second = search(patch, origin, warp, half, middle, direction, reach, work)
        same_peak = abs(x - best_x) + abs(y - best_y) < OPTIONS.same_peak_px
        runner_up = max(runner_up, second, 0.0 if same_peak else min(best, ncc))
        if ncc > best:
            best, best_x, best_y = ncc, x, y
    stands_out = best > max(runner_up + OPTIONS.uniqueness, OPTIONS.min_search_ncc)
    return (2 * best_x, 2 * best_y) if stands_out else (np.nan, np.nan)


_whitening = part(whitening)


@part
def _set_weight(xx: float, xy: float, yy: float, weight: Any) -> None:
    weight[0], weight[1], weight[2] = _whitening(xx, xy, yy)


@part
def _triangulate(prediction: Any, x: float, y: float, xy_per_px: float, observation: Any, out: Any) -> None:
    """The inverse depth in the anchor that puts the landmark closest to (x, y), its sigma, and the error left."""
    at_infinity, anchor_centre, weight = prediction["at_infinity"], prediction["anchor_centre"], observation["weight"]
    miss_x, miss_y = at_infinity[0] - x * at_infinity[2], at_infinity[1] - y * at_infinity[2]
    gain_x, gain_y = x * anchor_centre[2] - anchor_centre[0], y * anchor_centre[2] - anchor_centre[1]
    gain = np.sqrt(gain_x * gain_x + gain_y * gain_y) + 1e-12
    out["inverse_depth"] = (miss_x * gain_x + miss_y * gain_y) / (gain * gain)
    depth = at_infinity[2] + out["inverse_depth"] * anchor_centre[2]
    out["off_line_px"] = abs((miss_x * gain_y - miss_y * gain_x) / (gain * depth * xy_per_px))
    whitened_gain = np.hypot(weight[0] * gain_x + weight[1] * gain_y, weight[2] * gain_y)
    out["inverse_depth_sigma"] = abs(depth) / (whitened_gain + 1e-9)


@kernel
def _match(
    landmarks: Landmarks,
    predictions: Predictions,
    inverse_depth_range: Matrix,
    radius_px: float,
    full: Image,
    half: Image,
    project_table: Stack,
    unproject_table: Stack,
    timing: Vector,
    matches: Matches,
    observations: Observations,
) -> None:
    work, strip = workspace(), strip_workspace()
    margin, floor = VISIBILITY.margin_px, OPTIONS.min_sigma_px**2
    for n in range(len(predictions)):
        prediction, out, observation = predictions[n], matches[n], observations[n]
        landmark, low, high = landmarks[prediction["landmark"]], inverse_depth_range[n, 0], inverse_depth_range[n, 1]
        if not prediction["stretch"] < OPTIONS.max_stretch:
            continue
        by_depth_u, by_depth_v = prediction["px_by_inverse_depth"][0], prediction["px_by_inverse_depth"][1]
        x0, y0 = prediction["pixel"][0], prediction["pixel"][1]
        if radius_px + (high - low) / 2 * np.hypot(by_depth_u, by_depth_v) > OPTIONS.basin_px:
            x0, y0 = _search_epipolar(landmark["patch"], prediction, low, high, radius_px, half, project_table, strip)
        if not np.isfinite(x0):
            continue

        w, own = prediction["warp"], landmark["xy_from_pixel"]
        warp = (w[0], w[1], w[2], w[3])
        hessian = take_template(landmark["patch"], PATCH_PX / 2, PATCH_PX / 2, warp, work)
        u, v, ncc = align(full, x0, y0, hessian, OPTIONS.precision_px, work)
        inside = margin - 1 < u < full.shape[1] - margin and margin - 1 < v < full.shape[0] - margin
        if not (ncc > OPTIONS.min_ncc and inside and np.hypot(u - x0, v - y0) < OPTIONS.max_slip_px):
            continue

        # Refine the tilt of the landmark's surface, and the place with it.
        anchor_xy = product((own[0, 0], own[0, 1], own[1, 0], own[1, 1]), warp)  # per pixel of this image
        sigma = landmark["tilt_sigma"] * np.sqrt(abs(anchor_xy[0] * anchor_xy[3] - anchor_xy[1] * anchor_xy[2]))
        per_tilt = (by_depth_u * landmark["inverse_depth"] * sigma, by_depth_v * landmark["inverse_depth"] * sigma)
        u, v, p, q, left = align_tilt(full, u, v, hessian, ncc, per_tilt, work)
        back = inverse_2x2(anchor_xy)
        out["tilt"][0] = landmark["tilt"][0] + sigma * (back[0] * p + back[2] * q)
        out["tilt"][1] = landmark["tilt"][1] + sigma * (back[1] * p + back[3] * q)
        out["tilt_sigma"] = max(landmark["tilt_sigma"] * np.sqrt(left), OPTIONS.min_tilt_sigma)

        # The place's covariance comes from the alignment's Hessian, and is carried through the lens.
        x, y, x_u, x_v, y_u, y_v = look_up(unproject_table, u, v)
        if not np.isfinite(x):
            continue
        noise, free = noise_variance(ncc), inverse_2x2((hessian[0], hessian[1], hessian[1], hessian[2]))
        in_px = (noise * free[0] + floor, noise * free[1], noise * free[2], noise * free[3] + floor)
        xx, xy, _, yy = product(product((x_u, x_v, y_u, y_v), in_px), (x_u, y_u, x_v, y_v))
        _set_weight(xx, xy, yy, observation["weight"])
        spread_x, spread_y = prediction["by_inverse_depth"][0], prediction["by_inverse_depth"][1]
        spread_x, spread_y = spread_x * landmark["inverse_depth_sigma"], spread_y * landmark["inverse_depth_sigma"]
        _set_weight(
            xx + spread_x * spread_x, xy + spread_x * spread_y, yy + spread_y * spread_y, out["tracking_weight"]
        )
        observation["xy"][0], observation["xy"][1], observation["delay_s"] = x, y, timing[0] + timing[1] * v
        out["ncc"] = ncc
        _triangulate(prediction, x, y, np.sqrt(abs(x_u * y_v - x_v * y_u)), observation, out)
