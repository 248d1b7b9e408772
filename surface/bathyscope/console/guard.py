"""Who may use the console. It commands the rig, so another site's page in the same browser may not."""

import ipaddress
import secrets
import socket
from urllib.parse import quote, unquote, urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name.lower() == "localhost"


class AccessGuard:
    def __init__(self, host: str, token: str | None = None) -> None:
        self._host, self._networked = host, not _is_loopback(host)
        self.token = token or (secrets.token_urlsafe(16) if self._networked else None)

    def answers_to(self, host_header: str) -> bool:
        """Any other name could be one that its owner has pointed at this machine (DNS rebinding)."""
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
        except ValueError:
            return False
        if not self._networked:
            return _is_loopback(name)
        own = socket.gethostname().lower()
        return bool(_address(name)) or name in {"localhost", self._host.lower(), own, f"{own.split('.')[0]}.local"}

    def url(self, port: int) -> str:
        address = _address(self._host)
        name = "localhost" if not self._host or (address and address.is_unspecified) else self._host
        query = f"?token={quote(self.token, safe='')}" if self.token else ""
        return f"http://{f'[{name}]' if ':' in name else name}:{port}/{query}"

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if not self.answers_to(host):
            raise web.HTTPForbidden(text="The console does not answer to that name; use the address that it printed.")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise web.HTTPForbidden(text="The console answers only its own page.")
        if self.token:
            self._check_token(request, self.token)
        return await handler(request)

    def _check_token(self, request: web.Request, token: str) -> None:
        # Browsers share cookies between ports, and two consoles may run on one laptop.
        cookie = f"bathyscope-{request.headers['Host'].rpartition(':')[2]}"
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        given = request.query.get("token") or bearer or unquote(request.cookies.get(cookie, ""))
        if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            raise web.HTTPForbidden(text="The console needs its token; open the whole address that it printed.")
        if request.path == "/" and "token" in request.query:
            onward = web.HTTPSeeOther("/")  # which takes the token out of the address bar
            onward.set_cookie(cookie, quote(token, safe=""), httponly=True, samesite="Lax")
            raise onward
