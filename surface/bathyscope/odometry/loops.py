"""Meet old ground again: an earlier survey line, the end of a loop, another sub-map, or the map after a loss.

Looks and geometry only propose. A link is made when the old landmarks' own patches are found in the new picture,
at a place that the path since could have led to.
"""

from dataclasses import replace

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.backend.neighbours import nearest_views
from bathyscope.backend.places import GROUP, Place, Places
from bathyscope.backend.pose_graph import close_loop, join, resize_segment, resized
from bathyscope.backend.uncertainty import at_point, between
from bathyscope.frontend.corners import find_corners, make_landmarks
from bathyscope.frontend.prediction import predict
from bathyscope.frontend.view import Stance, View
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import move
from bathyscope.geometry.poses import invert
from bathyscope.geometry.robust import median
from bathyscope.odometry.cameras import Cameras, Prepared
from bathyscope.odometry.fix import Fix
from bathyscope.odometry.planter import Planter
from bathyscope.odometry.tracker import Tracker
from bathyscope.settings import Settings

FEWEST_IN_VIEW = 35  # old landmarks, for a search to be worth making
NEIGHBOURS = 4
SEARCH_PX = 4.0, 24.0
AGREES_PX = 1.5  # a smaller correction is left to the adjustment
DRIFT = {True: 0.02, False: 0.1}  # the most that is believed, per distance travelled, with stereo and without


