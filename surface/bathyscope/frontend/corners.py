"""Shi-Tomasi corners, one to each empty cell of a grid, and the landmarks that are cut out around them."""

from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.frontend.image import CameraImage
from bathyscope.frontend.landmarks import LANDMARK, PATCH_PX
from bathyscope.geometry.arrays import Array


class CornerOptions(NamedTuple):
    window_px: int = 5  # of the structure tensor, at half size: about the middle of a patch
    suppression_px: int = 7  # a corner must be the strongest in a window of this side, at half size
    min_strength: float = 1e-5  # OpenCV's smaller eigenvalue; below it there is nothing to align
    min_spacing_cells: float = 0.4  # from a landmark that is already tracked, whose patch it would share
    first_tilt_sigma: float = 0.5  # a slope; the ground is rarely more than 45 degrees from what is guessed


OPTIONS = CornerOptions()
NO_PIXELS = np.zeros((0, 2))
MASK_PX = 4  # the side of a cell in the mask of occupied places


def cell_px(image: CameraImage, cells: int) -> float:
    """The side of a cell, in a square grid of so many."""
    return float(np.sqrt(image.lens.width * image.lens.height / cells))


def find_corners(image: CameraImage, cells: int, occupied: Array = NO_PIXELS) -> Array:
    """Whole pixels (n, 2), strongest first, away from the `occupied` pixels and from the picture's edge."""
    # At half size noise counts for less, and the corner's exact place does not matter: its patch defines it.
    strength = cv2.cornerMinEigenVal(image.pyramid[1], OPTIONS.window_px)
    strongest_nearby = cv2.dilate(strength, np.ones((OPTIONS.suppression_px,) * 2, np.uint8))
    peaks = (strength >= strongest_nearby) & (strength > OPTIONS.min_strength)
    edge = PATCH_PX // 4  # half a patch, at half size
    rows, columns = np.divmod(np.flatnonzero(peaks[edge:-edge, edge:-edge]), peaks.shape[1] - 2 * edge)
    order = np.argsort(-strength[rows + edge, columns + edge], kind="stable")
    pixels = 2.0 * (np.column_stack([columns, rows])[order] + edge)

    side_px = cell_px(image, cells)
    pixels = pixels[~_is_near(pixels, occupied, OPTIONS.min_spacing_cells * side_px, image)]
    pixels = pixels[np.isfinite(image.lens.unproject(pixels)[:, 0])]
    first = first_in_each_cell(np.concatenate([occupied, pixels]), side_px) - len(occupied)
    return np.asarray(pixels[first[first >= 0]])


def _is_near(pixels: Array, others: Array, radius_px: float, image: CameraImage) -> Array:
    mask: Array = np.zeros((image.lens.height // MASK_PX + 1, image.lens.width // MASK_PX + 1), np.uint8)
    columns, rows = (others // MASK_PX).astype(int).T
    mask[rows, columns] = 1
    mask = cv2.dilate(mask, np.ones((2 * round(radius_px / MASK_PX) + 1,) * 2, np.uint8))
    columns, rows = (pixels // MASK_PX).astype(int).T
    return np.asarray(mask[rows, columns] > 0)


def first_in_each_cell(pixels: Array, side_px: float) -> Array:
    """Grid bucketing: the rows of `pixels` that are the first in their cell, in their order."""
    cell = (pixels / side_px).astype(np.int64)
    return np.sort(np.unique(cell[:, 1] * 65536 + cell[:, 0], return_index=True)[1])


def make_landmarks(image: CameraImage, pixels: Array, anchor: int) -> Array:
    """Landmarks at whole pixels that have room for a patch. Their depth is still to be set."""
    landmarks = np.zeros(len(pixels), LANDMARK)
    columns, rows = pixels.astype(int).T
    windows = np.lib.stride_tricks.sliding_window_view(image.pyramid[0], (PATCH_PX, PATCH_PX))
    landmarks["patch"] = windows[rows - PATCH_PX // 2, columns - PATCH_PX // 2]
    landmarks["grey"] = image.grey[rows, columns]
    landmarks["anchor"] = anchor
    landmarks["xy"] = image.lens.unproject(pixels)
    landmarks["xy_from_pixel"] = image.lens.xy_from_pixel(pixels)
    landmarks["tilt_sigma"] = OPTIONS.first_tilt_sigma
    return landmarks


def has_room_for_patch(image: CameraImage, pixels: Array) -> Array:
    limit = np.array([image.lens.width, image.lens.height]) - PATCH_PX // 2
    return np.asarray(((pixels >= PATCH_PX // 2) & (pixels <= limit)).all(1))
