"""The unit of a calibration's lengths, which is that of its board's squares and is seldom written down."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

from bathyscope.calibration.section import Section
from bathyscope.geometry.camera import Rig
from bathyscope.geometry.poses import pose

log = logging.getLogger(__name__)

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
_SPELLED = {r"milli\w+": "mm", r"centi\w+": "cm", r"met(er|re)s?": "m", r"inch(es)?": "in"}

# Baselines as written that have one plausible reading. Between the two lie centimetres, inches and board squares.
_AS_METRES = (0.005, 1.5)
_AS_MILLIMETRES = (30.0, 2000.0)
_POSSIBLE_M = (0.001, 10.0)  # a baseline whose unit is stated is believed within these


def in_metres(rig: Rig, files: Sequence[Section], unit: str = "", metres_by_custom: bool = True) -> Rig:
    """`unit` is one that the format states. A format that is in metres only by custom is believed if plausible."""
    if len(rig.cameras) == 1:
        return rig
    file = next((file for file in files if _unit_in(file)), files[-1])
    written = max(rig.baselines_m)
    if min(rig.baselines_m) < 1e-6:
        raise file.fault("two cameras are in the same place; calibrate them as a pair, or give only the first one's")
    if stated := _unit_in(file) or unit:
        scale = _stated(file, stated)
        if not _POSSIBLE_M[0] <= written * scale <= _POSSIBLE_M[1]:
            raise file.fault(f"the baseline comes to {written * scale:g} m, which no rig has; check its unit, {stated}")
    else:
        scale = _inferred(file, written, metres_by_custom)
    poses = [pose(each.first_from_camera[:3, :3], scale * each.first_from_camera[:3, 3]) for each in rig.cameras]
    return replace(rig, cameras=tuple(replace(c, first_from_camera=p) for c, p in zip(rig.cameras, poses, strict=True)))


def _unit_in(file: Section) -> str:
    """Our own key, or a plain `unit` if it is one of length."""
    ours, theirs = file.word("baseline_unit"), file.word("units", "unit")
    for spelling, symbol in _SPELLED.items():
        ours, theirs = re.sub(spelling, symbol, ours), re.sub(spelling, symbol, theirs)
    return ours or (theirs if theirs in _METRES else "")


def _stated(file: Section, stated: str) -> float:
    if not (found := re.fullmatch(r"(\d+(?:[.,]\d+)?)? ?(m|cm|mm|in)", stated)):
        raise file.fault(f"the unit {stated[:30]!r} is unknown; write m, cm, mm, in, or a square's side such as 25 mm")
    return float((found[1] or "1").replace(",", ".")) * _METRES[found[2]]


def _inferred(file: Section, written: float, metres_by_custom: bool) -> float:
    line = "<baseline_unit>{}</baseline_unit>" if file.path.suffix.lower() == ".xml" else "baseline_unit: {}"
    doubt = f"the baseline is {written:.4g}, with no unit"
    if _AS_METRES[0] <= written <= _AS_METRES[1]:
        if not metres_by_custom:
            log.warning(file.fault(f"{doubt}: taken as metres. To state it, add `{line.format('m')}`"))
        return 1.0
    if _AS_MILLIMETRES[0] <= written <= _AS_MILLIMETRES[1]:
        log.warning(file.fault(f"{doubt}: taken as millimetres. To state it, add `{line.format('mm')}`"))
        return 0.001
    raise file.fault(
        f"{doubt}, and no one reading is plausible; add the line `{line.format('cm')}` (or m, mm, in), "
        f"or `{line.format('25 mm')}` if lengths are in board squares of that size"
    )
