"""Keyframes, landmarks and who saw what. It grows only with new views, and a loss erases nothing."""

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import LANDMARK, SIGHTING, homogeneous, move
from bathyscope.geometry.poses import adjoint, invert, squared_up

MOST_CAMERAS = 3
LINK_LANDMARKS = 8  # two keyframes are linked once one has found this many landmarks of the other

KEYFRAME = np.dtype(
    [
        ("frame", np.int64),
        ("camera", np.int64),  # the one that was tracked, and anchors this keyframe's landmarks
        ("world_from_rig", np.float64, (4, 4)),
        ("camera_from_rig", np.float64, (MOST_CAMERAS, 4, 4)),  # as it was then: a rig may be knocked
        ("velocity", np.float64, 6),
        ("range", np.float64),  # the median depth of the ground
        ("scale", np.float64),  # by how much its surroundings have been resized since it was made
        ("stereo", np.bool_),
        ("segment", np.int64),
        # Uncertainty is compounded down a tree, in which each keyframe hangs from the surest one that it overlaps.
        ("parent", np.int64),  # -1 for the first
        ("step_covariance", np.float64, (6, 6)),  # relative to the parent, in its own axes
        ("covariance", np.float64, (6, 6)),  # relative to the first, in the world's axes
        ("travelled", np.float64),  # along the tree
    ]
)


