"""A dive in the formats of other programs. `export_dive` is the way in.

To add a format, write `write(submap, folder) -> str` in a file of its own, list it in `FORMATS` with the names that it
makes, and add it to the help of `--format`. It only has to fill the folder: `destination` puts the result in place.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bathyscope.exports import colmap, geotiff, metashape, plain
from bathyscope.exports.destination import RECORD, staging
from bathyscope.exports.pictures import Progress
from bathyscope.exports.submap import ExportedSubmap, select_submap
from bathyscope.storage.dive import open_dive
from bathyscope_common.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ExportFormat:
    write: Callable[[ExportedSubmap, Path], str]  # fills a folder with `names`, and says in words what it wrote
    names: tuple[str, ...]


FORMATS = {
    "colmap": ExportFormat(colmap.write, ("images", "sparse", RECORD)),
    "metashape": ExportFormat(metashape.write, ("images", "calibration", "reference.csv", RECORD)),
    "geotiff": ExportFormat(geotiff.write, ("mosaic.tif", "coverage.tif")),
    "tum": ExportFormat(plain.write_tum, ("trajectory.tum",)),
    "kitti": ExportFormat(plain.write_kitti, ("poses.txt",)),
    "ply": ExportFormat(plain.write_ply, ("points.ply",)),
}


def export_dive(
    folder: Path,
    format_name: str,
    out: Path,
    overlap: float | None = None,
    segment: int = 0,
    overwrite: bool = False,
    progress: Progress = iter,
) -> str:
    """Write one sub-map of a dive, whole or not at all, and say what was written."""
    if (export_format := FORMATS.get(format_name.lower())) is None:
        raise InputError(f"there is no format {format_name!r}; choose from {', '.join(FORMATS)}")
    if overlap is not None and "images" not in export_format.names:
        raise InputError(f"--overlap thins the images, and {format_name} has none; use it with colmap or metashape")
    if overlap is not None and not 0 < overlap < 1:
        raise InputError(f"--overlap {overlap:g} is not between 0 and 1; for 80% write 0.8")
    dive = open_dive(folder)
    targets = _targets(export_format.names, out)
    with staging(targets, overwrite, dive) as stage:
        submap = select_submap(dive, segment, overlap, progress)
        written = export_format.write(submap, stage)
    if not submap.metric:
        what = f"segment {segment}" if segment else "this dive"
        log.warning("%s has no scale: lengths are NOT metres, whatever the program that reads them calls them", what)
    return f"{written}: {out if RECORD in targets else ' and '.join(map(str, targets.values()))}"


def _targets(names: tuple[str, ...], out: Path) -> dict[str, Path]:
    """Where each file goes. `out` is a folder for them, unless it can only be meant as the name of the first."""
    if not out.is_dir() and len(names) == 1:
        return {names[0]: out}
    if not out.is_dir() and "mosaic.tif" in names and out.suffix.lower() in (".tif", ".tiff"):
        return {"mosaic.tif": out, "coverage.tif": out.with_stem(f"{out.stem}-coverage")}
    return {name: out / name for name in names}
