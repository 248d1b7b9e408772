"""When a frame becomes a keyframe, and what the map gains by it."""

import numpy as np

from bathyscope.backend.map import Map
from bathyscope.backend.pose_graph import resize_segment
from bathyscope.frontend.corners import find_corners
from bathyscope.frontend.ground import Guess
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import SIGHTING, has_depth, move
from bathyscope.geometry.poses import invert
from bathyscope.geometry.robust import median
from bathyscope.odometry.cameras import Cameras
from bathyscope.odometry.fix import Fix
from bathyscope.odometry.mounts import Mounts
from bathyscope.odometry.planter import FEWEST_STEREO, Planter
from bathyscope.odometry.tracker import novelty
from bathyscope.settings import Settings

NEW_VIEW = 0.16  # the share of a picture that must be new for a keyframe
NEW_VIEW_ON_MAPPED_GROUND = 0.3
OLDEST_FRAMES = 45  # a keyframe whose tracks have halved is replaced after this long, even while hovering


class Mapper:
    def __init__(self, map_: Map, cameras: Cameras, mounts: Mounts, settings: Settings) -> None:
        self._map, self._cameras, self._settings = map_, cameras, settings
        self.planter = Planter(map_, cameras, mounts, settings.stereo_prior)
        self._most_inliers = 0  # since the last keyframe

    def tie(self, fix: Fix, near: int) -> bool:
        """Tie a frame to the nearest keyframe around `near`. True if it should be a keyframe itself."""
        map_ = self._map
        linked = map_.around([near], hops=1)
        novelties = novelty(map_, linked, invert(fix.stance.camera_from_world), fix.view)
        fix.tie(map_, int(linked[novelties.argmin()]))
        exploring = fix.keyframe == len(map_.keyframes) - 1
        self._most_inliers = max(self._most_inliers, len(fix.sightings))
        if novelties.min() > (NEW_VIEW if exploring else NEW_VIEW_ON_MAPPED_GROUND):
            return True
        stale = fix.prepared.index - map_.keyframes["frame"][-1] > OLDEST_FRAMES and len(fix.sightings) < 60
        return len(fix.sightings) < self._most_inliers / 2 and bool(novelties.min() > NEW_VIEW / 3 or stale)

    def extend(self, fix: Fix, step_covariance: Array, may_resize: bool = True) -> None:
        """Make a keyframe of a tracked frame."""
        parent = fix.keyframe
        self._add_keyframe(fix, int(self._map.keyframes["segment"][parent]))
        self._map.hang(fix.keyframe, parent, step_covariance)
        self._map.keyframes["range"][fix.keyframe] = self._map.keyframes["range"][parent]
        self._map.add_sightings(fix.keyframe, fix.sightings)
        if may_resize:
            self._regain_scale(fix)
        self._fill(fix, fix.sightings)

    def begin(self, fix: Fix, known: tuple[Array, Array] | None = None) -> bool:
        """Begin a segment: from stereo, or from the `known` pixels and nearnesses that one camera has worked out."""
        map_ = self._map
        if known is None and not self._cameras.partners(fix.prepared, fix.view, fix.stance):
            return False
        self._add_keyframe(fix, int(map_.keyframes["segment"].max(initial=-1)) + 1)
        map_.keyframes["stereo"][fix.keyframe], seen = known is None, np.zeros(0, SIGHTING)
        if known is not None:
            seen = self.planter.plant(
                fix, known[0], Guess(known[1], 0.03 * known[1], np.zeros((len(known[1]), 2)), True)
            )
        self._fill(fix, seen)
        if has_depth(map_.landmarks, map_.seen_by([fix.keyframe])).sum() < FEWEST_STEREO and known is None:
            map_.retract()
            return False
        return True

    def _add_keyframe(self, fix: Fix, segment: int) -> None:
        mounts = self._cameras.camera_from_rig
        keyframe = self._map.add_keyframe(fix.prepared.index, fix.view.camera, fix.world_from_rig, mounts)
        row = self._map.keyframes[keyframe]
        row["segment"], row["velocity"] = segment, fix.stance.velocity
        fix.tie(self._map, keyframe)
        fix.is_keyframe, self._most_inliers = True, 0

    def _fill(self, fix: Fix, seen: Array) -> None:
        """Put a new landmark in every empty cell."""
        map_, lens = self._map, fix.view.lens
        taken = lens.pixels(seen["ray"])
        cells = round(self._settings.features / np.clip(fix.share + 0.1, 0.5, 1))  # more, where fewer will last
        pixels = find_corners(fix.view, cells, taken[np.isfinite(taken[:, 0])])
        self.planter.plant(
            fix, pixels, self.planter.guess(fix, seen["landmark"].astype(np.int64), lens.rays(pixels)), seen
        )
        ids = map_.seen_by([fix.keyframe])
        sure = has_depth(map_.landmarks, ids)
        local = move(fix.stance.camera_from_world, map_.points(ids[sure] if sure.any() else ids))
        if len(local):
            map_.keyframes["range"][fix.keyframe] = max(median(local[:, 2] / local[:, 3]), 1e-3)

    def _regain_scale(self, fix: Fix) -> None:
        """A segment that one camera began takes its true size from the first stereo pair."""
        map_ = self._map
        if not map_.is_sized(fix.keyframe) and (factor := self.planter.true_scale(fix)):
            resize_segment(map_, fix.keyframe, factor)
            map_.keyframes["stereo"][fix.keyframe] = True
            fix.follow(map_)
