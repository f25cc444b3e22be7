"""`mzlore library`: edits that collect, and become one version."""

from typing import Annotated, Any

import typer

from mzlore.cli.library_arguments import Bare, Settings, pairs
from mzlore.cli.shell import Message, lists_rows, open_store, say

app = typer.Typer()


@app.command()
def stage(
    ctx: typer.Context,
    name: Bare,
    record: Annotated[
        int | None, typer.Argument(metavar="[ID]", help="A record to change or retire.")
    ] = None,
    settings: Settings = None,
    retire: Annotated[bool, typer.Option("--retire", help="Leave the record out.")] = False,
    draft: Annotated[int | None, typer.Option(help="Or a draft of `library build` to accept.")] = None,
    peak: Annotated[list[int] | None, typer.Option(help="The draft's peak; may be repeated.")] = None,
    discard: Annotated[bool, typer.Option("--discard", help="No peak of the draft is the compound.")] = False,
    message: Message = None,
) -> None:
    """Keep an edit for the next `library commit`.

    Example: mzlore library stage in-house 12 --set name=leucine
    """
    staging, reason = open_store(ctx).staging, message or ""
    if record is not None and bool(settings) != retire and not (draft or peak or discard):
        if settings:
            number = staging.edit(name, record, pairs(settings), reason=reason)
        else:
            number = staging.retire(name, record, reason=reason)
    elif draft is not None and not (record or settings or retire or (peak and discard)):
        if discard:
            number = staging.discard(name, draft, reason=reason)
        else:
            number = staging.accept(name, draft, peak or (), reason=reason)
    else:
        raise typer.BadParameter("give an ID with --set or --retire, or --draft with --peak or --discard")
    say(f"staged as edit {number}; `library commit {name}` makes the version")


@app.command()
@lists_rows
def staged(
    ctx: typer.Context,
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Default: every library.")] = None,
) -> Any:
    """List the edits that wait for `library commit`."""
    return open_store(ctx).staging.list(name)


@app.command()
def unstage(
    ctx: typer.Context, name: Bare, edit: Annotated[int, typer.Argument(help="From `library staged`.")]
) -> None:
    """Drop one staged edit."""
    open_store(ctx).staging.drop(name, edit)
    say(f"dropped edit {edit}")


@app.command()
def commit(
    ctx: typer.Context,
    name: Bare,
    message: Annotated[str, typer.Option("--message", "-m", help="What this version changes.")],
) -> None:
    """Make one version of a library's staged edits."""
    print(open_store(ctx).staging.commit(name, message))
