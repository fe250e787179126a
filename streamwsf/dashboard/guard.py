"""Who may read the dashboard."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_COOKIE = "streamwsf_token"
_HEADERS = {
    "content-security-policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cache-control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Guard:
    """Keeps other sites' pages out. With no token only this machine's names are served, against DNS rebinding."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer = self._instead(Request(scope))
        await (self._app if answer is None else answer)(scope, receive, send_with_headers)

    def _instead(self, request: Request) -> Response | None:
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if origin is not None and origin.partition("://")[2] != host:
            return PlainTextResponse("Pages from other sites may not read this dashboard.", 403)
        if self._token is None:
            try:
                local = is_loopback(urlsplit(f"//{host}").hostname or "")
            except ValueError:
                local = False
            return None if local else PlainTextResponse("Open this dashboard as 127.0.0.1 or localhost.", 403)
        if self._is_token(request.query_params.get("token", "")) and request.scope["path"] == "/":
            response = RedirectResponse(".", 303)  # The token leaves the address bar.
            response.set_cookie(_COOKIE, self._token, max_age=365 * 86_400, httponly=True, samesite="lax")
            return response
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if (
            self._is_token(bearer)
            or self._is_token(request.cookies.get(_COOKIE, ""))
            or request.scope["path"] == "/healthz"
        ):
            return None
        return PlainTextResponse(
            "Open /?token=TOKEN, or send the token as a bearer.", 401, {"www-authenticate": "Bearer"}
        )

    def _is_token(self, offered: str) -> bool:
        return hmac.compare_digest(offered.encode(), str(self._token).encode())
