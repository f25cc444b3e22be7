"""What every request passes first: the Host check or a token, and limits of size."""

import ipaddress
import secrets
from urllib.parse import parse_qsl, urlencode

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from mzlore.web.parts.access import READ_ONLY, Access, granted
from mzlore.web.parts.layout import Empty, Page, Section, render

MAX_BODY_BYTES, MAX_QUERY_BYTES = 1_000_000, 200_000
COOKIE = "mzlore_token"
_HEADERS = {
    # plotly.js sets styles inline, and draws heat maps and downloads as data and blob images.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data: blob:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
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


def is_own_origin(request: Request) -> bool:
    """Whether a browser says that one of this server's pages sent the request. A program says nothing, and passes."""
    host, origin = request.headers.get("host", "").lower(), request.headers.get("origin")
    own = origin is None or origin.lower() in (f"http://{host}", f"https://{host}")  # https behind a proxy
    return own and request.headers.get("sec-fetch-site", "none") in ("same-origin", "none")


def _is_token(token: str | None, offered: str | None) -> bool:
    return bool(token) and secrets.compare_digest((offered or "").encode(), (token or "").encode())


def _offered(request: Request) -> str | None:
    """A Bearer token goes before the cookie."""
    scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
    return bearer if scheme.lower() == "bearer" else request.cookies.get(COOKIE)


def refusal(request: Request, status: int, problem: str) -> Response:
    """JSON for the API, and a page for a person."""
    problem = problem.encode(errors="replace").decode()
    if request.scope["path"].startswith("/api/"):
        return JSONResponse({"detail": problem}, status)
    title = {404: "Not found", 503: "The store cannot be read"}.get(status, "That cannot be answered")
    return HTMLResponse(render(Page(title, [Section("", [Empty(problem)])])), status)


class Guard:
    """Without a token only loopback names are answered. With one, any name is, if the request shows it.

    `token` reads. `edit_token` reads and writes; where there is no token at all, `edit` alone allows writing.
    """

    def __init__(
        self, app: ASGIApp, token: str | None, edit: bool = False, edit_token: str | None = None
    ) -> None:
        self.app, self.token, self.edit, self.edit_token = app, token, edit, edit_token

    def _reads(self, offered: str | None) -> bool:
        return _is_token(self.token, offered) or _is_token(self.edit_token, offered)

    def _access(self, request: Request) -> Access:
        if not self.edit:
            return READ_ONLY
        if not (self.token or self.edit_token):
            return Access(None)
        if _is_token(self.edit_token, _offered(request)):
            return Access(None, remote=True)
        return Access("this token only reads; to make decisions, use the server's edit token", remote=True)

    def _check(self, request: Request) -> Response | None:
        if len(request.scope["query_string"]) > MAX_QUERY_BYTES:
            return refusal(request, 414, f"the query is over the limit of {MAX_QUERY_BYTES:,} bytes")
        if not (self.token or self.edit_token):
            if is_loopback(_without_port(request.headers.get("host", ""))):
                return None
            return refusal(request, 400, "the Host header must be localhost or a loopback address")
        if request.scope["path"] == "/" and self._reads(offered := request.query_params.get("token", "")):
            response = RedirectResponse("/", 303)
            response.set_cookie(COOKIE, offered, httponly=True, samesite="lax")
            return response
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if any(map(self._reads, (_offered(request), bearer, request.cookies.get(COOKIE)))):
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
        with granted(self._access(request)):
            await (answer or self.app)(scope, replay, send_guarded)
