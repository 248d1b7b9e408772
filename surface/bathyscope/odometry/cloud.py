"""The map as others take it: points in the world, and the pixels that saw them."""

import numpy as np

from bathyscope.backend.doming import unbend
from bathyscope.backend.map import Map
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.landmarks import SIGHTING, has_depth, move
from bathyscope.geometry.poses import invert
from bathyscope.geometry.two_view import lifted
from bathyscope.odometry.cameras import Cameras
from bathyscope.odometry.history import History
from bathyscope.odometry.results import Cloud


def make_cloud(map_: Map, history: History, cameras: Cameras) -> Cloud:
    """Of the landmarks that have a depth, and that a later frame found where it should."""
    frames = [*map_.keyframes["frame"], *(history.frames["index"][row] for row, _ in history.open)]
    seen = [*map_.sightings, *(sightings for _, sightings in history.open)]
    sightings = np.concatenate([np.zeros(0, SIGHTING), *seen])
    frame = np.repeat(np.array(frames, np.int64), [len(each) for each in seen])

    everyone = np.arange(len(map_.landmarks))
    sound = has_depth(map_.landmarks, everyone) & (map_.landmarks["seen"] > 0)
    sound &= np.bincount(sightings["landmark"], minlength=len(sound)) >= 2
    kept = sound[sightings["landmark"]] & np.isin(frame, history.trajectory().index)
    sightings, frame, ids = sightings[kept], frame[kept], everyone[sound]

    pixel = np.zeros((len(sightings), 2))
    for index, camera in enumerate(cameras.rig.cameras):
        own = sightings["camera"] == index
        pixel[own] = camera.project(lifted(unbend(sightings["ray"][own], map_.radial)))
    points, point = map_.points(ids), (np.cumsum(sound) - 1)[sightings["landmark"]]
    grey, mounts = map_.landmarks["grey"][ids], invert(cameras.camera_from_rig)
    return Cloud(points[:, :3] / points[:, 3:], grey, point, frame, sightings["camera"].astype(np.int64), pixel, mounts)


def ground_in_view(map_: Map, ids: Array, rig_from_world: Array) -> Array:
    """Points in the rig's frame. What is new and swims well above the rest is left out."""
    ids = ids[has_depth(map_.landmarks, ids)]
    local = move(rig_from_world, map_.points(ids))
    points, proven = local[:, :3] / local[:, 3:], map_.landmarks["seen"][ids] > 0
    nearest = np.quantile(points[proven, 2], 0.05) if proven.any() and not proven.all() else 0.0
    return np.asarray(points[proven | (points[:, 2] > 0.8 * nearest)])