class Loops:
    def __init__(self, map_: Map, cameras: Cameras, tracker: Tracker, planter: Planter, settings: Settings) -> None:
        self._map, self._cameras, self._tracker, self._planter, self._settings = (
            map_,
            cameras,
            tracker,
            planter,
            settings,
        )
        self._places = Places(map_)
        self._repeats_every = np.inf  # the least distance at which ground has been seen to repeat itself

    def close(self, fix: Fix) -> None:
        """Link a new keyframe to old ground in its view, and correct the map if they disagree."""
        if self._settings.adjustment == "semi-global" and (old := self._by_geometry(fix)):
            self._link(fix, old)
        elif self._settings.loops and not self._just_asked(fix):
            map_, near = self._map, self._map.around([fix.keyframe], hops=2)
            self._places.file(before_keyframe=fix.keyframe - GROUP)
            own = map_.sightings[fix.keyframe][map_.sightings[fix.keyframe]["camera"] == fix.view.camera]
            patches = map_.landmarks["patch"][own["landmark"]]
            old = self._by_looks(fix.prepared, fix.stance, fix.view, patches, own["ray"], near, fix.keyframe, 0.0)
            if old:
                self._link(fix, old)

    def relocalise(self, last: Fix, prepared: Prepared, view: View, strayed: float) -> Fix | None:
        """Find a lost frame in the map. Since `last` the rig may have `strayed` this far from its course."""
        if not self._settings.loops:
            return None
        self._places.file(before_keyframe=len(self._map.keyframes))
        corners = make_landmarks(view, find_corners(view, 2 * self._settings.features), 0)
        stance = self._cameras.stance(view, last.coast(prepared.frame.t_ns), np.zeros(6))
        nobody = np.zeros(0, np.int64)
        return self._by_looks(prepared, stance, view, corners["patch"], corners["ray"], nobody, last.keyframe, strayed)

    def is_unique(self, reach: float) -> bool:
        """Whether a match within this reach can be believed. If the ground repeats, another copy may be the one."""
        return reach < self._repeats_every / 2

    def _just_asked(self, fix: Fix) -> bool:
        """Keyframes that share most of their landmarks would get the same answer, so every other one is let off."""
        return fix.keyframe % 2 == 1 and len(fix.sightings) > 0.7 * len(self._map.seen_by([fix.keyframe]))

    def _by_geometry(self, fix: Fix) -> Fix | None:
        map_, keyframe, lens = self._map, fix.keyframe, fix.view.lens
        linked = map_.around([keyframe], hops=1)
        others = np.setdiff1d(np.flatnonzero(map_.keyframes["segment"] == map_.keyframes["segment"][keyframe]), linked)
        near = nearest_views(map_, keyframe, others, lens.span, self._settings.neighbours)
        near = near[near < keyframe - self._settings.window][:NEIGHBOURS]
        if not len(near):
            return None
        ids = np.setdiff1d(self._places.sound_landmarks(near, linked), fix.ids)
        if predict(map_.landmarks, ids, map_.world_from_anchor, fix.view, fix.stance)["visible"].sum() < FEWEST_IN_VIEW:
            return None
        range_ = map_.keyframes["range"][keyframe]
        radius_px = np.clip(4 * self._sigma(keyframe, int(near[0])) / range_ * lens.focal_px, *SEARCH_PX)
        return self._confirm(fix.prepared, fix.view, fix.stance, ids, float(radius_px))

    def _by_looks(
        self,
        prepared: Prepared,
        believed: Stance,
        view: View,
        patches: Array,
        rays: Array,
        ignored: Array,
        keyframe: int,
        strayed: float,
    ) -> Fix | None:
        places = self._places.recognise(patches, rays, view.lens.span, view.lens.focal_px, ignored)
        found = [old for place in places if (old := self._visit(prepared, believed, view, place, ignored))]
        centres, range_ = [old.world_from_rig[:3, 3] for old in found], self._map.keyframes["range"][keyframe]
        segments = {self._map.keyframes["segment"][old.keyframe] for old in found}
        if len(found) > len(segments) and (apart := np.linalg.norm(centres[0] - centres[1])) > range_ / 2:
            self._repeats_every = min(self._repeats_every, float(apart))
        for old, centre in zip(found, centres, strict=True):
            reach = self._reach(keyframe, old.keyframe) + strayed
            if (miss := float(np.linalg.norm(centre - invert(believed.rig_from_world)[:3, 3]))) > reach:
                self._repeats_every = min(self._repeats_every, miss)
            elif self.is_unique(reach):
                return old
        return None

    def _visit(self, prepared: Prepared, believed: Stance, view: View, place: Place, ignored: Array) -> Fix | None:
        stance = replace(believed, rig_from_world=invert(believed.camera_from_rig) @ place.camera_from_world)
        ids = self._places.sound_landmarks(self._map.around([place.keyframe], hops=1), ignored)
        return self._confirm(prepared, view, stance, ids, SEARCH_PX[0] * 2)

    def _confirm(self, prepared: Prepared, view: View, stance: Stance, ids: Array, radius_px: float) -> Fix | None:
        old = self._tracker.settle(prepared, view, stance, ids, radius_px)
        if old is None or not self._tracker.is_plain(old):
            return None
        old.tie(self._map, int(np.bincount(self._map.landmarks["anchor"][old.ids]).argmax()))
        return old

    def _sigma(self, keyframe: int, other: int) -> float:
        """Of where one keyframe looks, as the other has it."""
        pose, range_ = self._map.world_from_anchor[keyframe], self._map.keyframes["range"][keyframe]
        covariance = between(self._map, keyframe, np.array([other]), "covariance")[0]
        return float(np.sqrt(max(np.trace(at_point(covariance, pose[:3, 3] + range_ * pose[:3, 2])), 0)))

    def _reach(self, keyframe: int, other: int) -> float:
        """The largest correction between two keyframes that drift could explain."""
        row = self._map.keyframes[keyframe]
        travelled = between(self._map, keyframe, np.array([other]), "travelled")[0]
        return float(4 * self._sigma(keyframe, other) + DRIFT[bool(row["stereo"])] * travelled + 0.1 * row["range"])

    def _link(self, fix: Fix, old: Fix) -> None:
        map_, keyframes = self._map, self._map.keyframes
        points = map_.points(old.ids)
        as_old, as_new = move(old.stance.camera_from_world, points), move(fix.stance.camera_from_world, points)
        shift = np.linalg.norm(as_old[:, :2] / as_old[:, 2:3] - as_new[:, :2] / as_new[:, 2:3], axis=1)
        factor = 1.0
        if not keyframes["stereo"][[fix.keyframe, old.keyframe]].all():
            guess = self._planter.guess(fix, map_.seen_by([fix.keyframe]), as_old[:, :2] / as_old[:, 2:3])
            factor = median(guess.nearness * as_old[:, 2] / as_old[:, 3]) if guess else 1.0
        if map_.is_sized(fix.keyframe) and not map_.is_sized(old.keyframe):  # then it is the old piece that is wrong
            resize_segment(map_, old.keyframe, 1 / factor)
            old.follow(map_)
            factor = 1.0
        there = resized(old.world_from_rig, factor)

        # A camera that looks ahead also meets far landmarks again, which is no loop.
        away = between(map_, fix.keyframe, np.array([old.keyframe]), "travelled")[0] / keyframes["range"][fix.keyframe]
        joining = keyframes["segment"][old.keyframe] != keyframes["segment"][fix.keyframe]
        map_.loops += bool(joining or away > 2) and old.keyframe not in map_.around([fix.keyframe], hops=2)
        if joining:
            join(map_, fix.keyframe, old.keyframe, there)
        elif median(shift) * fix.view.lens.focal_px > AGREES_PX:
            close_loop(map_, fix.keyframe, old.keyframe, there, old.covariance * 4)
        map_.add_sightings(fix.keyframe, old.sightings[~np.isin(old.ids, map_.seen_by([fix.keyframe]))])
        self._tracker.learn(old)
        map_.offer_parent(fix.keyframe, old.keyframe, old.covariance)
        fix.follow(map_)
