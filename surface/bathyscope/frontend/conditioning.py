"""Take the lamp out of a picture. Its pattern moves with the camera, and would drag every track along."""

import cv2
import numpy as np

from bathyscope.geometry.arrays import Array

SMOOTH = cv2.getGaussianKernel(5, 1.0, cv2.CV_32F)  # against sensor noise, and so that interpolation is faithful
SPECK = np.ones((5, 5), np.uint8)
LIGHTING_SIGMA_PX = 12.0
CONTRAST = 30.0  # grey levels per mean deviation
FAINTEST = 0.3  # grey levels; less deviation than this is rounding, and is not amplified further


def condition(grey: Array, method: str) -> Array:
    if method == "local":
        return _even_out(_without_snow(grey))
    if method == "clahe":
        grey = cv2.createCLAHE(3.0, (8, 8)).apply(grey)
    elif method == "dehaze":
        grey = _dehaze(grey)
    return cv2.sepFilter2D(grey, -1, SMOOTH, SMOOTH)


def _without_snow(grey: Array) -> Array:
    """Clip small bright specks to the height that the ground's own texture commonly reaches."""
    ground = cv2.morphologyEx(grey, cv2.MORPH_OPEN, SPECK)
    usual = float(np.mean(grey[::8, ::8] - ground[::8, ::8]))
    return cv2.min(grey, cv2.add(ground, np.array([3.0 * usual + 1])))


def _even_out(grey: Array) -> Array:
    """Subtract the local mean, and divide by the local mean deviation."""
    size = grey.shape[::-1]
    detail = cv2.sepFilter2D(grey, cv2.CV_32F, SMOOTH, SMOOTH)
    cv2.subtract(detail, cv2.resize(_local_mean(detail), size), detail)
    gain = CONTRAST / (_local_mean(np.abs(detail)) + FAINTEST)
    cv2.multiply(detail, cv2.resize(gain, size), detail)
    return cv2.addWeighted(detail, 1, detail, 0, 128, dtype=cv2.CV_8U)


def _local_mean(image: Array) -> Array:
    """At a quarter of the size, since it is smooth."""
    for _ in range(2):
        image = cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2))
    return cv2.GaussianBlur(image, (0, 0), LIGHTING_SIGMA_PX / 4)


def _dehaze(grey: Array) -> Array:
    """The darkest pixel nearby is taken for backscatter, and removed; then the contrast is stretched."""
    dark = cv2.blur(cv2.erode(grey, np.ones((15, 15), np.uint8)).astype(np.float32), (41, 41))
    veil = max(float(dark.max()), 1.0)
    clear = (grey - np.float32(veil)) / np.maximum(1 - 0.8 * dark / veil, 0.2) + veil
    low, high = np.quantile(clear[::4, ::4], [0.01, 0.99])
    return np.asarray(np.clip((clear - low) * (255 / max(high - low, 1.0)), 0, 255).astype(np.uint8))
