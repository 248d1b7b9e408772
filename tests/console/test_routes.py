import socket
import threading
from dataclasses import replace
from urllib.parse import urlsplit

import cv2
import numpy as np
import pytest

from bathyscope.console import charts
from bathyscope.console.server import Console
from bathyscope.storage.dive import open_dive
from bathyscope.survey.plan.track import Track
from tests.console.support import SQUARE, Announcing, call, eventually, square_frames

EVERYTHING = "/api/chart?box=-20,-20,20,20&pixel_m=0.01"


def fly(live, frames):
    """Step, and return the chart that has all of it."""
    for frame in frames:
        last = live.session.step(frame)
    end = live.session.survey.chart().track.xy[-1].round(3).tolist()
    eventually(lambda: call(live.url, "/api/now").json["frame"] == last.index)

    def caught_up():
        chart = call(live.url, EVERYTHING).json
        return chart["track"] and chart["track"][-1]["points"][-1][:2] == end and chart

    return eventually(caught_up)


def readings(now):
    return {reading["label"]: f"{reading['value']} {reading['unit']}" for reading in now["readings"]}


def test_before_the_first_frame_nothing_is_claimed(live):
    now, chart = call(live.url, "/api/now").json, call(live.url, EVERYTHING).json
    assert (now["tracking"]["words"], now["rig"], now["guidance"]) == ("Waiting", None, None)
    assert (chart["verdict"]["answer"], chart["tiles"], chart["track"]) == ("unknown", [], [])
    assert "no map" in call(live.url, "/api/area", "PUT", {"corners": [[0, 0], [1, 0], [1, 1]]}).text


def test_the_answer_follows_the_gap_and_the_area(live):
    frames = square_frames()
    assert fly(live, frames[:20])["verdict"]["answer"] == "open"
    chart = fly(live, frames[20:])
    assert chart["verdict"]["answer"] == "no"
    assert chart["gaps"][0]["label"] in chart["verdict"]["grounds"]

    def verdict_on(centre, reach):
        corners = np.add(centre, reach * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])).tolist()
        assert call(live.url, "/api/area", "PUT", {"corners": corners}).status == 204
        return call(live.url, EVERYTHING).json["verdict"]

    about_the_gap, on_the_track = verdict_on(chart["gaps"][0]["xy"], 1.5), verdict_on([0, 0.5], 0.3)
    assert about_the_gap["answer"] == "no"
    assert 0.5 < about_the_gap["share"] < 1 - chart["gaps"][0]["area_m2"] / 9
    assert (on_the_track["answer"], on_the_track["share"]) == ("yes", 1)


def test_a_new_photograph_changes_only_the_tiles_that_it_touches(live):
    before, after = (
        {tile["route"]: tile["version"] for tile in fly(live, frames)["tiles"]}
        for frames in (square_frames()[:72], square_frames()[72:78])
    )
    changed = [route for route in after if before.get(route) != after[route]]
    assert 0 < len(changed) < len(after)


def test_tiles_lie_where_they_say(viewer):
    chart = call(viewer.url, f"{EVERYTHING}&layer=coverage").json

    def seen(x, y):
        (tile,) = (t for t in chart["tiles"] if t["box"][0] <= x < t["box"][2] and t["box"][1] < y <= t["box"][3])
        pixels = cv2.imdecode(np.frombuffer(call(viewer.url, f"/api/{tile['route']}").body, np.uint8), -1)
        left, _, right, top = tile["box"]
        pixel = pixels[int((top - y) / (right - left) * 256), int((x - left) / (right - left) * 256)]
        return len(pixel) == 3 or pixel[3] > 0

    assert not seen(*chart["gaps"][0]["xy"])
    assert all(seen(x, y) for x, y, _ in chart["track"][0]["points"][::20])


