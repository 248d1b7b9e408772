"""An operator's dive, in Chromium, on the live demo: real agents, sockets, odometry and console."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.console.support import FORMULA_NAME, HTML_NAME, call, click_map, eventually, expect, ground_shown

EVERYWHERE = ((0.2, 0.15), (0.9, 0.15), (0.9, 0.85), (0.2, 0.85))
NUMBER = r"\d[\d.]*"


@pytest.fixture
def demo(tmp_path):
    command = [sys.executable, "-m", "bathyscope", "demo", "--no-browser", "--seconds", "600", "--out", tmp_path / "d"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            process.url = next(line.split()[1] for line in process.stdout if line.startswith("Console: "))
            process.out = tmp_path / "d"
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def watch_the_map_grow(page):
    expect(page.locator("#state")).to_have_text("Tracking")
    expect(page.locator("#cameras figcaption")).to_have_text(["left", "right"])
    eventually(lambda: page.evaluate("[...document.querySelectorAll('#cameras img')].every((i) => i.naturalWidth)"))
    readings = f"Range{NUMBER}mSpeed{NUMBER}m/sOverlap{NUMBER}%Resolution{NUMBER}mm/px"
    expect(page.locator("#readings")).to_have_text(re.compile(readings))
    expect(page.locator("#agents tr", has_text=re.compile(f"^rightok{NUMBER} ms{NUMBER} (min|h)"))).to_be_visible()
    expect(page.locator("#guidance")).to_be_visible()
    eventually(lambda: ground_shown(page) > 0.15)


def drop_markers(page):
    for name, places in ((HTML_NAME, []), (FORMULA_NAME, [(0.5, 0.5)]), ("mistake", [])):
        button(page, "Marker").click()
        click_map(page, *places)
        page.get_by_label("Marker's name").fill(name)
        button(page, "Drop marker").click()
        expect(button(page, name)).to_be_visible()
    page.once("dialog", lambda dialog: dialog.accept())
    button(page, "Remove mistake").click()
    expect(page.locator("#markers button:first-child")).to_have_text([HTML_NAME, FORMULA_NAME])
    expect(page.locator("#markers :is(img, b)")).to_have_count(0)


def look_at_a_spot(page):
    button(page, HTML_NAME).click()  # dropped under the rig, so on ground that was seen; now in the middle
    click_map(page, (0.5, 0.5))
    page.locator("#photos .ringed").first.click()
    eventually(lambda: page.evaluate("document.querySelector('#enlarged img').naturalWidth >= 640"))
    page.keyboard.press("Escape")
    button(page, "Measure").click()
    click_map(page, (0.4, 0.5), (0.6, 0.5))
    expect(page.locator("#hint")).to_have_text(re.compile(f"Distance: {NUMBER} m$"))
    page.keyboard.press("Escape")
    for name in ("Follow", "Coverage", "Fit"):
        button(page, name).click()
        expect(button(page, name)).to_have_attribute("aria-pressed", "true")
    expect(page.locator("#legend")).to_contain_text("done")


def draw_the_area(page):
    button(page, "Area").click()
    click_map(page, *EVERYWHERE)
    button(page, "Set area").click()
    expect(page.locator("#grounds")).to_have_text(re.compile(rf"^[1-9]\d?% of {NUMBER} m² done"))
    expect(page.locator("#answer")).to_have_text("Not yet")


def command_the_rig(page, other_tab, url):
    for label, value in (("Rate, Hz", "4"), ("Exposure, ms", "3.5"), ("Gain", "3")):
        page.get_by_label(label).fill(value)
    button(page, "Set").click()
    for tab in (page, other_tab):
        expect(tab.get_by_label("Rate, Hz")).to_have_value("3.75")  # the nearest that the sensors can do
    assert call(url, "/api/now").json["capture"] == {"recording": True, "rate_hz": 3.75, "exposure_us": 3500, "gain": 3}

    page.locator("#record", has_text="Stop").click()
    expect(other_tab.locator("#alarm")).to_contain_text("Not recording")
    other_tab.locator("#record", has_text="Start").click()
    expect(page.locator("#record")).to_have_text("Stop")


def lose_an_agent(page, out):
    agent = int((out / "rig" / "right.pid").read_text())
    os.kill(agent, signal.SIGSTOP)
    try:
        expect(page.locator("#alarm")).to_contain_text("Link lost: right")
        expect(page.locator("#agents")).to_contain_text("rightlost")
        expect(page.locator("#cameras .stale figcaption")).to_have_text(["right"])
    finally:
        os.kill(agent, signal.SIGCONT)
    expect(page.locator("#alarm")).to_be_hidden()
    expect(page.locator("#cameras .stale")).to_have_count(0)


def test_an_operator_runs_a_dive(open_page, demo):
    page = open_page(demo.url)
    watch_the_map_grow(page)
    drop_markers(page)
    look_at_a_spot(page)
    draw_the_area(page)

    other_tab = open_page(demo.url)
    page.reload()
    for tab in (page, other_tab):
        expect(tab.locator("#markers button:first-child")).to_have_text([HTML_NAME, FORMULA_NAME])
        expect(tab.locator("#grounds")).to_contain_text("% of")
    command_the_rig(page, other_tab, demo.url)
    other_tab.close()
    lose_an_agent(page, demo.out)

    demo.send_signal(signal.SIGINT)
    expect(page.locator("#alarm")).to_contain_text("Console cut off")
    assert demo.wait(120) == 0
    summary = json.loads((demo.out / "summary.json").read_text())
    assert [marker["name"] for marker in summary["markers"]] == [HTML_NAME, FORMULA_NAME]
    assert 0 < summary["share_done"] < 1
