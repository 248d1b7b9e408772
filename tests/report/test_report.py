import base64
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from bathyscope.report import words
from bathyscope.report.plots import plot_quality
from bathyscope.report.verdict import judge
from bathyscope.storage.dive import open_dive
from bathyscope_common.quality import Quality
from tests.console.support import FORMULA_NAME, HTML_NAME, METRES, SQUARE, Announcing, new_session, square_frames


class Report(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        if self.lasttag != "style":
            self.texts.append(text.strip())


def test_it_holds_both_maps_and_refers_to_nothing(dive_folder):
    links = [value for _, tag in Report(dive_folder).tags for key, value in tag.items() if key in ("src", "href")]
    held = [base64.b64decode(link.removeprefix("data:image/png;base64,"), validate=True) for link in links]
    assert held == [(dive_folder / name).read_bytes() for name in ("coverage.png", "mosaic.png")]


def test_it_tells_of_gaps_quality_interruptions_and_notices(dive_folder):
    texts, (gap,) = Report(dive_folder).texts, open_dive(dive_folder).summary["gaps"]
    assert {"No", f"{gap['area_m2']:.3g} m²", "Sharpness", "Lightness", "Depth, m", Announcing.NOTICE} <= set(texts)
    assert "0:06|0.7 s|18 to 19|paused|too dark|0:20|1.0 s|60 to 62|lost|too few matches" in "|".join(texts)


def test_names_stay_text(dive_folder):
    report = Report(dive_folder)
    assert {HTML_NAME, FORMULA_NAME, "wreck & <co>"} <= set(report.texts)
    assert not {"b", "co", "script"} & {tag for tag, _ in report.tags}


def test_without_scale_it_claims_no_metres(unscaled_folder, dive_folder):
    assert METRES.search(" ".join(Report(dive_folder).texts))
    text = " ".join(Report(unscaled_folder).texts)
    assert not METRES.search(text)
    assert "units²" in text
    assert "2 pieces" in text


def test_ground_seen_only_blurred_is_missing_even_with_no_area(tmp_path):
    with new_session(tmp_path, replace(SQUARE, blurred_s=((2.0, 6.0),))) as session:
        session.run(square_frames()[:17])
    verdict = judge(session.survey.chart())
    assert verdict.answer == "no"
    assert "spoilt: out of focus" in verdict.grounds


def test_a_gap_in_a_large_area_is_never_rounded_away(dive_folder):
    survey = open_dive(dive_folder).survey
    survey.set_area([(0, -1.8), (3.6, -1.8), (3.6, 1.8), (0, 1.8)])
    chart = survey.chart()
    vars(chart)["share_done"] = 0.999  # as it would be in an area a hundred times the size
    assert judge(chart).answer == "no"


def test_a_dive_of_no_frames_has_a_report(tmp_path):
    new_session(tmp_path).finish()
    assert "No ground has been mapped" in Report(tmp_path).texts


def test_an_hours_plots_are_small_and_still_show_one_bad_frame(dive_folder):
    dive = open_dive(dive_folder)
    rows = [replace(dive.frames[10], index=n, t_ns=n * 200_000_000) for n in range(18_000)]
    rows[9001] = replace(rows[9001], quality=Quality(0.0, 50.0))
    plots = plot_quality(replace(dive, frames=rows), [])
    assert len(plots) < 100_000
    sharpness = re.search(r'class="values" d="([^"]*)"', plots)[1]
    assert re.findall(r"L(\d+) [\d.]+V70\.0", sharpness) == ["450"]


@pytest.mark.parametrize(("share", "shown"), [(0, "0%"), (0.899, "89%"), (0.99999, "99.9%"), (1, "100%")])
def test_a_share_is_never_rounded_up(share, shown):
    assert words.percent(share) == shown


def test_it_imports_nothing_that_the_dive_folder_has_not():
    script = (
        "import sys, bathyscope.storage.dive, bathyscope.report.maps; before = set(sys.modules);"
        "import bathyscope.report.page; print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    added = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert set(added) - sys.stdlib_module_names == {"bathyscope"}
