"""The page in Chromium, on dives whose truth is known."""

import re
import signal
import subprocess
import sys
from urllib.parse import urlsplit

import numpy as np
import pytest

from bathyscope.console.server import Console
from bathyscope.storage.dive import open_dive
from tests.console.support import (
    FORMULA_NAME,
    HTML_NAME,
    METRES,
    Announcing,
    FakeRig,
    click_map,
    eventually,
    expect,
    ground_shown,
    new_session,
    square_frames,
    where_drawn,
)
from tests.survey.test_units import LENGTHS

RIG, GAP, UNSURE = "#ffd23f", "#d90429", "#7b2cbf"


def scale_px_per_m(page):
    bar = page.locator("#scale i").bounding_box()["width"]
    return bar / float(page.locator("#scale span").inner_text().split()[0])


def test_view_has_a_timeline(open_page, dive_folder):
    command = [sys.executable, "-m", "bathyscope", "view", dive_folder, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as view:
        try:
            page = open_page(view.stdout.readline().removeprefix("Console: ").strip())
            expect(page.locator("#answer")).to_have_text("No")
            expect(page.locator("#markers button")).to_have_text([HTML_NAME, FORMULA_NAME])
            expect(page.locator("#north")).to_be_visible()
            expect(page.locator("#readings")).to_contain_text("Depth")
            expect(page.locator("#log")).to_contain_text(Announcing.NOTICE)
            expect(page.locator("#record")).to_be_hidden()

            page.get_by_label("Time in the dive").fill("18")
            expect(page.locator("#tracking")).to_have_text("Pausedtoo dark")
            expect(page.locator("#gaps li")).to_have_count(0)
            page.reload()
            expect(page.locator("#timeline output")).to_have_text("0:06 / 0:33")
            page.get_by_role("button", name="Play").click()
            expect(page.locator("#state")).to_have_text("Tracking")
        finally:
            view.send_signal(signal.SIGINT)
        assert (view.wait(30), view.stderr.read()) == (0, "")


def test_view_refuses_what_is_not_a_dive(tmp_path):
    refusal = subprocess.run([sys.executable, "-m", "bathyscope", "view", tmp_path], capture_output=True, text=True)
    assert refusal.returncode == 2
    assert refusal.stderr.startswith(f"error: {tmp_path} is not a dive folder")


def test_scale_bar_and_ruler_agree_with_the_map(open_page, viewer, dive_folder):
    page = open_page(viewer.url)
    eventually(lambda: ground_shown(page) > 0.2)
    (gap,), red = open_dive(dive_folder).survey.chart().gaps, where_drawn(page, GAP)
    scale = scale_px_per_m(page)
    assert np.ptp(red[:, 0]) / scale == pytest.approx(np.ptp(gap.outline[:, 0]), rel=0.06)

    page.get_by_role("button", name="Measure").click()
    page.mouse.click(300, 300)
    page.mouse.click(600, 700)
    assert float(page.locator("#hint").inner_text().split()[1]) == pytest.approx(500 / scale, rel=0.01)


def test_pan_zoom_and_follow(open_page, viewer):
    page = open_page(viewer.url)
    eventually(lambda: ground_shown(page) > 0.2)
    scale, before = scale_px_per_m(page), where_drawn(page, GAP).min(0)
    page.mouse.move(500, 400)
    page.mouse.down()
    page.mouse.move(560, 430, steps=2)
    page.mouse.up()
    eventually(lambda: np.abs(where_drawn(page, GAP).min(0) - before - (60, 30)).max() <= 1)
    expect(page.locator("#photos")).to_be_hidden()

    page.get_by_label("Zoom in").click()
    eventually(lambda: scale_px_per_m(page) == pytest.approx(1.5 * scale, rel=0.01))
    page.reload()
    expect(page.locator("#key")).to_be_visible()
    assert scale_px_per_m(page) == pytest.approx(1.5 * scale, rel=0.01)
    page.mouse.move(500, 400)
    page.mouse.wheel(0, 400)
    eventually(lambda: scale_px_per_m(page) < scale)

    page.get_by_role("button", name="Follow").click()
    box = page.locator("#map").bounding_box()
    eventually(lambda: (np.abs(where_drawn(page, RIG) - (box["width"] / 2, box["height"] / 2)).max(1) < 8).any())


def test_without_scale_no_metres_are_claimed_and_a_loose_piece_looks_unsure(open_page, unscaled_folder):
    with Console(open_dive(unscaled_folder)) as console:
        page = open_page(console.url)
        expect(page.locator("#scale")).to_contain_text("no scale")
        expect(page.locator("#reason")).to_contain_text("unsure")
        eventually(lambda: len(where_drawn(page, UNSURE)) > 200)
        page.get_by_role("button", name="Measure").click()
        click_map(page, (0.4, 0.4), (0.6, 0.6))
        expect(page.locator("#hint")).to_contain_text("units")
        assert not METRES.search(page.locator("body").inner_text())
        page.get_by_role("button", name="Piece 1, not joined").click()
        expect(page.locator("#apart")).to_have_text("Piece 1: not joined to the main map")
        expect(page.locator("#hint")).to_have_text("Click two points")  # those clicked were on other ground
        page.get_by_role("button", name="Main map").click()
        expect(page.locator("#apart")).to_be_hidden()


def test_a_dead_console_is_unmistakable_and_the_next_is_found(open_page, tmp_path, dive_folder):
    with new_session(tmp_path) as session, Console(session, FakeRig(), token="kelp & sjø; #1") as console:
        page = open_page(console.url)
        expect(page.locator("#state")).to_have_text("Waiting")
        session.run(square_frames()[:20])
        expect(page.locator("#toast")).to_have_text(Announcing.NOTICE)
        session.survey.set_area([(0, 0.5), (0.2, 0.5), (0.2, 0.7)])
        expect(page.locator("#answer")).to_have_text("Yes")
        assert "kelp" not in page.url
    expect(page.locator("#alarm")).to_contain_text("Console cut off")
    expect(page.locator("#answer")).to_have_text("Unknown")
    expect(page.locator("main")).to_have_css("filter", re.compile("grayscale"))
    with Console(open_dive(dive_folder), port=urlsplit(console.url).port):
        expect(page.locator("#timeline")).to_be_visible()
        expect(page.locator("#alarm")).to_be_hidden()


def test_the_report_opens_with_no_network(browser, dive_folder):
    context = browser.new_context(offline=True)
    page = context.new_page()
    page.goto((dive_folder / "report.html").as_uri())
    assert page.evaluate("[...document.images].map((image) => image.naturalWidth > 300)") == [True, True]
    expect(page.get_by_role("cell", name=HTML_NAME)).to_be_visible()
    context.close()


def test_the_ruler_writes_lengths_as_the_maps_and_the_report_do(viewer, open_page):
    script = """async (lengths) => {
      const { length } = await import("/static/format.js");
      return lengths.map(([value, metric]) => length(value, metric));
    }"""
    assert open_page(viewer.url).evaluate(script, LENGTHS) == [shown for _, _, shown in LENGTHS]
