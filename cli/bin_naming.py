"""`mzlore bin`: the commands for names and the claims behind them."""

from typing import Annotated, Any

import typer

from mzlore.cli.bins import BinId, Method
from mzlore.cli.shell import Message, lists_rows, open_store, say

app = typer.Typer()
ClaimId = Annotated[int, typer.Argument(metavar="CLAIM", help="A claim's number, from `bin claims`.")]


@app.command()
def name(
    ctx: typer.Context,
    bin_id: BinId,
    name: Annotated[str | None, typer.Argument(help='The name; "" removes it.')] = None,
    confidence: Annotated[
        int, typer.Option(min=1, max=4, help="1 standard, 2 library, 3 class or candidate, 4 formula.")
    ] = 2,
    smiles: Annotated[str | None, typer.Option(help="Its structure.")] = None,
    inchikey: Annotated[str | None, typer.Option(help="Its InChIKey, if no structure is given.")] = None,
    library: Annotated[str | None, typer.Option(help="Take the name from this library's best hit.")] = None,
    record: Annotated[int | None, typer.Option(help="Or from this record of it.")] = None,
    message: Message = None,
) -> None:
    """Name a bin by hand or from a library.

    Example: mzlore bin name 412 N-methylalanine --confidence 1 --smiles "CNC(C)C(=O)O"
    """
    given = open_store(ctx).bins.name(
        bin_id,
        name,
        confidence=confidence,
        smiles=smiles,
        inchikey=inchikey,
        library=library,
        record=record,
        reason=message or "",
    )
    say(f"bin {bin_id} is {given or 'unknown'}")
    source = ctx.get_parameter_source("confidence")
    if given and not library and source and source.name == "DEFAULT":
        say(
            "it is stored at confidence 2, which stands for a library spectrum; give --confidence 3 for a candidate"
        )


@app.command()
@lists_rows
def claims(
    ctx: typer.Context,
    bin_id: BinId,
    withdrawn: Annotated[bool, typer.Option("--withdrawn", help="List withdrawn claims too.")] = False,
) -> Any:
    """List what has been said of a bin's identity, and by whom."""
    return open_store(ctx).bins.claims(bin_id, withdrawn=withdrawn)


@app.command()
@lists_rows
def conflicts(ctx: typer.Context, method: Method = None) -> Any:
    """List the bins whose good claims disagree."""
    return open_store(ctx).bins.conflicts(method=method)


def _say_name(ctx: typer.Context, bin_id: int) -> None:
    say(f"bin {bin_id} is {open_store(ctx).bins.get(bin_id)['name'] or 'unknown'}")


@app.command()
def accept(
    ctx: typer.Context,
    claim: ClaimId,
    confidence: Annotated[int | None, typer.Option(min=1, max=4, help="Default: the claim's own.")] = None,
    message: Message = None,
) -> None:
    """Name a bin after one of its claims, and reject those that conflict with it."""
    _say_name(ctx, open_store(ctx).bins.accept(claim, confidence=confidence, reason=message or ""))


@app.command()
def reject(ctx: typer.Context, claim: ClaimId, message: Message = None) -> None:
    """Say that a bin is not the compound of a claim."""
    _say_name(ctx, open_store(ctx).bins.reject(claim, reason=message or ""))


@app.command()
def withdraw(ctx: typer.Context, claim: ClaimId, message: Message = None) -> None:
    """Take back one claim, such as your own name or rejection."""
    _say_name(ctx, open_store(ctx).bins.withdraw(claim, reason=message or ""))
