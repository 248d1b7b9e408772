"""The map, and every change that can be made to it.

Its arrays can be read by anyone and written by no one else: what it hands out is read-only. Its invariants:

- A landmark is stored in its anchor keyframe's camera, and `world_from_anchor` is always that camera's pose. So
  moving a keyframe moves its landmarks.
- Every keyframe belongs to one sub-map. An observation and a covisibility edge never leave their sub-map.
- One sub-map is the main map. Its root is the world's origin, and the root of all uncertainty.
- Every keyframe and landmark has an identity, `_id`, that is never used again. A row, `_idx`, is where it is stored
  now: rows keep the order of identities, and close up when something is removed. Within the map all references are
  rows. Whatever outlives a step outside it keeps identities.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bathyscope.frontend.landmarks import LANDMARK, OBSERVATION, world_points
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.covariances import in_own_axes
from bathyscope.geometry.inverse_depth import MIN_INVERSE_DEPTH
from bathyscope.geometry.poses import invert, orthonormalised
from bathyscope.geometry.radial import corrected
from bathyscope.geometry.rig_state import Extrinsics, RigState
from bathyscope.geometry.similarities import scale_of, scaled
from bathyscope.map import uncertainty
from bathyscope.map.covisibility import CovisibilityGraph
from bathyscope.map.identities import Identities
from bathyscope.map.records import KEYFRAME, Scale, Submap
from bathyscope.map.table import GrowingTable, read_only


class Map:
    def __init__(self, extrinsics: Extrinsics) -> None:
        self._extrinsics = extrinsics
        self._keyframes, self._world_from_anchor = GrowingTable(KEYFRAME, 256), GrowingTable(float, 256, (4, 4))
        self._landmarks = GrowingTable(LANDMARK, 16384)
        self._keyframe_ids, self._landmark_ids = Identities(), Identities()
        self._observations: list[Array] = []  # by keyframe
        self._covisibility = CovisibilityGraph()
        self._submaps: dict[int, Submap] = {}  # oldest first
        self._main_id = -1
        self.radial_correction = read_only(np.zeros(3))  # by which every observation has been undistorted
        self.loop_count = 0
        self.revision = 0  # counts large corrections, and changes of the segments
        self.row_revision = 0  # counts the removals after which surviving rows had moved

    # Reading

    @property
    def extrinsics(self) -> Extrinsics:
        """As they are now. Each keyframe also keeps those of its own time."""
        return self._extrinsics

    @property
    def keyframes(self) -> Array:
        return read_only(self._keyframes.rows)

    @property
    def landmarks(self) -> Array:
        return read_only(self._landmarks.rows)

    @property
    def world_from_anchor(self) -> Array:
        """By keyframe: the pose of its tracked camera."""
        return read_only(self._world_from_anchor.rows)

    @property
    def keyframe_ids(self) -> Array:
        return self._keyframe_ids.ids

    @property
    def landmark_ids(self) -> Array:
        return self._landmark_ids.ids

    @property
    def submaps(self) -> Sequence[Submap]:
        """Oldest first."""
        return tuple(self._submaps.values())

    @property
    def main(self) -> Submap | None:
        """None while the map is empty."""
        return self._submaps.get(self._main_id)

    @property
    def segments(self) -> Sequence[Submap]:
        """The confirmed sub-maps, in the order in which users know them: the main map, then the rest by age."""
        confirmed = [submap for submap in self._submaps.values() if submap.is_confirmed]
        return sorted(confirmed, key=lambda submap: submap.id != self._main_id)

    def keyframe_rows(self, keyframe_ids: Array) -> Array:
        """-1 for those that have been removed."""
        return self._keyframe_ids.rows(keyframe_ids)

    def landmark_rows(self, landmark_ids: Array) -> Array:
        return self._landmark_ids.rows(landmark_ids)

    def observations(self, keyframe_idx: int) -> Array:
        """By all of a keyframe's cameras."""
        return read_only(self._observations[keyframe_idx])

    def observed_by(self, keyframes: Array | list[int]) -> Array:
        """The landmarks that any of these keyframes observed, oldest first."""
        idx = np.sort(np.concatenate([self._observations[keyframe_idx]["landmark"] for keyframe_idx in keyframes]))
        return idx[np.diff(idx, prepend=-1) > 0].astype(np.int64)

    def covisible(self, keyframes: Array | list[int], hops: int) -> Array:
        """These keyframes, and all within so many edges of them in the covisibility graph, oldest first."""
        return self._covisibility.within(keyframes, hops)

    def shared_landmarks(self, keyframe_idx: int) -> Mapping[int, int]:
        """A keyframe's covisibility edges: the other keyframe, and how many landmarks the two share."""
        return self._covisibility.edges(keyframe_idx)

    def points(self, landmark_idx: Array) -> Array:
        """Homogeneous, in the world."""
        return world_points(self._landmarks.rows, landmark_idx, self._world_from_anchor.rows)

    def submap_of(self, keyframe_idx: int) -> Submap:
        return self._submaps[int(self._keyframes.rows["submap_id"][keyframe_idx])]

    def members(self, submap: Submap) -> Array:
        """A sub-map's keyframes, oldest first."""
        return np.flatnonzero(self._keyframes.rows["submap_id"] == submap.id)

    def root_idx(self, submap: Submap) -> int:
        return int(self.keyframe_rows(np.array(submap.id)))

    def segment_numbers(self, keyframes: Array) -> Array:
        """The places of these keyframes' sub-maps among `segments`; -1 for one that is not confirmed."""
        numbers, submap_ids = np.full(np.shape(keyframes), -1), self._keyframes.rows["submap_id"][keyframes]
        for number, submap in enumerate(self.segments):
            numbers[submap_ids == submap.id] = number
        return numbers

    # Growing

    def add_keyframe(
        self,
        frame_index: int,
        camera: int,
        rig_state: RigState,
        parent_idx: int | None,
        step_covariance: Array,
        new_submap: Scale | None = None,
    ) -> int:
        """Add a keyframe to its parent's sub-map, or as the root of a new one with this kind of scale.

        A root's parent is the keyframe from which its pose was predicted. Only the very first has none.
        """
        row = np.zeros(1, KEYFRAME)
        row["frame"], row["camera"], row["velocity"] = frame_index, camera, rig_state.velocity
        row["resized_by"], row["parent"] = 1.0, -1
        row["camera_from_rig"][0, : len(self._extrinsics.calibrated)] = self._extrinsics.camera_from_rig
        if parent_idx is not None:
            row[["range", "submap_id"]] = self._keyframes.rows[["range", "submap_id"]][parent_idx]
        keyframe_id = int(self._keyframe_ids.add(1)[0])
        if new_submap is not None:
            row["submap_id"], row["has_stereo"] = keyframe_id, new_submap is Scale.STEREO
            self._submaps[keyframe_id] = Submap(keyframe_id, new_submap)
        if parent_idx is None:
            self._main_id = keyframe_id
        added = self._keyframes.append(row)
        self._world_from_anchor.append(np.eye(4)[None])
        self._observations.append(np.zeros(0, OBSERVATION))
        self._covisibility.add_keyframe()
        self.move_keyframes(added, rig_state.world_from_rig[None])
        if parent_idx is not None:
            uncertainty.set_parent(self._keyframes.rows, int(added[0]), parent_idx, step_covariance)
        return int(added[0])

    def add_landmarks(self, landmarks: Array) -> Array:
        """Returns their rows."""
        self._landmark_ids.add(len(landmarks))
        return self._landmarks.append(landmarks)

    def add_observations(self, keyframe_idx: int, observations: Array) -> None:
        self._observations[keyframe_idx] = np.concatenate([self._observations[keyframe_idx], observations])
        self._covisibility.connect(keyframe_idx, self._landmarks.rows["anchor"][self.observed_by([keyframe_idx])])

    def confirm(self, submap: Submap) -> None:
        """A second frame has been located in it."""
        if not self._submaps[submap.id].is_confirmed:
            self._submaps[submap.id] = replace(self._submaps[submap.id], is_confirmed=True)
            self.revision += 1

    def mark_recorded(self, keyframe_idx: int) -> None:
        self._keyframes.rows["is_recorded"][keyframe_idx] = True

    # Refining

    def record_search(self, sought: Array, found: Array) -> None:
        """Count for and against the landmarks that a frame looked for."""
        landmarks = self._landmarks.rows
        landmarks["times_missed"][sought] += 1
        landmarks["times_missed"][found], landmarks["is_suspect"][found] = 0, False
        landmarks["times_found"][found] += 1

    def set_depths(self, landmark_idx: Array, inverse_depth: Array, sigma: Array, xy: Array | None = None) -> None:
        """In their anchors. With `xy`, they also move across the picture."""
        landmarks = self._landmarks.rows
        landmarks["inverse_depth"][landmark_idx] = np.maximum(inverse_depth, MIN_INVERSE_DEPTH)
        landmarks["inverse_depth_sigma"][landmark_idx] = sigma
        if xy is not None:
            landmarks["xy"][landmark_idx] = xy

    def restart_landmarks(self, landmark_idx: Array, inverse_depth: Array, sigma: Array) -> None:
        """At another depth than they were thought to have, where they must earn their trust anew."""
        self.set_depths(landmark_idx, inverse_depth, sigma)
        self._landmarks.rows["times_found"][landmark_idx] = self._landmarks.rows["times_missed"][landmark_idx] = 0

    def set_tilts(self, landmark_idx: Array, tilt: Array, sigma: Array) -> None:
        self._landmarks.rows["tilt"][landmark_idx], self._landmarks.rows["tilt_sigma"][landmark_idx] = tilt, sigma

    def keep_observations(self, keyframe_idx: int, inliers: Array) -> None:
        self._observations[keyframe_idx] = self._observations[keyframe_idx][inliers]

    def move_keyframes(self, keyframes: Array, world_from_rig: Array) -> None:
        """And with them their landmarks."""
        self._keyframes.rows["world_from_rig"][keyframes] = orthonormalised(world_from_rig)
        self._update_anchors(keyframes)

    def set_range(self, keyframe_idx: int, range_: float) -> None:
        self._keyframes.rows["range"][keyframe_idx] = range_

    def set_velocities(self, keyframes: Array, velocities: Array) -> None:
        self._keyframes.rows["velocity"][keyframes] = velocities

    def set_extrinsics(self, camera: int, camera_from_rig: Array, keyframes: Array) -> None:
        """From now on, and for these keyframes."""
        self._extrinsics = self._extrinsics.with_camera(camera, camera_from_rig)
        self._keyframes.rows["camera_from_rig"][keyframes, camera] = camera_from_rig
        self._update_anchors(keyframes)

    def correct_lenses(self, radial: Array) -> None:
        """Take a radial error of all the lenses out of every observation: see `geometry/radial.py`."""
        self.radial_correction = read_only(self.radial_correction + radial)
        for observations in self._observations:
            observations["xy"] = corrected(observations["xy"], radial)

    def offer_parent(self, keyframe_idx: int, other_idx: int, step_covariance: Array) -> None:
        """Ground seen again is the one thing that lessens uncertainty: `other` becomes the parent, if it does."""
        uncertainty.offer_parent(self._keyframes.rows, keyframe_idx, other_idx, step_covariance)

    # Scale

    def mark_stereo(self, keyframe_idx: int) -> None:
        """A calibrated pair has measured the ground at this keyframe, which fixes the scale of its sub-map."""
        self._keyframes.rows["has_stereo"][keyframe_idx] = True
        self._set_scale(self.submap_of(keyframe_idx), Scale.STEREO)

    def forget_stereo(self, submap: Submap) -> None:
        """Its pairs were measured with a wrong calibration, so the next one must measure its scale anew."""
        self._keyframes.rows["has_stereo"][self.members(submap)] = False
        if submap.scale is Scale.STEREO:
            self._set_scale(submap, Scale.GIVEN)

    def resize_submap(self, submap: Submap, factor: float) -> None:
        """Give it its size in metres, about its root."""
        members, poses = self.members(submap), self._keyframes.rows["world_from_rig"]
        root = poses[self.root_idx(submap)]
        self.apply_similarities(members, scaled(root, factor) @ np.linalg.inv(root) @ poses[members])
        self._set_scale(submap, Scale.GIVEN)

    def rescale(self, factor: float) -> None:
        """Give the main map its size in metres. Sub-maps whose unit was guessed from it follow, as guesses."""
        main = self.main
        if main is None:
            return
        world_from_rig, factors = self._keyframes.rows["world_from_rig"].copy(), np.full(len(self._keyframes), factor)
        shifts = (factor - 1) * world_from_rig[:, :3, 3]
        for submap in self.submaps:
            if submap.is_metric and submap is not main:  # it keeps its size, and only moves with its root
                members = self.members(submap)
                shifts[members], factors[members] = shifts[self.root_idx(submap)], 1.0
        world_from_rig[:, :3, 3] += shifts
        self._deform(np.arange(len(factors)), world_from_rig, factors)
        self._set_scale(main, max(main.scale, Scale.GIVEN))

    # Large corrections

    def apply_similarities(self, keyframes: Array, world_from_rig: Array) -> None:
        """Move keyframes to poses in Sim(3), whose scales resize the landmarks that they anchor."""
        factors = scale_of(world_from_rig)
        self._deform(keyframes, scaled(world_from_rig, 1 / factors), factors)

    def merge_submaps(self, keyframe_idx: int, other_idx: int, world_from_rig: Array, covariance: Array) -> None:
        """Make one of two sub-maps. The similarity is where the other keyframe's sub-map has this keyframe.

        `covariance` is of that pose, in its own axes. The sub-map that is the more surely placed stays where it is.
        """
        rows, own, other = self._keyframes.rows, self.submap_of(keyframe_idx), self.submap_of(other_idx)
        correction = world_from_rig @ np.linalg.inv(rows["world_from_rig"][keyframe_idx])
        variances = np.trace(rows["covariance"], axis1=1, axis2=2)
        if variances[self.members(other)].min() < variances[self.members(own)].min():
            kept, moved, child_idx, parent_idx = other, own, keyframe_idx, other_idx
        else:
            kept, moved, child_idx, parent_idx = own, other, other_idx, keyframe_idx
            correction = np.linalg.inv(correction)
        members = self.members(moved)
        self.apply_similarities(members, correction @ rows["world_from_rig"][members])
        child_from_keyframe = invert(rows["world_from_rig"][child_idx]) @ rows["world_from_rig"][keyframe_idx]
        uncertainty.graft(rows, child_idx, parent_idx, in_own_axes(covariance, invert(child_from_keyframe)))
        rows["submap_id"][members] = kept.id
        self._submaps[kept.id] = replace(kept, scale=max(own.scale, other.scale))
        del self._submaps[moved.id]

    def make_main(self, submap: Submap) -> None:
        """Move the world's origin to this sub-map's root. Nothing moves against anything else."""
        rows, root_idx = self._keyframes.rows, self.root_idx(submap)
        self.move_keyframes(np.arange(len(rows)), invert(rows["world_from_rig"][root_idx]) @ rows["world_from_rig"])
        uncertainty.make_root(rows, root_idx)
        self._main_id = submap.id
        self.revision += 1

    def count_loop(self) -> None:
        self.loop_count += 1

    def count_revision(self) -> None:
        """Many keyframes have been moved one by one."""
        self.revision += 1

    # Removing

    def remove_submap(self, submap: Submap) -> None:
        """With its keyframes and landmarks. The rest keep their identities. The main map can only go last."""
        if submap.id == self._main_id and len(self._submaps) > 1:
            raise ValueError("another sub-map must be made the main map before this one is removed")
        if self._submaps[submap.id].is_confirmed:
            self.revision += 1
        kept = self._keyframes.rows["submap_id"] != submap.id
        kept_landmarks = kept[self._landmarks.rows["anchor"]]
        uncertainty.bypass(self._keyframes.rows, ~kept)
        for table in (self._keyframes, self._world_from_anchor, self._keyframe_ids):
            table.keep(kept)
        self._landmarks.keep(kept_landmarks)
        self._landmark_ids.keep(kept_landmarks)
        self._observations = [each for each, is_kept in zip(self._observations, kept, strict=True) if is_kept]
        self._covisibility.keep(kept)
        del self._submaps[submap.id]
        if _leaves_gaps(kept) or _leaves_gaps(kept_landmarks):
            self._renumber(np.cumsum(kept) - 1, np.cumsum(kept_landmarks) - 1)

    def _renumber(self, keyframe_rows: Array, landmark_rows: Array) -> None:
        """Point every reference at its new row."""
        parents, anchors = self._keyframes.rows["parent"], self._landmarks.rows["anchor"]
        parents[:] = np.where(parents >= 0, keyframe_rows[parents], -1)
        anchors[:] = keyframe_rows[anchors]
        for observations in self._observations:
            observations["landmark"] = landmark_rows[observations["landmark"]]
        self.row_revision += 1

    def _set_scale(self, submap: Submap, scale: Scale) -> None:
        self._submaps[submap.id] = replace(self._submaps[submap.id], scale=scale)

    def _update_anchors(self, keyframes: Array) -> None:
        rows = self._keyframes.rows
        camera_from_rig = rows["camera_from_rig"][keyframes, rows["camera"][keyframes]]
        self._world_from_anchor.rows[keyframes] = rows["world_from_rig"][keyframes] @ invert(camera_from_rig)

    def _deform(self, keyframes: Array, world_from_rig: Array, factors: Array) -> None:
        """Move keyframes, and resize by its factor all that each one holds in units of length."""
        self.move_keyframes(keyframes, world_from_rig)
        self.revision += 1
        if np.abs(factors - 1).max() > 1e-9:
            self._resize(keyframes, factors)
        uncertainty.compound_all(self._keyframes.rows)

    def _resize(self, keyframes: Array, factors: Array) -> None:
        rows, landmarks = self._keyframes.rows, self._landmarks.rows
        by_keyframe = np.ones(len(rows))
        by_keyframe[keyframes] = factors
        for name in ("inverse_depth", "inverse_depth_sigma"):
            landmarks[name] /= by_keyframe[landmarks["anchor"]]
        for name in ("range", "resized_by"):
            rows[name] *= by_keyframe
        twist_units = np.where(np.arange(6) < 3, 1.0, by_keyframe[:, None])
        rows["velocity"] *= twist_units
        rows["step_covariance"] *= twist_units[:, :, None] * twist_units[:, None]


def _leaves_gaps(kept: Array) -> bool:
    """Whether a row that is kept comes after one that is not, and so must move up."""
    return not kept[: np.count_nonzero(kept)].all()
