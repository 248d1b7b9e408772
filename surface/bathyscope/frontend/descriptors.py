"""Descriptor matching, also around the quadruplet of two stereo pairs. It needs no motion model.

The circular check is that of Zhang, Ila and Kneip, "Robust Visual Odometry in Underwater Environment".
"""

from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from bathyscope.frontend.image import CameraImage
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.inverse_depth import unit_depth_points
from bathyscope.geometry.two_view import epipolar_lines, triangulate


class DescriptorOptions(NamedTuple):
    features: int = 2000  # in a picture; leaves some tens where two overlap by only a tenth
    max_pixels: int = 600_000  # a larger picture is described at half size, for speed
    ratio: float = 0.85  # Lowe's test; looser than his 0.8, since geometry checks every match
    min_rival_similarity: float = 0.5  # a match that has no rival must beat one as alike as this
    epipolar_band_px: float = 3.0  # either side of the line: room for a calibration that is a little off


OPTIONS = DescriptorOptions()


@dataclass(frozen=True, eq=False)
class Features:
    pixels: Array
    xy: Array
    descriptors: Array  # unit rows, so that a product is a similarity


def describe(image: CameraImage, method: str) -> Features:
    if method not in image.cache:
        level = int(image.pyramid[0].size > OPTIONS.max_pixels)
        detector = cv2.SIFT.create(OPTIONS.features) if method == "sift" else cv2.ORB.create(OPTIONS.features)
        points, found = detector.detectAndCompute(image.pyramid[level], None)
        if not points:
            return Features(np.zeros((0, 2)), np.zeros((0, 2)), np.zeros((0, 1), np.float32))
        # RootSIFT compares better than SIFT, and bits as signs make Hamming's distance a product too.
        vectors = (
            np.sqrt(found) if method == "sift" else np.unpackbits(found.astype(np.uint8), axis=1) - np.float32(0.5)
        )
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-9
        pixels = np.array([point.pt for point in points]) * 2**level
        xy = image.lens.unproject(pixels)
        keep = np.flatnonzero(np.isfinite(xy[:, 0]))
        keep = keep[np.lexsort((vectors[keep, 0], *pixels[keep].T))]  # OpenCV's order depends on its threads
        image.cache[method] = Features(pixels[keep], xy[keep], vectors[keep])
    features: Features = image.cache[method]
    return features


def match_descriptors(a: Features, b: Features, allowed: Array | None = None) -> Array:
    """For each feature of a, the one of b that is mutually and clearly the best, or -1."""
    if len(a.xy) < 2 or len(b.xy) < 2:
        return np.full(len(a.xy), -1)
    similarity = a.descriptors @ b.descriptors.T
    if allowed is not None:
        similarity[~allowed] = -1
    rows, best = np.arange(len(similarity)), similarity.argmax(1)
    mutual, first = similarity.argmax(0)[best] == rows, similarity[rows, best]
    similarity[rows, best] = -1
    clear = 1 - first < OPTIONS.ratio**2 * (1 - np.maximum(similarity.max(1), OPTIONS.min_rival_similarity))
    return np.where(mutual & clear, best, -1)


def match_stereo_descriptors(a: Features, b: Features, b_from_a: Array, focal_px: float) -> tuple[Array, Array]:
    """As `match_descriptors`, along epipolar lines; and each feature's inverse depth, or NaN."""
    distances = np.abs(epipolar_lines(b_from_a, a.xy).astype(np.float32) @ unit_depth_points(b.xy).astype(np.float32).T)
    partner = match_descriptors(a, b, distances < OPTIONS.epipolar_band_px / focal_px)
    inverse_depth = np.full(len(partner), np.nan)
    inverse_depth[partner >= 0] = triangulate(b_from_a, a.xy[partner >= 0], b.xy[partner[partner >= 0]])
    return np.where(inverse_depth > 0, partner, -1), np.where(inverse_depth > 0, inverse_depth, np.nan)


def circular_matches(left_to_left: Array, before_stereo: Array, after_stereo: Array, right_to_right: Array) -> Array:
    """Which features of the earlier left picture reach the same feature of the later right one both ways round."""
    # Each argument is a result of matching. The appended entry carries -1, no match, through the next step.
    by_left = np.append(after_stereo, -1)[left_to_left]
    by_right = np.append(right_to_right, -1)[before_stereo]
    return np.asarray((by_left >= 0) & (by_left == by_right))
