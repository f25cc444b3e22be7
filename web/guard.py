"""What every request passes first: the Host check or the token, and limits of size."""

import ipaddress
import secrets
from urllib.parse import parse_qsl, urlencode

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mzlore.web.parts.layout import Empty, Page, Section, render

MAX_BODY_BYTES, MAX_QUERY_BYTES = 1_000_000, 200_000
COOKIE = "mzlore_token"
_HEADERS = {
    # plotly.js sets styles inline, and draws heat maps and downloads as data and blob images.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data: blob:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


def is_loopback(host: str) -> bool:
    """By its spelling alone: a name that merely resolves to this machine may be a stranger's."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _without_port(header: str) -> str:
    host, colon, port = header.rpartition(":")
    return (host if colon and port.isdecimal() else header).removeprefix("[").removesuffix("]")


def refusal(request: Request, status: int, problem: str) -> Response:
    """JSON for the API, and a page for a person."""
    if request.scope["path"].startswith("/api/"):
        return JSONResponse({"detail": problem}, status)
    title = {404: "Not found", 503: "The store cannot be read"}.get(status, "That cannot be answered")
    return HTMLResponse(render(Page(title, [Section("", [Empty(problem)])])), status)


class Guard:
    """Without a token only loopback names are answered. With one, any name is, if the request shows it."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self.app, self.token = app, token

    def _is_token(self, offered: str | None) -> bool:
        return bool(self.token) and secrets.compare_digest(
            (offered or "").encode(), (self.token or "").encode()
        )

    def _check(self, request: Request) -> Response | None:
        if len(request.scope["query_string"]) > MAX_QUERY_BYTES:
            return refusal(request, 414, f"the query is over the limit of {MAX_QUERY_BYTES:,} bytes")
        if not self.token:
            if is_loopback(_without_port(request.headers.get("host", ""))):
                return None
            return refusal(request, 400, "the Host header must be localhost or a loopback address")
        if request.scope["path"] == "/" and self._is_token(request.query_params.get("token")):
            response = RedirectResponse("/", 303)
            response.set_cookie(COOKIE, self.token, httponly=True, samesite="lax")
            return response
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if self._is_token(bearer) or self._is_token(request.cookies.get(COOKIE)):
            return None
        denied = refusal(
            request, 401, "this server needs its token: open /?token=TOKEN, or send it as a Bearer token"
        )
        denied.headers["WWW-Authenticate"] = "Bearer"
        return denied

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        request, body, more = Request(scope), bytearray(), True
        answer = self._check(request)
        while more and answer is None:  # counted as it arrives, because a chunked body declares no length
            message = await receive()
            body += message.get("body", b"")
            more = message.get("more_body", False)
            if len(body) > MAX_BODY_BYTES:
                answer = refusal(request, 413, f"the body is over the limit of {MAX_BODY_BYTES:,} bytes")
        pending: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return pending.pop() if pending else await receive()

        if answer is None:  # a form sends its blank fields, which mean "not given"
            scope["query_string"] = urlencode(
                parse_qsl(scope["query_string"].decode(errors="replace"))
            ).encode()
        await (answer or self.app)(scope, replay, send_guarded)
