"""The colours of coverage, the same on the console, the monitor and the pictures. They differ in lightness too."""

import numpy as np

from bathyscope.geometry.arrays import Array
from bathyscope.survey.plan.coverage import CoverageGrid, enclosed

GAP, TRACK, AREA, WHITE, BLACK = "#e02d3c", "#10263b", "#2563eb", "#ffffff", "#000000"
NOT_JOINED = "#7b2cbf"
_POOR, _UNSURE, _STRIPE = "#b48ad6", "#c9ced6", "#8d95a1"
_ONCE, _NEARLY, _DONE, _AMPLE = "#fde9a8", "#f9c45c", "#5cc4a6", "#17786f"
UNSURE_CLASS = 1  # see `classes`
_AMPLE_TIMES = 5  # the colour deepens up to this many times the views wanted


def bgr(colour: str) -> tuple[int, int, int]:
    red, green, blue = bytes.fromhex(colour[1:])
    return blue, green, red


def legend(views_wanted: int, coverage: CoverageGrid | None = None) -> list[tuple[str, str]]:
    """Labels and colours, from done to missed. Given a coverage, the rare ones that it lacks are left out."""
    entries = [
        (f"{_AMPLE_TIMES * views_wanted} or more", _AMPLE),
        ("1 view: done" if views_wanted == 1 else f"{views_wanted} views: done", _DONE),
    ]
    if views_wanted > 2:
        entries.append((f"{views_wanted - 1} views", _NEARLY))
    if views_wanted > 1:
        entries.append(("1 view", _ONCE))
    if coverage is None or coverage.only_unusable.any():
        entries.append(("spoilt", _POOR))
    if coverage is None or coverage.unsure.any():
        entries.append(("not joined", _UNSURE))
    return [*entries, ("gap", GAP)]


def classes(coverage: CoverageGrid) -> Array:
    """One byte a cell: 0 unseen, 1 unsure, 2 only in poor pictures, or 2 plus the usable views."""
    usable = np.minimum(coverage.usable, 253).astype(np.uint8)
    seen, unsure = coverage.seen > 0, coverage.unsure > 0
    if unsure.any():
        unsure &= ~enclosed(seen)  # a gap stays open, whatever is predicted to lie in it
    return np.where(seen, usable + np.uint8(2), unsure)


def colour(cells: Array, views_wanted: int) -> Array:
    """BGRA for a picture of `classes`, with unsure ground striped."""
    views = np.arange(-2, 254)  # the usable views that each class stands for
    stops = [1, max(1.5, views_wanted - 1), views_wanted, _AMPLE_TIMES * views_wanted]
    colours = np.array([bgr(name) for name in (_ONCE, _NEARLY, _DONE, _AMPLE)])
    used = slice(2 if views_wanted == 1 else 0, None)
    table = np.full((256, 4), 255, np.uint8)
    table[:, :3] = np.stack([np.interp(views, stops[used], channel[used]) for channel in colours.T], 1)
    table[0], table[1, :3], table[2, :3] = 0, bgr(_UNSURE), bgr(_POOR)
    # Looking up a pixel's four bytes as one integer is quicker than as a row.
    picture = table.view(np.uint32).ravel().take(cells).view(np.uint8).reshape(*cells.shape, 4)
    if (unsure := cells == UNSURE_CLASS).any():
        rows, columns = np.ogrid[: len(cells), : cells.shape[1]]
        picture[unsure & ((rows + columns) % 8 < 2), :3] = bgr(_STRIPE)
    return picture
