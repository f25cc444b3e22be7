"""The web application, and the server that runs it."""

import re
import socket
from importlib.metadata import version

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from mzlore.kb.errors import InputError, MzloreError, StaleError
from mzlore.kb.store import Store
from mzlore.web import api, routes, workbench_routes
from mzlore.web.guard import Guard, is_loopback, refusal

MAX_HEAD_BYTES = 4_000_000  # above what a browser sends, so that the guard can explain a refusal
_TOKEN = re.compile(r"[A-Za-z0-9._~-]{16,}")
_DESCRIPTION = (
    "A list gives total, offset, limit and rows; an error gives detail. Times are in seconds. "
    "A route that changes the store needs `serve --edit` and a JSON body."
)


def _refuse(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        problems = (
            f"{'.'.join(map(str, problem['loc'][1:])) or 'body'}: {problem['msg']}"
            for problem in error.errors()[:5]
        )
        return refusal(request, 422, "; ".join(problems))
    if isinstance(error, StaleError):
        return JSONResponse({"detail": str(error), "changes": error.changes}, 409)
    if isinstance(error, HTTPException):
        response = refusal(request, error.status_code, error.detail)
        response.headers.update(error.headers or {})
        return response
    return refusal(request, routes.status_of(error), str(error))


def _check_access(store: Store, token: str | None, edit: bool, edit_token: str | None) -> None:
    if any(given is not None and not _TOKEN.fullmatch(given) for given in (token, edit_token)):
        raise InputError("a token needs at least 16 characters, from letters, digits and . _ ~ -")
    if edit and token and not edit_token:
        raise InputError("--token only reads, so --edit needs --edit-token or MZLORE_EDIT_TOKEN as well")
    if token and token == edit_token:
        raise InputError("the edit token must differ from the token that only reads")
    if edit and store.storage.read_only:
        raise InputError(f"{store.path} is read-only; serve it without --edit")


def create_app(
    store: Store, token: str | None = None, *, edit: bool = False, edit_token: str | None = None
) -> FastAPI:
    """The pages and the API as an ASGI application. Without a token it answers only to loopback names.

    It writes only with `edit`. `token` only ever reads, and `edit_token` reads and writes.
    """
    _check_access(store, token, edit, edit_token)
    app = FastAPI(
        title="mzlore", version=version("mzlore"), description=_DESCRIPTION, docs_url=None, redoc_url=None
    )
    app.state.store = store
    app.include_router(api.router)
    app.include_router(workbench_routes.router)
    app.include_router(routes.router)
    for kind in (MzloreError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _refuse)
    app.add_middleware(Guard, token=token, edit=edit, edit_token=edit_token)
    return app


class Server:
    """Listens from the moment that it is made; `run` answers until `stop` or Ctrl-C. Port 0 takes a free one."""

    def __init__(
        self,
        store: Store,
        host: str = "127.0.0.1",
        port: int = 8000,
        token: str | None = None,
        *,
        edit: bool = False,
        edit_token: str | None = None,
    ) -> None:
        if not (token or edit_token or is_loopback(host)):
            needed = "--edit-token or MZLORE_EDIT_TOKEN" if edit else "--token or MZLORE_TOKEN"
            raise InputError(f"{host} can be reached from other machines, so it needs {needed}")
        config = uvicorn.Config(
            create_app(store, token, edit=edit, edit_token=edit_token),
            http="h11",
            ws="none",
            log_level="warning",
            h11_max_incomplete_event_size=MAX_HEAD_BYTES,
        )
        self._server = uvicorn.Server(config)
        try:
            self._socket = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except OSError as error:
            raise InputError(
                f"cannot listen on {host} port {port}: {error.strerror}; try another --port"
            ) from None
        # Accepted connections inherit this. Without it each reply waits 40 ms for an acknowledgement.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}"

    def run(self) -> None:
        with self._socket:
            self._server.run([self._socket])

    def stop(self) -> None:
        self._server.should_exit = True
