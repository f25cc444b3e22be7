"""`mzlore bin`."""

from typing import Annotated, Any

import typer

from mzlore.cli.shell import group, lists_rows, open_store

app = group("Compounds that recur across studies, named or not.")
BinId = Annotated[int, typer.Argument(metavar="ID", help="A bin's number.")]


@app.command("list")
@lists_rows
def list_bins(ctx: typer.Context) -> Any:
    """List the bins."""
    return open_store(ctx).bins.list()


@app.command()
@lists_rows
def show(ctx: typer.Context, bin_id: BinId) -> Any:
    """Show where a bin has been detected, by species and organ."""
    return open_store(ctx).bins.occurrence(bin_id)