def test_after_an_hour_a_page_is_sent_only_the_end_of_the_track(dive_folder):
    index = np.arange(18_000)
    hour = Track(index, index * 200_000_000, np.column_stack([index * 0.05, np.sin(index)]), np.zeros_like(index))
    chart, describer = open_dive(dive_folder).survey.chart(), charts.ChartDescriber()
    wanted = charts.ChartRequest("mosaic", (0, 0, 0, 0), 0.01, ())
    first = describer.describe(replace(chart, track=hour.until(hour.t_ns[-4])), wanted)["track"]
    had = [piece["version"] for piece in first]
    second = describer.describe(replace(chart, track=hour), replace(wanted, track=had))["track"]
    assert sum(len(piece["points"]) for piece in first) >= 17_997
    assert ["points" in piece for piece in second] == [False] * (len(second) - 1) + [True]


def test_a_page_that_never_reads_holds_up_nobody(live):
    fly(live, square_frames()[:5])
    address = urlsplit(live.url)
    with socket.socket() as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect((address.hostname, address.port))
        stalled.sendall(b"GET /static/map.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000)
        assert fly(live, square_frames()[5:15])["tiles"]


def test_a_slow_redraw_holds_up_neither_tracking_nor_the_instruments(live, monkeypatch):
    fly(live, square_frames()[:5])
    drawing, drawn, chart = threading.Event(), threading.Event(), live.session.survey.chart
    monkeypatch.setattr(live.session.survey, "chart", lambda: (drawing.set(), drawn.wait(), chart())[-1])
    try:
        eventually(lambda: call(live.url, "/api/now") and drawing.is_set())
        estimate = live.session.step(square_frames()[5])
        assert call(live.url, "/api/now").json["frame"] == estimate.index
    finally:
        drawn.set()


def test_the_instruments_read_true(viewer):
    now = call(viewer.url, "/api/now?at=10").json
    shown = {label: float(words.split()[0]) for label, words in readings(now).items()}
    range_m = np.median(SQUARE.ground_points(SQUARE.world_from_camera[10])[:, 2])
    step_m = np.linalg.norm(np.subtract(*SQUARE.world_from_camera[9:11, :3, 3]))
    assert shown["Range"] == pytest.approx(range_m, abs=0.01)
    assert shown["Speed"] == pytest.approx(step_m * SQUARE.rate_hz, abs=0.01)
    assert shown["Resolution"] == pytest.approx(1000 * range_m / SQUARE.rig.cameras[0].fx, rel=0.02)
    assert shown["Depth"] == pytest.approx(SQUARE.depth_m[10], abs=0.06)
    assert now["rig"]["ellipse"]["major_m"] == pytest.approx(2.448 * np.sqrt(11e-6), rel=0.01)
    assert all(camera["quality"]["lightness"] > 10 for camera in now["cameras"])


def test_the_timeline_shows_the_dive_as_it_was(viewer):
    dark = int(np.searchsorted(SQUARE.t_s, SQUARE.dark_s[0][0]))
    timeline = call(viewer.url, "/api/timeline").json
    assert timeline["t_s"] == pytest.approx(SQUARE.t_s, abs=1e-3)
    assert [(span["state"], span["first"]) for span in timeline["spans"]][-2] == ("paused", dark)
    assert call(viewer.url, f"/api/now?at={dark}").json["tracking"]["detail"] == "too dark"
    logs = [[entry["words"] for entry in call(viewer.url, f"/api/now?at={at}").json["log"]] for at in (3, 4)]
    assert logs == [[], [Announcing.NOTICE]]
    early, late = (call(viewer.url, f"{EVERYTHING}&at={at}").json for at in (30, 10**8))
    assert [(len(chart["gaps"]), len(chart["markers"])) for chart in (early, late)] == [(0, 1), (1, 2)]


def test_a_spot_shows_its_photographs_and_a_gap_none(viewer):
    found = call(viewer.url, "/api/photographs?x=0&y=0").json
    assert len(found) >= 3
    frame = found[0]["frame"]
    assert call(viewer.url, f"/api/pictures/{frame}/0").body == square_frames()[frame].pictures[0].content
    x, y = call(viewer.url, EVERYTHING).json["gaps"][0]["xy"]
    assert call(viewer.url, f"/api/photographs?x={x}&y={y}").json == []


def test_a_finished_dive_takes_no_orders_or_markers(viewer):
    assert call(viewer.url, "/api/rig", "POST", {"recording": True}).status == 409
    assert call(viewer.url, "/api/markers", "POST", {"name": "late"}).status == 409


def test_a_piece_that_was_never_joined_is_unsure(unscaled_folder):
    with Console(open_dive(unscaled_folder)) as console:
        now, chart = call(console.url, "/api/now").json, call(console.url, EVERYTHING).json
    assert (now["rig"]["sure"], now["tracking"]["level"]) == (False, "warn")
    assert [pen for _, _, pen in chart["track"][0]["points"][-20:]] == [2] * 20
    assert "not joined" in chart["verdict"]["grounds"]


def test_a_piece_has_its_own_chart_and_one_that_is_gone_gives_the_main_map(unscaled_folder):
    with Console(open_dive(unscaled_folder)) as console:
        main, piece, gone = (call(console.url, f"{EVERYTHING}&segment={n}").json for n in (0, 1, 2))
        assert call(console.url, f"/api/{piece['tiles'][0]['route']}?segment=1").status == 200
        assert call(console.url, "/api/photographs?x=0&y=0&segment=1").json[0]["frame"] >= 64
        assert call(console.url, "/api/chart?segment=-1").status == 400
    assert [each["segment"] for each in (main, piece, gone, *main["pieces"])] == [0, 1, 0, 0, 1]
    assert (piece["verdict"], piece["area"], piece["first_frame"]) == (main["verdict"], None, 64)


def test_a_dive_that_was_cut_short_says_so(live):
    fly(live, square_frames()[:10])
    with Console(open_dive(live.session.out)) as console:
        assert "cut short" in call(console.url, "/api/now").json["log"][0]["words"]
        assert call(console.url, EVERYTHING).json["tiles"]


def test_a_dive_of_no_frames_opens(live):
    live.session.finish()
    with Console(open_dive(live.session.out)) as console:
        assert call(console.url, "/api/now?at=3").json["frame"] is None
        assert call(console.url, f"{EVERYTHING}&at=3").json["verdict"]["answer"] == "unknown"
        assert call(console.url, "/api/timeline").json["t_s"] == []


BAD_REQUESTS = [
    ("POST", "/api/rig", {"rate_hz": 99}, 400, "0.2 to 15"),
    ("POST", "/api/rig", {"rate": 5}, 400, "did you mean rate_hz"),
    ("POST", "/api/rig", {"recording": "no"}, 400, "true or false"),
    ("POST", "/api/rig", b'{"gain": NaN}', 400, "finite"),
    ("POST", "/api/rig", b"\xff{", 400, "not JSON"),
    ("POST", "/api/rig", b"[" * 50_000, 400, "not JSON"),
    ("POST", "/api/markers", {"name": "a\nb"}, 400, "one line"),
    ("POST", "/api/markers", {"name": " "}, 400, "one line"),
    ("POST", "/api/markers", {"name": "\ud800"}, 400, "one line"),
    ("POST", "/api/markers", {"name": "x" * 201}, 400, "at most 200"),
    ("POST", "/api/markers", {"name": "x" * 200_000}, 413, "size"),
    ("POST", "/api/markers", {"name": "far", "xy": [1e15, 0]}, 400, "near the map"),
    ("PUT", "/api/area", {"corners": [[0, 0], [1, 1]]}, 400, "2 corners"),
    ("GET", "/api/chart?layer=sonar", None, 400, "mosaic or coverage"),
    ("GET", "/api/chart?pixel_m=0", None, 400, "pixel_m"),
    ("GET", "/api/chart?box=1,2", None, 400, "4 numbers"),
    ("GET", "/api/now?at=nan", None, 400, "at must"),
    ("GET", "/api/photographs?x=1", None, 400, "y must"),
    ("GET", "/api/pictures/999/0", None, 404, "missing"),
    ("GET", "/api/pictures/0/7", None, 404, "missing"),
    ("GET", "/api/tiles/mosaic/99/0/0", None, 404, "Not Found"),
]


def test_bad_requests_are_explained_and_change_nothing(live):
    before, orders = fly(live, square_frames()[:5]), live.rig.orders
    for method, route, body, status, words in BAD_REQUESTS:
        answer = call(live.url, route, method, body)
        assert (answer.status, words in answer.text) == (status, True), (route, answer.text)
    assert (call(live.url, EVERYTHING).json, live.rig.orders) == (before, orders)
