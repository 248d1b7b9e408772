"""The console's web server, on a thread of its own."""

import asyncio
import os
import socket
import threading
import webbrowser
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from bathyscope.console.controls import RigControls
from bathyscope.console.feeds import Feed, LiveFeed, StoredFeed
from bathyscope.console.guard import AccessGuard
from bathyscope.console.routes import Routes
from bathyscope.failures import CONSOLE, FailureLog
from bathyscope.runtime.session import Session
from bathyscope.storage.dive import Dive
from bathyscope_common.errors import InputError
from bathyscope_common.workers import Workers

_RETRY_S = 5.0  # between attempts to start a console that failed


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
            stack.enter_context(_serving(routes.application(self._guard), listener, feed.failures))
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
def kept_up(console: Console, failures: FailureLog, browser: bool) -> Iterator[Callable[[], None]]:
    """A console that a dive does not depend on: one that fails to start is tried again. Gives a call to announce it.

    An address that cannot be listened on is the user's mistake, and is raised at once, before the dive has begun.
    """
    stack, retries, is_up = ExitStack(), Workers(), threading.Event()

    def start() -> None:
        stack.enter_context(console)
        is_up.set()

    @failures.guard(CONSOLE)
    def announce() -> None:
        if is_up.is_set():
            console.announce(browser)

    @failures.guard(CONSOLE)
    def retry() -> None:
        if not is_up.is_set():
            start()
            announce()

    try:
        start()
    except InputError:
        raise
    except Exception as error:
        failures.report(CONSOLE, error)
        retries.repeat("console-start", retry, _RETRY_S)
    try:
        yield announce
    finally:
        with failures.guard(CONSOLE):
            retries.stop()
            stack.close()


def _reporting_to(failures: FailureLog) -> Middleware:
    """A page asks several times a second, and the server by itself would print a traceback each time."""

    @web.middleware
    async def report(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            return await handler(request)
        except (web.HTTPException, InputError, ConnectionError):  # answers, and a page that has gone away
            raise
        except Exception as error:
            failures.report(CONSOLE, error)
            raise web.HTTPInternalServerError(text="That failed; the log says why.") from None

    return report


@contextmanager
def _serving(application: web.Application, listener: socket.socket, failures: FailureLog) -> Iterator[None]:
    application.middlewares.append(_reporting_to(failures))
    loop, runner = asyncio.new_event_loop(), web.AppRunner(application, access_log=None, shutdown_timeout=1)
    thread = threading.Thread(target=loop.run_forever, name="console", daemon=True)

    async def start() -> None:
        await runner.setup()
        await web.SockSite(runner, listener).start()

    def on_loop_error(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if not isinstance(error := context.get("exception"), ConnectionError):
            failures.report(CONSOLE, error if isinstance(error, Exception) else RuntimeError(context["message"]))

    loop.set_exception_handler(on_loop_error)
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
