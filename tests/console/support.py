"""Small dives, and a stand-in for the live link, for the console's tests."""

import base64
import http.client
import json
import re
import time
from dataclasses import dataclass, replace
from functools import cache
from urllib.parse import urlsplit

import cv2
import numpy as np

from bathyscope.runtime.session import Session
from bathyscope.settings import Settings
from bathyscope.simulation import routes
from bathyscope.simulation.dive import SimulatedDive
from bathyscope_common.errors import InputError
from bathyscope_common.schema import Invalid
from bathyscope_common.wire import Orders, Report, Status
from tests.doubles import TruthfulOdometry

HTML_NAME = '<img src=x onerror="document.title=1"><b>bow</b>'
FORMULA_NAME = '=HYPERLINK("#A1","stern")'
METRES = re.compile(r"(?<![a-z])(m|mm|cm|km|metres?)(?![a-z])")

# Once round a square, which leaves its middle unseen. It is dark for a second, and later blind for another.
SQUARE = SimulatedDive(
    seed=2,
    route=routes.polygon(4, 3.6, 1),
    speed_m_s=0.5,
    rate_hz=3,
    size=(160, 120),
    dark_s=((6.0, 6.6),),
    blackouts_s=((20.0, 20.9),),
)


@cache
def square_frames(folder=None):
    """If given a folder, the pictures are files in it."""
    if folder is None:
        return list(SQUARE.frames())

    def saved(picture, path):
        path.write_bytes(picture.content)
        return replace(picture, name=str(path))

    return [
        replace(frame, pictures=tuple(saved(each, folder / f"{n}-{c}.jpg") for c, each in enumerate(frame.pictures)))
        for n, frame in enumerate(square_frames())
    ]


class Announcing(TruthfulOdometry):
    """Gives one notice, at the fifth frame."""

    NOTICE = "the rig was knocked by <0.5> degrees"

    def step(self, frame):
        estimate = super().step(frame)
        return replace(estimate, notices=(self.NOTICE,)) if estimate.index == 4 else estimate


def new_session(out, dive=SQUARE, **odometry):
    rig = dive.rig if odometry.get("metric", True) else dive.rig.first_only()
    return Session(rig, Settings(), out, odometry=Announcing(dive, **odometry))


class FakeRig:
    """Two Pis that obey at once. A test may change `ages_s`, and `health` by camera."""

    def __init__(self):
        self.orders = Orders(revision=1, recording=True, take=1, began_ns=0, rate_hz=5.0, exposure_us=4000, gain=2.0)
        self.ages_s = {"left": 0.2, "right": 0.2}
        self.health = {name: {"storage_left_s": 5400.0, "temperature_c": 51.0, "skew_ms": 0.1} for name in self.ages_s}

    def status(self):
        return [
            Report(name, None if age_s is None else Status(name, 1, 0, self.orders, **self.health[name]), age_s)
            for name, age_s in self.ages_s.items()
        ]

    def command(self, **changes):
        try:
            self.orders = self.orders.revised(0, **changes)
        except Invalid as error:
            raise InputError(str(error)) from None


def eventually(check, patience_s=45):
    """The first true result of `check`."""
    deadline = time.monotonic() + patience_s
    while not (result := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode()

    @property
    def json(self):
        assert self.status < 300, self.text
        return json.loads(self.body)


def call(url, route, method="GET", body=None, **headers):
    """One request to the console at `url`. A body that is not bytes is sent as JSON."""
    if body is not None and not isinstance(body, bytes):
        body = json.dumps(body).encode()
    headers = {"Content-Type": "application/json"} | {key.replace("_", "-"): value for key, value in headers.items()}
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    try:
        connection.request(method, route, body, headers)
        response = connection.getresponse()
        return Answer(response.status, response.headers, response.read())
    finally:
        connection.close()


def expect(locator):
    """Playwright's, imported late so that the other tests run without it."""
    from playwright import sync_api

    return sync_api.expect(locator)


def click_map(page, *places):
    """Places are shares of the map's width and height."""
    box = page.locator("#map").bounding_box()
    for across, down in places:
        page.mouse.click(box["x"] + across * box["width"], box["y"] + down * box["height"])


def map_pixels(page):
    """The map's canvas as RGBA, transparent where nothing is drawn."""
    url = page.evaluate("document.querySelector('#map').toDataURL()")
    bgra = cv2.imdecode(np.frombuffer(base64.b64decode(url.partition(",")[2]), np.uint8), cv2.IMREAD_UNCHANGED)
    return cv2.cvtColor(bgra, cv2.COLOR_BGRA2RGBA)


def where_drawn(page, colour):
    """The pixels (x, y) of the map that are just this colour."""
    return np.argwhere((map_pixels(page) == [*bytes.fromhex(colour[1:]), 255]).all(-1))[:, ::-1]


def ground_shown(page):
    """The share of the map's canvas that is painted."""
    return (map_pixels(page)[..., 3] == 255).mean()
