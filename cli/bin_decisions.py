"""`mzlore bin`: notes, the log of decisions, and undo."""

from typing import Annotated, Any

import typer

from mzlore.cli.bins import BinId
from mzlore.cli.shell import Message, lists_rows, open_store, say

app = typer.Typer()


@app.command()
def note(ctx: typer.Context, bin_id: BinId, text: Annotated[str, typer.Argument(help="The note.")]) -> None:
    """Add a note to a bin's history.

    Example: mzlore bin note 412 "standard ordered"
    """
    open_store(ctx).bins.note(bin_id, text)
    say(f"noted for bin {bin_id}")


@app.command()
@lists_rows
def decisions(
    ctx: typer.Context,
    bin_id: Annotated[int | None, typer.Argument(metavar="[ID]", help="Default: every bin.")] = None,
) -> Any:
    """List what curators have decided, newest first, with who, when and why."""
    return open_store(ctx).bins.decisions(bin_id)


@app.command()
def undo(
    ctx: typer.Context,
    bin_id: BinId,
    decision: Annotated[
        int | None, typer.Option(help="Its number in `bin history`. Default: the bin's last.")
    ] = None,
    message: Message = None,
) -> None:
    """Take back a decision: a name, an accept, a reject, a mark, a merge, a split or a note.

    Example: mzlore bin undo 412 -m "wrong bin"
    """
    bins = open_store(ctx).bins
    with bins.curating():
        bins.undo(bin_id, decision=decision, reason=message or "")
        words = bins.decisions(last=1)["detail"][0].as_py()
    say(words)
