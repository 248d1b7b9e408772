"""Host, Origin and the token. Every request here goes to loopback."""

import socket
from urllib.parse import urlsplit

import pytest

from bathyscope.console.guard import AccessGuard
from bathyscope.console.server import Console
from bathyscope.storage.dive import open_dive
from bathyscope_common.errors import InputError
from tests.console.support import call


def test_by_default_it_is_on_loopback_and_needs_no_token(live):
    assert urlsplit(live.url).hostname == "127.0.0.1"
    page = call(live.url, "/")
    assert page.status == 200
    assert "default-src 'self'" in page.headers["Content-Security-Policy"]


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9", 200),
        ("[::1]:9", 200),
        ("boat.example", 403),
        ("localhost.example:9", 403),
        ("[", 403),
        ("", 403),
    ],
)
def test_it_answers_only_to_loopback_names(viewer, host, status):
    assert call(viewer.url, "/api/now", Host=host).status == status


@pytest.mark.parametrize("origin", ["http://boat.example", "http://127.0.0.1:9", "null"])
def test_another_page_cannot_stop_the_recording(live, origin):
    assert call(live.url, "/api/rig", "POST", {"recording": False}, Origin=origin).status == 403
    assert live.rig.orders.recording


def test_its_own_page_can_but_not_as_a_form(live):
    stop = (live.url, "/api/rig", "POST", {"recording": False})
    assert call(*stop, Content_Type="text/plain").status == 415
    assert live.rig.orders.recording
    assert call(*stop, Origin=live.url.rstrip("/")).status == 204
    assert not live.rig.orders.recording


def test_a_token_guards_every_route(dive_folder):
    with Console(open_dive(dive_folder), token="kelp") as console:
        for route in ("/", "/static/main.js", "/api/now", "/api/pictures/0/0", "/?token=wrong", "/?token=k%C3%A9lp"):
            assert call(console.url, route).status == 403
        assert console.url.endswith("/?token=kelp")
        welcome = call(console.url, "/?token=kelp")
        cookie = welcome.headers["Set-Cookie"]
        assert (welcome.status, welcome.headers["Location"]) == (303, "/")
        assert "HttpOnly" in cookie
        assert call(console.url, "/api/now", Cookie=cookie.split(";")[0]).status == 200
        assert call(console.url, "/api/now", Authorization="Bearer kelp").status == 200
        assert call(console.url, "/api/now", Authorization="Bearer kelp", Host="boat.example").status == 403


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "laptop.example"])
def test_off_loopback_it_makes_a_token(host):
    guard = AccessGuard(host)  # which opens no socket
    assert len(guard.token) >= 20
    assert guard.token != AccessGuard(host).token
    assert guard.url(8000).endswith(f":8000/?token={guard.token}")
    assert guard.answers_to("192.0.2.7:8000")
    assert guard.answers_to(f"{socket.gethostname()}:8000")
    assert not guard.answers_to("boat.example:8000")


@pytest.mark.parametrize("route", ["/static/../server.py", "/static/%2e%2e%2fserver.py", "/static/none.js"])
def test_only_the_pages_own_files_are_served(viewer, route):
    assert call(viewer.url, route).status == 404


def test_a_busy_port_is_the_users_to_mend(viewer, dive_folder):
    port = urlsplit(viewer.url).port
    with pytest.raises(InputError, match=f"port {port}: .*in use.*--port"), Console(open_dive(dive_folder), port=port):
        pass
