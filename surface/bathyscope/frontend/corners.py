"""Shi-Tomasi corners, one to each empty cell of a grid."""

import cv2
import numpy as np

from bathyscope.frontend.view import View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import LANDMARK, PATCH_PX

WEAKEST = 1e-5  # OpenCV's smaller eigenvalue; below it there is nothing to align
FIRST_TILT_SIGMA = 0.5
NOWHERE = np.zeros((0, 2))


def cell_px(view: View, cells: int) -> float:
    return float(np.sqrt(view.lens.width * view.lens.height / cells))


def find_corners(view: View, cells: int, taken: Array = NOWHERE) -> Array:
    """Whole pixels (n, 2), away from the pixels `taken` and from the picture's edge."""
    # At half size noise counts for less, and the corner's exact place does not matter: its patch defines it.
    strength = cv2.cornerMinEigenVal(view.pyramid[1], 5)
    peaks = (strength >= cv2.dilate(strength, np.ones((7, 7), np.uint8))) & (strength > WEAKEST)
    edge = PATCH_PX // 4
    rows, columns = np.divmod(np.flatnonzero(peaks[edge:-edge, edge:-edge]), peaks.shape[1] - 2 * edge)
    order = np.argsort(-strength[rows + edge, columns + edge], kind="stable")
    pixels = 2.0 * (np.column_stack([columns, rows])[order] + edge)

    side_px = cell_px(view, cells)
    crowded: Array = np.zeros((view.lens.height // 4 + 1, view.lens.width // 4 + 1), np.uint8)
    crowded[tuple((taken[:, ::-1] // 4).astype(int).T)] = 1
    crowded = cv2.dilate(crowded, np.ones((2 * round(side_px / 10) + 1,) * 2, np.uint8))
    pixels = pixels[crowded[tuple((pixels[:, ::-1] // 4).astype(int).T)] == 0]
    pixels = pixels[np.isfinite(view.lens.rays(pixels)[:, 0])]
    first = first_in_each_cell(np.concatenate([taken, pixels]), side_px) - len(taken)
    return np.asarray(pixels[first[first >= 0]])


def first_in_each_cell(pixels: Array, side_px: float) -> Array:
    """Rows of `pixels`, in their order."""
    cell = (pixels / side_px).astype(np.int64)
    return np.sort(np.unique(cell[:, 1] * 65536 + cell[:, 0], return_index=True)[1])


def make_landmarks(view: View, pixels: Array, anchor: int) -> Array:
    """Landmarks at whole pixels that lie half a patch from the edge. Their depth is still to be set."""
    landmarks = np.zeros(len(pixels), LANDMARK)
    columns, rows = pixels.astype(int).T
    windows = np.lib.stride_tricks.sliding_window_view(view.pyramid[0], (PATCH_PX, PATCH_PX))
    landmarks["patch"] = windows[rows - PATCH_PX // 2, columns - PATCH_PX // 2]
    landmarks["grey"] = view.grey[rows, columns]
    landmarks["anchor"] = anchor
    landmarks["ray"] = view.lens.rays(pixels)
    landmarks["ray_from_pixel"] = view.lens.ray_from_pixel(pixels)
    landmarks["tilt_sigma"] = FIRST_TILT_SIGMA
    return landmarks


def has_room(view: View, pixels: Array) -> Array:
    """Which pixels could be landmarks."""
    limit = np.array([view.lens.width, view.lens.height]) - PATCH_PX // 2
    return np.asarray(((pixels >= PATCH_PX // 2) & (pixels <= limit)).all(1))
