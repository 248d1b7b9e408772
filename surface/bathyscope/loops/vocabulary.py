"""Find the landmarks that look most like given patches, through a vocabulary that is learned from the dive itself.

Words trained on land find nothing under water. A patch is described by its circular harmonics, turned to a
direction of its own, so a place is known from any heading. Words are the centres of spherical k-means, and an
inverted index lists the landmarks of each (Sivic and Zisserman, "Video Google").
"""

from typing import Annotated, NamedTuple

import numpy as np

from bathyscope.frontend.landmarks import PATCH_PX
from bathyscope.geometry.arrays import Array
from bathyscope.kernels import Indices, Vector, kernel
from bathyscope.map.table import GrowingTable

Descriptors = Annotated[Array, np.float32, 2]
Table = Annotated[Array, np.int64, 2]

BATCH = 4096  # descriptors that are compared with all words at once; this bounds the memory


class VocabularyOptions(NamedTuple):
    # Each ring's radius in pixels, and its highest harmonic: about one wave to 12 px of its length.
    rings: tuple[tuple[float, int], ...] = ((0.0, 0), (4.0, 2), (8.0, 4), (12.5, 6))
    ring_spread_px2: float = 10.0  # twice the variance of a ring's Gaussian profile; neighbours just overlap
    direction_spread_px2: float = 100.0  # the same, of the window in which a patch's direction is found
    probes: int = 3  # words looked up for each query, since a descriptor may lie near a border
    per_word: int = 64  # landmarks; the vocabulary is trained anew whenever its lists grow twice this long
    max_words: int = 2048  # which bounds the time that training takes
    samples_per_word: int = 16  # for training
    iterations: int = 4  # of k-means; the words only spread the search, and need not be good


OPTIONS = VocabularyOptions()


def _harmonics() -> tuple[Array, Array]:
    y, x = np.mgrid[:PATCH_PX, :PATCH_PX] - PATCH_PX // 2
    radius, angle = np.hypot(x, y).ravel(), np.arctan2(y, x).ravel()
    terms = [(ring, order) for ring, highest in OPTIONS.rings for order in range(highest + 1)]
    rows = [
        np.exp(-((radius - ring) ** 2) / OPTIONS.ring_spread_px2 - 1j * order * angle) * ((radius > 0) | (order == 0))
        for ring, order in terms
    ]
    # The last term gives the patch's own direction.
    rows.append(np.exp(-(radius**2) / OPTIONS.direction_spread_px2 - 1j * angle) * radius)
    basis = np.array(rows) / np.linalg.norm(rows, axis=1, keepdims=True)
    return np.ascontiguousarray(basis.T, np.complex64).view(np.float32), np.array([order for _, order in terms])


_BASIS, _ORDERS = _harmonics()


def describe_patches(patches: Array) -> tuple[Array, Array]:
    """Unit descriptors, and each patch's direction in radians."""
    terms = ((patches.reshape(len(patches), PATCH_PX**2) - np.float32(128)) @ _BASIS).view(np.complex64)
    directions = np.angle(terms[:, -1])
    descriptors = (terms[:, :-1] * np.exp(-1j * _ORDERS * directions[:, None])).astype(np.complex64).view(np.float32)
    return descriptors / (np.linalg.norm(descriptors, axis=1, keepdims=True) + np.float32(1e-6)), directions


class Vocabulary:
    """k-means words, and an inverted index from each word to the landmarks that have it."""

    def __init__(self) -> None:
        self._descriptors = GrowingTable(np.float32, BATCH, (2 * len(_ORDERS),))
        self._landmark_ids, self._keyframe_ids = GrowingTable(np.int64, BATCH), GrowingTable(np.int64, BATCH)
        self._words = np.zeros((1, 2 * len(_ORDERS)), np.float32)
        self._lists = np.zeros((1, 0), np.int64)  # by word: rows of the descriptors
        self._lengths = np.zeros(1, np.int64)

    def add(self, landmark_ids: Array, keyframe_ids: Array, descriptors: Array) -> None:
        """Index landmarks, each under the keyframe that anchors it."""
        self._landmark_ids.append(landmark_ids)
        self._keyframe_ids.append(keyframe_ids)
        rows, count = self._descriptors.append(descriptors), len(self._descriptors)
        if count > 2 * OPTIONS.per_word * len(self._words) and len(self._words) < OPTIONS.max_words:
            self._train(min(count // OPTIONS.per_word, OPTIONS.max_words))
            rows = np.arange(count)
        self._index(rows)

    def nearest(self, descriptors: Array, keyframe_ids: Array) -> tuple[Array, Array]:
        """For each query, the most similar landmark of these keyframes that shares a word with it, and how similar.

        Where there is none, the similarity is 0.
        """
        rows, similarity = np.zeros(len(descriptors), np.int64), np.zeros(len(descriptors))
        if not len(self._descriptors):
            return rows, similarity
        probes = min(OPTIONS.probes, len(self._words))
        words = np.ascontiguousarray(np.argpartition(-descriptors @ self._words.T, probes - 1)[:, :probes])
        wanted = np.bincount(keyframe_ids, minlength=self._keyframe_ids.rows.max() + 1)
        index = self._lists, self._lengths, self._descriptors.rows, self._keyframe_ids.rows
        _scan(descriptors, words, *index, wanted, rows, similarity)
        return self._landmark_ids.rows[rows], similarity

    def _train(self, count: int) -> None:
        rng = np.random.default_rng(0)
        sample = self._descriptors.rows[rng.permutation(len(self._descriptors))[: OPTIONS.samples_per_word * count]]
        words = sample[:count].copy()
        for _ in range(OPTIONS.iterations):
            np.add.at(words, self._nearest_words(sample, words), sample)
            words /= np.linalg.norm(words, axis=1, keepdims=True) + np.float32(1e-6)
        self._words, self._lists, self._lengths = words, np.zeros((count, 0), np.int64), np.zeros(count, np.int64)

    def _index(self, rows: Array) -> None:
        words = self._nearest_words(self._descriptors.rows[rows], self._words)
        order = np.argsort(words, kind="stable")
        rows, words = rows[order], words[order]
        # Each goes to the end of its word's list, after any others of this batch with the same word.
        places = self._lengths[words] + np.arange(len(words)) - np.searchsorted(words, words)
        if (needed := places.max(initial=-1) + 1 - self._lists.shape[1]) > 0:
            self._lists = np.pad(self._lists, ((0, 0), (0, needed + OPTIONS.per_word)))
        self._lists[words, places] = rows
        self._lengths += np.bincount(words, minlength=len(self._lengths))

    @staticmethod
    def _nearest_words(descriptors: Array, words: Array) -> Array:
        batches = np.array_split(descriptors, len(descriptors) // BATCH + 1)
        return np.concatenate([(batch @ words.T).argmax(1) for batch in batches])


@kernel
def _scan(
    queries: Descriptors,
    words: Table,
    lists: Table,
    lengths: Indices,
    descriptors: Descriptors,
    keyframe_ids: Indices,
    wanted: Indices,
    best: Indices,
    similarity: Vector,
) -> None:
    for query in range(len(queries)):
        for probe in range(words.shape[1]):
            word = words[query, probe]
            for place in range(lengths[word]):
                row, product = np.uint64(lists[word, place]), np.float32(0)
                for term in range(queries.shape[1]):
                    product += queries[query, term] * descriptors[row, term]
                if product > similarity[query] and wanted[keyframe_ids[row]]:
                    best[query], similarity[query] = row, product
