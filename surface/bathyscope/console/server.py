"""The console's web server, on a thread of its own."""

import asyncio
import os
import socket
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Self

from aiohttp import web

from bathyscope.console.controls import RigControls
from bathyscope.console.feeds import Feed, LiveFeed, StoredFeed
from bathyscope.console.guard import AccessGuard
from bathyscope.console.routes import Routes
from bathyscope.runtime.session import Session
from bathyscope.storage.dive import Dive
from bathyscope_common.errors import InputError


class Console:
    """Serves while its `with` block runs. Enter it before a session's first step, so that it hears every frame.

    Port 0 is any free one. Off loopback it always needs a token, and makes one if given none; `url` holds it.
    """

    url: str

    def __init__(
        self,
        session_or_dive: Session | Dive,
        controls: RigControls | None = None,
        host: str = "127.0.0.1",
        port: int = 0,
        token: str | None = None,
    ) -> None:
        self._shown, self._controls, self._host, self._port = session_or_dive, controls, host, port
        self._guard = AccessGuard(host, token)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            listener = stack.enter_context(_listen(self._host, self._port))
            self.url = self._guard.url(listener.getsockname()[1])
            feed: Feed = StoredFeed(self._shown) if isinstance(self._shown, Dive) else LiveFeed(self._shown)
            stack.callback(feed.close)
            routes = Routes(feed, self._controls)
            stack.callback(routes.close)
            stack.enter_context(_serving(routes.application(self._guard), listener))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def announce(self, browser: bool) -> None:
        """Print the address, and open it if asked."""
        print(f"Console: {self.url}", flush=True)
        if self._guard.token and "//localhost:" in self.url:
            print(f"From another machine, put this one's address or {socket.gethostname()} for localhost.", flush=True)
        if browser:  # on a thread, because some browsers do not return until they are closed
            threading.Thread(target=webbrowser.open, args=(self.url,), daemon=True).start()


@contextmanager
def _serving(application: web.Application, listener: socket.socket) -> Iterator[None]:
    loop, runner = asyncio.new_event_loop(), web.AppRunner(application, access_log=None, shutdown_timeout=1)
    thread = threading.Thread(target=loop.run_forever, name="console", daemon=True)

    async def start() -> None:
        await runner.setup()
        await web.SockSite(runner, listener).start()

    thread.start()
    try:
        asyncio.run_coroutine_threadsafe(start(), loop).result()
        yield
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number).lower() if number > 0 else "there is no such address"
        raise InputError(
            f"the console cannot listen on {host} port {port}: {cause}; choose another with --port or --host"
        ) from None
