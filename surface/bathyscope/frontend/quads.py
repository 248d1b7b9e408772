"""Descriptor matching around the quadruplet of two stereo pairs. It needs no motion model, and bridges jumps."""

from dataclasses import dataclass

import cv2
import numpy as np

from bathyscope.frontend.view import View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.two_view import epipolar_lines, lifted, triangulate

FEATURES = 2000
MOST_PIXELS = 600_000
RATIO = 0.85
BAND_PX = 3.0


@dataclass(frozen=True, eq=False)
class Features:
    pixels: Array
    rays: Array
    descriptors: Array  # unit rows, so that a product is a similarity


def describe(view: View, method: str) -> Features:
    if method not in view.cache:
        level = int(view.pyramid[0].size > MOST_PIXELS)
        detector = cv2.SIFT.create(FEATURES) if method == "sift" else cv2.ORB.create(FEATURES)
        points, found = detector.detectAndCompute(view.pyramid[level], None)
        if not points:
            return Features(np.zeros((0, 2)), np.zeros((0, 2)), np.zeros((0, 1), np.float32))
        # The root of a histogram compares better, and bits as signs make Hamming's distance a product too.
        vectors = (
            np.sqrt(found) if method == "sift" else np.unpackbits(found.astype(np.uint8), axis=1) - np.float32(0.5)
        )
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-9
        pixels = np.array([point.pt for point in points]) * 2**level
        rays = view.lens.rays(pixels)
        keep = np.flatnonzero(np.isfinite(rays[:, 0]))
        keep = keep[np.lexsort((vectors[keep, 0], *pixels[keep].T))]  # OpenCV's order depends on its threads
        view.cache[method] = Features(pixels[keep], rays[keep], vectors[keep])
    features: Features = view.cache[method]
    return features


def pair_up(a: Features, b: Features, allowed: Array | None = None) -> Array:
    """For each feature of a, the one of b that is mutually and clearly the best, or -1."""
    if len(a.rays) < 2 or len(b.rays) < 2:
        return np.full(len(a.rays), -1)
    similarity = a.descriptors @ b.descriptors.T
    if allowed is not None:
        similarity[~allowed] = -1
    rows, best = np.arange(len(similarity)), similarity.argmax(1)
    mutual, first = similarity.argmax(0)[best] == rows, similarity[rows, best]
    similarity[rows, best] = -1
    clear = 1 - first < RATIO**2 * (1 - np.maximum(similarity.max(1), 0.5))
    return np.where(mutual & clear, best, -1)


def pair_stereo(a: Features, b: Features, b_from_a: Array, focal_px: float) -> tuple[Array, Array]:
    """As `pair_up`, along epipolar lines; and each feature's nearness, or NaN."""
    distances = np.abs(epipolar_lines(b_from_a, a.rays).astype(np.float32) @ lifted(b.rays).astype(np.float32).T)
    partner = pair_up(a, b, distances < BAND_PX / focal_px)
    nearness = np.full(len(partner), np.nan)
    nearness[partner >= 0] = triangulate(b_from_a, a.rays[partner >= 0], b.rays[partner[partner >= 0]])
    return np.where(nearness > 0, partner, -1), np.where(nearness > 0, nearness, np.nan)


def closed_circles(left_to_left: Array, before_stereo: Array, after_stereo: Array, right_to_right: Array) -> Array:
    """Which features of the earlier left picture reach the same feature of the later right one both ways round."""
    by_left = np.append(after_stereo, -1)[left_to_left]
    by_right = np.append(right_to_right, -1)[before_stereo]
    return np.asarray((by_left >= 0) & (by_left == by_right))
