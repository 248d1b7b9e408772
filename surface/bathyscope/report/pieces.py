"""What is said of the pieces that are not joined to the main map. Each is measured in its own unit."""

from bathyscope.report.words import count, percent
from bathyscope.survey.plan.chart import Chart
from bathyscope.survey.units import format_area


def describe_piece(piece: Chart) -> str:
    seen, done = (format_area(area, piece.metric) for area in (piece.seen_m2, piece.done_m2))
    sentences = [
        f"{seen} seen, {done} of it in {count(piece.views_wanted, 'usable view')}; {count(len(piece.gaps), 'gap')}.",
        "Its place beside the main map is not known, so none of it counts as done.",
    ]
    if not piece.metric:
        sentences.append("Its scale is a guess, so its lengths are in units of its own.")
    if piece.share_done is not None:
        sentences.append(f"The area was drawn on it, and it covers {percent(piece.share_done)} of that.")
    return " ".join(sentences)


def area_elsewhere(main: Chart) -> str:
    """Where the drawn area is, if it stayed with a piece that is no longer the main map."""
    return next((f"the drawn area is on piece {piece.segment}" for piece in main.pieces if piece.area is not None), "")
