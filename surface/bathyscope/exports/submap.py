"""What is exported: one sub-map of a dive. Those that were never joined do not share a frame."""

import logging
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bathyscope.exports.pictures import ExportedImage, Progress
from bathyscope.exports.thinning import PosedFrame, thin
from bathyscope.geometry.arrays import Array
from bathyscope.geometry.camera import Camera
from bathyscope.storage.dive import Dive
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.records import FrameRecord
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)

_COLOUR_MOSAIC_PIXELS = 4_000_000  # of the mosaic that colours the points; a finer one only takes longer


@dataclass(frozen=True, eq=False)
class ExportedSubmap:
    dive: Dive
    number: int  # Trajectory.segment
    frames: list[FrameRecord]  # its located frames, in order
    world_from_camera: Array  # their final poses
    overlap: float | None
    progress: Progress

    @property
    def metric(self) -> bool:
        return self.dive.trajectory.is_metric(self.number)

    @cached_property
    def cameras(self) -> list[Camera]:
        """With their mountings as refined during the dive."""
        mounts = self.dive.cloud.first_from_camera
        return [replace(c, first_from_camera=mount) for c, mount in zip(self.dive.rig.cameras, mounts, strict=True)]

    @cached_property
    def chart(self) -> Chart:
        """This sub-map's own, with no other's ground on it."""
        return self.dive.survey.chart().piece(self.number).alone()

    def images(self) -> list[ExportedImage]:
        """The pictures to hand over, thinned if an overlap was asked for."""
        rows = [row for row, frame in enumerate(self.frames) if frame.kept and any(frame.pictures)]
        if self.overlap is not None and rows:
            map_from_first = self.chart.plane.map_from_world @ self.world_from_camera
            frames = [PosedFrame(map_from_first[row], self.frames[row]) for row in rows]
            rows = [rows[kept] for kept in thin(frames, self.cameras[0], self.chart, self.overlap)]
        return [
            ExportedImage(row, self.frames[row].index, camera, name)
            for row in rows
            for camera, name in enumerate(self.frames[row].pictures)
            if name
        ]

    def landmarks(self) -> Array:
        """The rows of the dive's cloud that this sub-map saw."""
        cloud = self.dive.cloud
        return np.unique(cloud.point[np.isin(cloud.frame, [frame.index for frame in self.frames])])

    def colours_rgb(self, landmarks: Array) -> Array:
        """From the mosaic, where the lamp's pattern is evened out; off it, the grey in which each was first seen."""
        cloud, mosaic = self.dive.cloud, self.chart.mosaic(max_pixels=_COLOUR_MOSAIC_PIXELS)
        pixels = np.rint(mosaic.window.pixels(self.chart.plane.xy(cloud.points[landmarks]))).astype(int)
        inside = np.clip(pixels, 0, (mosaic.window.width - 1, mosaic.window.height - 1))
        bgra = mosaic.pixels[inside[:, 1], inside[:, 0]]
        painted = (pixels == inside).all(1) & (bgra[:, 3] > 0)
        return np.where(painted[:, None], bgra[:, 2::-1], cloud.grey[landmarks, None])

    def facts(self) -> dict[str, object]:
        """What a reader of the export needs, and its files have no place for."""
        return {
            "metric": self.metric,
            "segment": self.number,
            "overlap": self.overlap,
            "levelled": self.chart.plane.levelled,
            "map_from_world": self.chart.plane.map_from_world.tolist(),
        }


def select_submap(dive: Dive, segment: int, overlap: float | None, progress: Progress) -> ExportedSubmap:
    path = dive.trajectory
    logged = path.index < len(dive.frames)  # a dive that was cut short may have poses beyond its last row
    sizes = Counter(path.segment[logged].tolist())
    if not sizes:
        raise InputError(f"{dive.path} has no located frame to export; its report says why")
    if segment not in sizes:
        raise InputError(f"{dive.path} has no segment {segment}; choose from {', '.join(map(str, sorted(sizes)))}")
    if not dive.finished:
        log.warning("%s was cut short, so it has no points and no final adjustment; run it again for them", dive.path)
    if segment:
        log.warning("segment %d was never joined to the main map: its place and heading are only a guess", segment)
    elif len(sizes) > 1:
        others = ", ".join(f"--segment {number} ({size} frames)" for number, size in sorted(sizes.items()) if number)
        log.warning("pieces that were never joined to the main map are left out; export them apart with %s", others)
    rows = logged & (path.segment == segment)
    frames = [dive.frames[index] for index in path.index[rows]]
    return ExportedSubmap(dive, segment, frames, path.world_from_camera[rows], overlap, progress)
