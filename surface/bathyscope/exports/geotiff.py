"""The mosaic and the coverage grid as GeoTIFFs, in the map's own frame. No place on Earth is claimed."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from bathyscope.exports.submap import ExportedSubmap
from bathyscope.geometry.arrays import Array
from bathyscope.survey.plan.raster import Window
from bathyscope.survey.units import format_length
from bathyscope_common.errors import InputError

_PIXEL_SCALE, _TIE_POINT, _GEO_KEYS, _GEO_TEXT, _GDAL_METADATA, _GDAL_NO_DATA = 33550, 33922, 34735, 34737, 42112, 42113
_FRAME_NAME = "Bathyscope site grid|"
_LOCAL_FRAME_IN_METRES = (
    *(1, 1, 0, 4),  # the directory's version, and its number of keys
    *(1024, 0, 1, 32767),  # a user-defined model
    *(1025, 0, 1, 1),  # a pixel is an area
    *(1026, _GEO_TEXT, len(_FRAME_NAME), 0),
    *(3076, 0, 1, 9001),  # metres
)

Tag = tuple[int, str, int, Any, bool]


def write(submap: ExportedSubmap, folder: Path) -> str:
    if not submap.chart.footprints:
        raise InputError(f"{submap.dive.path} has no ground on its map; its report says why")
    mosaic, coverage = submap.chart.mosaic(), submap.chart.coverage
    rgba = cv2.cvtColor(mosaic.pixels, cv2.COLOR_BGRA2RGBA)
    _save(folder / "mosaic.tif", rgba, _tags(submap, mosaic.window), photometric="rgb", extrasamples=["unassalpha"])
    bands = {
        "usable viewpoints": coverage.usable,
        "all viewpoints": coverage.seen,
        f"ground resolution ({'m' if submap.metric else 'no scale'})": np.where(
            coverage.usable, coverage.gsd_m, np.nan
        ),
    }
    tags = [*_tags(submap, coverage.window, list(bands)), (_GDAL_NO_DATA, "s", 0, "nan", True)]
    _save(folder / "coverage.tif", np.dstack([*bands.values()]).astype(np.float32), tags, photometric="minisblack")
    resolution = f" of {format_length(mosaic.window.pixel_m, metric=True)}" if submap.metric else ""
    return f"a mosaic of {mosaic.window.width}x{mosaic.window.height} pixels{resolution}, and the coverage"


def _tags(submap: ExportedSubmap, window: Window, bands: Sequence[str] = ()) -> list[Tag]:
    items = [
        f'<Item name="{key}">{json.dumps(fact)}</Item>' for key, fact in submap.facts().items() if fact is not None
    ]
    items += [f'<Item name="DESCRIPTION" sample="{n}" role="description">{band}</Item>' for n, band in enumerate(bands)]
    tags: list[Tag] = [
        (_PIXEL_SCALE, "d", 3, (window.pixel_m, window.pixel_m, 0.0), True),
        (_TIE_POINT, "d", 6, (0.0, 0.0, 0.0, window.left_m, window.top_m, 0.0), True),
        (_GDAL_METADATA, "s", 0, f"<GDALMetadata>{''.join(items)}</GDALMetadata>", True),
    ]
    if submap.metric:  # any frame at all would be read as having a unit
        tags.append((_GEO_KEYS, "H", len(_LOCAL_FRAME_IN_METRES), _LOCAL_FRAME_IN_METRES, True))
        tags.append((_GEO_TEXT, "s", 0, _FRAME_NAME, True))
    return tags


def _save(path: Path, pixels: Array, tags: list[Tag], **layout: Any) -> None:
    import tifffile

    layout |= {"planarconfig": "contig", "compression": "zlib", "tile": (256, 256)}
    tifffile.imwrite(path, pixels, extratags=tags, metadata=None, software="Bathyscope", **layout)
