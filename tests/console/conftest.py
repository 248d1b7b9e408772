import os
import shutil
from dataclasses import replace

import pytest

from bathyscope.console.server import Console
from bathyscope.storage.dive import open_dive
from tests.console.support import FORMULA_NAME, HTML_NAME, SQUARE, FakeRig, new_session, square_frames

# Playwright's own flags already keep Chromium from its background traffic.
FLAGS = ["--disable-gpu", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    found = os.environ.get("BATHYSCOPE_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        message = "the browser tests need Chromium on PATH, or named by BATHYSCOPE_CHROMIUM"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(message)
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=45_000)  # only ever reached by a failure
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=FLAGS)


@pytest.fixture
def open_page(browser):
    """Opens tabs of a small laptop's size. None may throw, break its content policy, or call another host."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 768}), []
    context.set_default_timeout(45_000)

    def open_page(url):
        page = context.new_page()
        own = ("data:", "/".join(url.split("/")[:3]) + "/")
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda said: "Content Security Policy" in said.text and faults.append(said.text))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.goto(url)
        return page

    yield open_page
    context.close()
    assert not faults


@pytest.fixture
def live(tmp_path):
    """A console on a session that has not had a frame yet, with its `session` and its `rig`."""
    with new_session(tmp_path / "dive") as session, Console(session, rig := FakeRig()) as console:
        console.session, console.rig = session, rig
        yield console


@pytest.fixture(scope="session")
def dive_folder(tmp_path_factory):
    """The square, finished, with depth, north, two awkwardly named markers and its pictures on disk."""
    place = tmp_path_factory.mktemp("console")
    with new_session(place / "wreck & <co>") as session:
        for n, frame in enumerate(square_frames(place)):
            session.survey.sense(frame.t_ns, float(SQUARE.depth_m[n]), SQUARE.ned_from_camera[n])
            session.step(frame)
            if n in (10, 80):
                session.survey.add_marker(HTML_NAME if n == 10 else FORMULA_NAME)
    return session.out


@pytest.fixture(scope="session")
def unscaled_folder(tmp_path_factory):
    """One camera with no scale, whose map ends in a piece that was never joined."""
    with new_session(tmp_path_factory.mktemp("console") / "unscaled", metric=False, unjoined_from=64) as session:
        session.run(replace(frame, pictures=frame.pictures[:1]) for frame in square_frames())
        session.survey.add_marker("bow")
        session.survey.set_area([(0, 0), (2, 0), (2, 1), (0, 1)])
    return session.out


@pytest.fixture(scope="module")
def viewer(dive_folder):
    with Console(open_dive(dive_folder)) as console:
        yield console
