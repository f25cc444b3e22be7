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
        typer.Option(envvar="MZLORE_TOKEN", help="What readers must show; 16 characters or more."),
    ] = None,
    edit: Annotated[bool, typer.Option("--edit", help="Let visitors name, merge, split and undo.")] = False,
    edit_token: Annotated[
        str | None,
        typer.Option(envvar="MZLORE_EDIT_TOKEN", help="With --edit: what curators must show to write."),
    ] = None,
) -> None:
    """Serve pages and a JSON API over the store. They are read-only, unless you give --edit.

    Example: mzlore serve --port 8000
    """
    from mzlore.web.app import Server

    store = open_store(ctx)
    edit_token = edit_token if edit else None
    server = Server(store, host, port, token, edit=edit, edit_token=edit_token)
    print(f"{server.url}/", flush=True)
    entering = "open /?token=TOKEN once in each browser; " * bool(token or edit_token)
    say(f"serving {store.path}{' for editing, with queues at /review' * edit}; {entering}Ctrl-C stops")
    with suppress(KeyboardInterrupt):
        server.run()
