"""The console's routes. Pages ask and are answered; nothing is ever queued for one."""

import asyncio
import json
import secrets
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from aiohttp import web
from aiohttp.typedefs import Handler

from bathyscope.console.charts import LEVELS, ChartDescriber, ChartRequest, describe_photographs
from bathyscope.console.controls import RigControls
from bathyscope.console.feeds import Feed
from bathyscope.console.guard import HEADERS, AccessGuard
from bathyscope.console.instruments import describe_now
from bathyscope.console.pictures import Pictures, encode
from bathyscope.console.requests import NewArea, NewMarker, RigChange, at, body, layer, numbers, segment
from bathyscope_common.errors import InputError

T = TypeVar("T")
API_VERSION = 1
_STATIC = Path(__file__).parent / "static"
# Not from `mimetypes`: Windows' registry may call a script plain text, and browsers then refuse the module.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@web.middleware
async def _explain(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except InputError as error:
        raise web.HTTPBadRequest(text=str(error).encode(errors="replace").decode()) from None


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


async def _file(request: web.Request) -> web.Response:
    path = _STATIC / request.match_info.get("name", "index.html")
    if not path.is_file():
        raise web.HTTPNotFound
    return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")


class Routes:
    def __init__(self, feed: Feed, controls: RigControls | None) -> None:
        self._feed, self._controls = feed, controls
        self._pictures, self._charts = Pictures(feed), ChartDescriber()
        self._dive = secrets.token_hex(4)  # tells a page that another program has taken this address
        # One thread each: however many tabs are open, they take turns, and the instruments never wait for the map.
        self._quick = ThreadPoolExecutor(1, "console-instruments")
        self._slow = ThreadPoolExecutor(1, "console-chart")
        self._photos = ThreadPoolExecutor(1, "console-pictures")

    def application(self, guard: AccessGuard) -> web.Application:
        app = web.Application(middlewares=[guard.check, _explain], client_max_size=100_000)
        app.on_response_prepare.append(_add_headers)
        whole, signed = r"\d{1,9}", r"-?\d{1,6}"
        app.add_routes(
            [
                web.get("/", _file),
                web.get(r"/static/{name:[a-z]{1,30}\.(?:css|js|svg)}", _file),
                web.get("/api/now", self._now),
                web.get("/api/chart", self._chart),
                web.get(f"/api/tiles/{{layer}}/{{level:{whole}}}/{{column:{signed}}}/{{row:{signed}}}", self._tile),
                web.get("/api/photographs", self._photographs),
                web.get(f"/api/pictures/{{frame:{whole}}}/{{camera:{whole}}}", self._picture),
                web.get("/api/timeline", self._timeline),
                web.post("/api/markers", self._add_marker),
                web.delete(f"/api/markers/{{id:{whole}}}", self._remove_marker),
                web.put("/api/area", self._set_area),
                web.delete("/api/area", self._remove_area),
                web.post("/api/rig", self._command),
            ]
        )
        return app

    def close(self) -> None:
        for thread in (self._quick, self._slow, self._photos):
            thread.shutdown(cancel_futures=True)

    async def _now(self, request: web.Request) -> web.Response:
        frame, reports = at(request), self._controls.status() if self._controls else ()
        about = {"version": API_VERSION, "dive": self._dive}
        return await _json(self._quick, lambda: about | describe_now(self._feed, self._pictures, reports, frame))

    async def _chart(self, request: web.Request) -> web.Response:
        (pixel_m,) = numbers(request, "pixel_m", default=[1.0], least=1e-9)
        box = numbers(request, "box", default=[0.0] * 4)
        kind, track = layer(request.query.get("layer", "mosaic")), request.query.get("track", "").split(".")
        frame, wanted = at(request), ChartRequest(kind, box, pixel_m, track, segment(request))
        return await _json(self._slow, lambda: self._qualified(self._charts.describe(self._feed.chart(frame), wanted)))

    async def _tile(self, request: web.Request) -> web.Response:
        level, column, row = (int(request.match_info[key]) for key in ("level", "column", "row"))
        if level >= LEVELS:
            raise web.HTTPNotFound
        frame, piece, kind = at(request), segment(request), layer(request.match_info["layer"])
        data, type_ = await _on(
            self._slow, lambda: encode(self._feed.chart(frame).piece(piece).tile(kind, level, column, row))
        )
        return web.Response(body=data, content_type=type_)

    async def _photographs(self, request: web.Request) -> web.Response:
        (x,), (y,) = numbers(request, "x"), numbers(request, "y")
        frame, piece, feed = at(request), segment(request), self._feed
        return await _json(
            self._slow, lambda: describe_photographs(feed.chart(frame).piece(piece), (x, y), feed.seconds)
        )

    async def _picture(self, request: web.Request) -> web.Response:
        frame, camera = int(request.match_info["frame"]), int(request.match_info["camera"])
        width = int(numbers(request, "width", least=1)[0]) if "width" in request.query else None
        jpeg = await _on(self._photos, lambda: self._pictures.jpeg(frame, camera, width))
        if jpeg is None:
            raise web.HTTPNotFound(text="That picture is missing or corrupt.")
        return web.Response(body=jpeg, content_type="image/jpeg")

    async def _timeline(self, request: web.Request) -> web.Response:
        return await _json(self._quick, self._feed.timeline)

    async def _add_marker(self, request: web.Request) -> web.Response:
        self._need_live()
        new = await body(request, NewMarker)
        marker = await self._edit(lambda: self._feed.survey.add_marker(new.name, new.xy, new.segment))
        return web.json_response({"id": marker.id}, status=201)

    async def _remove_marker(self, request: web.Request) -> web.Response:
        self._need_live()
        await self._edit(lambda: self._feed.survey.remove_marker(int(request.match_info["id"])))
        return web.Response(status=204)

    async def _set_area(self, request: web.Request) -> web.Response:
        new = await body(request, NewArea)
        await self._edit(lambda: self._feed.survey.set_area(new.corners, new.segment))
        return web.Response(status=204)

    async def _remove_area(self, request: web.Request) -> web.Response:
        await self._edit(lambda: self._feed.survey.set_area(None))
        return web.Response(status=204)

    async def _command(self, request: web.Request) -> web.Response:
        if self._controls is None:
            raise web.HTTPConflict(text="This console has no live rig to command.")
        self._controls.command(**asdict(await body(request, RigChange)))
        return web.Response(status=204)

    def _qualified(self, chart: dict[str, Any]) -> dict[str, Any]:
        return chart | {"verdict": self._feed.qualify(chart["verdict"])}

    def _need_live(self) -> None:
        if not self._feed.live:
            raise web.HTTPConflict(text="A finished dive's markers cannot be changed.")

    async def _edit(self, change: Callable[[], T]) -> T:
        result = await _on(self._slow, change)
        self._feed.edited()
        return result


async def _on(thread: ThreadPoolExecutor, work: Callable[[], T]) -> T:
    return await asyncio.get_running_loop().run_in_executor(thread, work)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else asdict(value)


async def _json(thread: ThreadPoolExecutor, describe: Callable[[], Any]) -> web.Response:
    text = await _on(thread, lambda: json.dumps(describe(), default=_plain, separators=(",", ":")))
    return web.json_response(text=text)
