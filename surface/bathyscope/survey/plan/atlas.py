"""A chart for every piece of the map, each on its own plane and in its own unit."""

from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import count

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.settings import Settings
from bathyscope.survey.depth_mesh import MeshCamera
from bathyscope.survey.plan.builder import ChartBuilder
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.snapshot import SurveySnapshot
from bathyscope.survey.trajectory import in_main_unit
from bathyscope.survey.views import WITHDRAWN, ViewPoses


class Atlas:
    """Keeps a builder for each segment number. A builder notices by itself when its number passes to another piece."""

    def __init__(self, cameras: Sequence[MeshCamera], settings: Settings) -> None:
        self._cameras, self._settings = cameras, settings
        self._layouts = count(1)  # shared, so that no two charts of different axes have the same layout
        self._builders: dict[int, ChartBuilder] = {}
        self._drawn: dict[int, tuple[object, Chart]] = {}  # each piece's last chart, with what it was drawn from

    def forget(self) -> None:
        """The next charts are drawn from nothing."""
        self._builders, self._drawn = {}, {}

    def build(self, snapshot: SurveySnapshot) -> Chart:
        """The main map's chart, which holds the others."""
        path, poses = snapshot.trajectory, snapshot.poses
        others = [segment for segment in np.unique(path.segment).tolist() if segment]
        self._builders = {
            segment: self._builders.get(segment) or ChartBuilder(self._cameras, self._settings, segment, self._layouts)
            for segment in (0, *others)
        }
        self._drawn = {segment: self._piece(snapshot, segment) for segment in others}
        # The main chart hints at the others' ground where it is predicted to lie, unless their size is a guess too.
        hinted = [segment for segment in others if in_main_unit(path, segment)]
        poses = replace(poses, submap=np.where(np.isin(poses.submap, [0, *hinted]), poses.submap, WITHDRAWN))
        main = self._builders[0].build(replace(snapshot, poses=poses))
        return replace(main, pieces=tuple(chart for _, chart in self._drawn.values()), doubts=snapshot.doubts)

    def _piece(self, snapshot: SurveySnapshot, segment: int) -> tuple[object, Chart]:
        """A piece that the rig has left changes only with the revision, so its chart is kept until then."""
        path, rows = snapshot.trajectory, np.flatnonzero(snapshot.poses.submap == segment)
        basis = path.revision, len(rows), np.count_nonzero(path.segment == segment), snapshot.annotations
        if segment in self._drawn and self._drawn[segment][0] == basis:
            return self._drawn[segment]
        own = replace(
            snapshot, views=[snapshot.views[row] for row in rows.tolist()], poses=_taken(snapshot.poses, rows)
        )
        return basis, self._builders[segment].build(own)


def _taken(poses: ViewPoses, rows: Array) -> ViewPoses:
    return ViewPoses(*(getattr(poses, field.name)[rows] for field in fields(poses)))
