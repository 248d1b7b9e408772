"""Recognise landmarks by their looks, with words learned from the dive itself.

Words trained on land find nothing under water. A patch is described by its circular harmonics, turned to a
direction of its own, so a place is known from any heading.
"""

from typing import Annotated

import numpy as np

from bathyscope.backend.map import with_room
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import PATCH_PX
from bathyscope.kernels import Indices, Vector, kernel

Descriptors = Annotated[Array, np.float32, 2]
Table = Annotated[Array, np.int64, 2]

RINGS = ((0.0, 0), (4.0, 2), (8.0, 4), (12.5, 6))  # radius in pixels, and the highest harmonic
PROBES = 3  # words looked up for each query
PER_WORD = 64  # the vocabulary is trained anew, at twice the size, whenever its lists grow twice this long
MOST_WORDS = 2048


def _harmonics() -> tuple[Array, Array]:
    y, x = np.mgrid[:PATCH_PX, :PATCH_PX] - PATCH_PX // 2
    radius, angle = np.hypot(x, y).ravel(), np.arctan2(y, x).ravel()
    terms = [(ring, order) for ring, highest in RINGS for order in range(highest + 1)]
    rows = [
        np.exp(-((radius - ring) ** 2) / 10 - 1j * order * angle) * ((radius > 0) | (order == 0))
        for ring, order in terms
    ]
    rows.append(np.exp(-(radius**2) / 100 - 1j * angle) * radius)  # the patch's own direction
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
        self._descriptors = np.zeros((4096, 2 * len(_ORDERS)), np.float32)
        self._ids, self._anchors = np.zeros(4096, np.int64), np.zeros(4096, np.int64)
        self._count = 0
        self._words = np.zeros((1, 2 * len(_ORDERS)), np.float32)
        self._lists = np.zeros((1, 0), np.int64)  # by word: rows of the descriptors
        self._lengths = np.zeros(1, np.int64)

    def add(self, ids: Array, anchors: Array, descriptors: Array) -> None:
        first, self._count = self._count, self._count + len(ids)
        tables = [with_room(table, self._count) for table in (self._ids, self._anchors, self._descriptors)]
        for table, values in zip(tables, (ids, anchors, descriptors), strict=True):
            table[first : self._count] = values
        self._ids, self._anchors, self._descriptors = tables
        if self._count > 2 * PER_WORD * len(self._words) and len(self._words) < MOST_WORDS:
            self._train(min(self._count // PER_WORD, MOST_WORDS))
            first = 0
        self._file(np.arange(first, self._count))

    def likest(self, descriptors: Array, ignored: Array) -> tuple[Array, Array]:
        """For each query the likest landmark that shares a word with it, and their similarity.

        `ignored` is not zero for the keyframes whose landmarks do not count.
        """
        probes = min(PROBES, len(self._words))
        words = np.ascontiguousarray(np.argpartition(-descriptors @ self._words.T, probes - 1)[:, :probes])
        rows, similarity = np.zeros(len(words), np.int64), np.zeros(len(words))
        index = self._lists, self._lengths, self._descriptors, self._anchors
        _scan(descriptors, words, *index, ignored, rows, similarity)
        return self._ids[rows], similarity

    def _train(self, count: int) -> None:
        rng = np.random.default_rng(0)
        sample = self._descriptors[rng.permutation(self._count)[: 16 * count]]
        words = sample[:count].copy()
        for _ in range(4):
            np.add.at(words, self._nearest(sample, words), sample)
            words /= np.linalg.norm(words, axis=1, keepdims=True) + np.float32(1e-6)
        self._words, self._lists, self._lengths = words, np.zeros((count, 0), np.int64), np.zeros(count, np.int64)

    def _file(self, rows: Array) -> None:
        words = self._nearest(self._descriptors[rows], self._words)
        order = np.argsort(words, kind="stable")
        rows, words = rows[order], words[order]
        places = self._lengths[words] + np.arange(len(words)) - np.searchsorted(words, words)
        if (needed := places.max(initial=-1) + 1 - self._lists.shape[1]) > 0:
            self._lists = np.pad(self._lists, ((0, 0), (0, needed + PER_WORD)))
        self._lists[words, places] = rows
        self._lengths += np.bincount(words, minlength=len(self._lengths))

    @staticmethod
    def _nearest(descriptors: Array, words: Array) -> Array:
        batches = np.array_split(descriptors, len(descriptors) // 4096 + 1)
        return np.concatenate([(batch @ words.T).argmax(1) for batch in batches])


@kernel
def _scan(
    queries: Descriptors,
    words: Table,
    lists: Table,
    lengths: Indices,
    descriptors: Descriptors,
    anchors: Indices,
    ignored: Indices,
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
                if product > similarity[query] and not ignored[anchors[row]]:
                    best[query], similarity[query] = row, product