def with_room(table: Array, rows: int) -> Array:
    """The table, or a longer copy if it has fewer rows than this."""
    if rows <= len(table):
        return table
    longer = np.zeros((rows * 3 // 2, *table.shape[1:]), table.dtype)
    longer[: len(table)] = table
    return longer


class Map:
    def __init__(self) -> None:
        self._keyframes, self._landmarks = np.zeros(256, KEYFRAME), np.zeros(16384, LANDMARK)
        self.keyframes, self.landmarks = self._keyframes[:0], self._landmarks[:0]
        self.world_from_anchor = np.zeros((256, 4, 4))
        self.sightings: list[Array] = []  # by keyframe
        self.links: list[dict[int, int]] = []  # by keyframe: the others that it shares landmarks with, and how many
        self.metric = True
        self.radial = np.zeros(3)  # by which the final adjustment bent every sighting's ray
        self.loops = 0
        self.revision = 0  # counts large corrections

    def add_keyframe(self, frame: int, camera: int, world_from_rig: Array, camera_from_rig: Array) -> int:
        index = len(self.keyframes)
        self._keyframes = with_room(self._keyframes, index + 1)
        self.world_from_anchor = with_room(self.world_from_anchor, index + 1)
        self.keyframes = self._keyframes[: index + 1]
        row = self.keyframes[index]
        row["frame"], row["camera"], row["scale"], row["parent"] = frame, camera, 1.0, -1
        row["camera_from_rig"][: len(camera_from_rig)] = camera_from_rig
        self.sightings.append(np.zeros(0, SIGHTING))
        self.links.append({})
        self.place(np.array([index]), world_from_rig[None])
        return index

    def retract(self) -> None:
        """Take back the newest keyframe, a start that came to nothing."""
        index = len(self.keyframes) - 1
        self.landmarks = self._landmarks[: len(self.landmarks) - np.count_nonzero(self.landmarks["anchor"] == index)]
        self._keyframes[index] = 0
        self.keyframes = self._keyframes[:index]
        del self.sightings[index], self.links[index]

    def add_landmarks(self, landmarks: Array) -> Array:
        first, end = len(self.landmarks), len(self.landmarks) + len(landmarks)
        self._landmarks = with_room(self._landmarks, end)
        self._landmarks[first:end] = landmarks
        self.landmarks = self._landmarks[:end]
        return np.arange(first, end)

    def add_sightings(self, keyframe: int, sightings: Array) -> None:
        self.sightings[keyframe] = np.concatenate([self.sightings[keyframe], sightings])
        anchors, counts = np.unique(self.landmarks["anchor"][self.seen_by([keyframe])], return_counts=True)
        for anchor, count in zip(anchors.tolist(), counts.tolist(), strict=True):
            if anchor != keyframe and (count >= LINK_LANDMARKS or count == counts[anchors != keyframe].max()):
                self.links[keyframe][anchor] = self.links[anchor][keyframe] = count

    def seen_by(self, keyframes: Array | list[int]) -> Array:
        """The landmarks that any of these sighted, oldest first."""
        ids = np.sort(np.concatenate([self.sightings[keyframe]["landmark"] for keyframe in keyframes]))
        return ids[np.diff(ids, prepend=-1) > 0].astype(np.int64)

    def around(self, keyframes: Array | list[int], hops: int) -> Array:
        """These keyframes, and all within so many links of them."""
        reached = {int(keyframe) for keyframe in keyframes}
        for _ in range(hops):
            reached = reached.union(*(self.links[keyframe] for keyframe in reached))
        return np.array(sorted(reached))

    def is_sized(self, keyframe: int) -> bool:
        """Whether stereo has given a keyframe's segment its true size."""
        return bool(self.keyframes["stereo"][self.keyframes["segment"] == self.keyframes["segment"][keyframe]].any())

    def points(self, ids: Array) -> Array:
        """Homogeneous, in the world."""
        local = homogeneous(self.landmarks["ray"][ids], self.landmarks["nearness"][ids])
        return move(self.world_from_anchor[self.landmarks["anchor"][ids]], local)

    def place(self, keyframes: Array, world_from_rig: Array) -> None:
        """Move keyframes, and with them their landmarks."""
        self.keyframes["world_from_rig"][keyframes] = world_from_rig = squared_up(world_from_rig)
        camera_from_rig = self.keyframes["camera_from_rig"][keyframes, self.keyframes["camera"][keyframes]]
        self.world_from_anchor[keyframes] = world_from_rig @ invert(camera_from_rig)

    def deform(self, keyframes: Array, world_from_rig: Array, factors: Array) -> None:
        """A large correction: move keyframes, and resize what surrounds each by its factor."""
        self.place(keyframes, world_from_rig)
        self.revision += 1
        if np.abs(factors - 1).max() > 1e-9:
            by_keyframe = np.ones(len(self.keyframes))
            by_keyframe[keyframes] = factors
            for name in ("nearness", "nearness_sigma"):
                self.landmarks[name] /= by_keyframe[self.landmarks["anchor"]]
            for name in ("range", "scale"):
                self.keyframes[name] *= by_keyframe
            units = np.where(np.arange(6) < 3, 1.0, by_keyframe[:, None])
            self.keyframes["velocity"] *= units
            self.keyframes["step_covariance"] *= units[:, :, None] * units[:, None]
            for keyframe in range(max(int(keyframes.min()), 1), len(self.keyframes)):
                row = self.keyframes[keyframe]
                self.hang(keyframe, max(int(row["parent"]), 0), row["step_covariance"])

    def rescale(self, factor: float) -> None:
        """Resize everything about the world's origin."""
        world_from_rig = self.keyframes["world_from_rig"].copy()
        world_from_rig[:, :3, 3] *= factor
        if len(world_from_rig):
            self.deform(np.arange(len(world_from_rig)), world_from_rig, np.full(len(world_from_rig), factor))

    def hang(self, keyframe: int, parent: int, step_covariance: Array) -> None:
        """Compound a keyframe's uncertainty onto that of an earlier one."""
        row, above = self.keyframes[keyframe], self.keyframes[parent]
        carry = adjoint(row["world_from_rig"])
        row["parent"], row["step_covariance"] = parent, step_covariance
        row["covariance"] = above["covariance"] + carry @ step_covariance @ carry.T
        step = np.linalg.norm(row["world_from_rig"][:3, 3] - above["world_from_rig"][:3, 3])
        row["travelled"] = above["travelled"] + step

    def offer_parent(self, keyframe: int, other: int, step_covariance: Array) -> None:
        """Ground seen again is the one thing that lessens uncertainty: hang from `other`, if that is surer."""
        former = self.keyframes[keyframe].copy()
        self.hang(keyframe, other, step_covariance)
        if np.trace(self.keyframes["covariance"][keyframe]) > np.trace(former["covariance"]):
            self.keyframes[keyframe] = former
