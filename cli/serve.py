"""`mzlore serve`."""

from contextlib import suppress
from typing import Annotated

import typer

from mzlore.cli.shell import open_store, say


def serve(
    ctx: typer.Context,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    host: Annotated[str, typer.Option(help="Any address but loopback needs a token.")] = "127.0.0.1",
    token: Annotated[
        str | None,
        typer.Option(envvar="MZLORE_TOKEN", help="What visitors must show; 16 characters or more."),
    ] = None,
) -> None:
    """Serve read-only pages and a JSON API over the store.

    Example: mzlore serve --port 8000
    """
    from mzlore.web.app import Server

    store = open_store(ctx)
    server = Server(store, host, port, token)
    print(f"{server.url}/", flush=True)
    say(f"serving {store.path}; {'open /?token=TOKEN once in each browser; ' * bool(token)}Ctrl-C stops")
    with suppress(KeyboardInterrupt):
        server.run()
