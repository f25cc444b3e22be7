"""`mzlore bin`: the commands that decide which features belong together."""

import sys
from typing import Annotated, Any

import typer

from mzlore.cli.bins import BinId, Method
from mzlore.cli.shell import Message, lists_rows, open_store, say

app = typer.Typer()


@app.command()
@lists_rows
def members(ctx: typer.Context, bin_id: BinId) -> Any:
    """List a bin's feature in each study, and how sure each match is."""
    return open_store(ctx).bins.members(bin_id)


@app.command()
@lists_rows
def ions(ctx: typer.Context, bin_id: BinId) -> Any:
    """List the adducts, isotopes and fragments of a bin's compound, with the evidence."""
    return open_store(ctx).bins.ions(bin_id)


@app.command()
@lists_rows
def joining(ctx: typer.Context, study: Annotated[str, typer.Argument(help="The study.")]) -> Any:
    """Show how well a study joined the bins, and its mass and retention errors."""
    return open_store(ctx).bins.joining(study)


@app.command()
@lists_rows
def duplicates(
    ctx: typer.Context,
    method: Method = None,
    min_probability: Annotated[float, typer.Option(help="Leave out pairs below this.")] = 0.3,
) -> Any:
    """List pairs of bins that may be one ion."""
    return open_store(ctx).bins.duplicates(method=method, min_probability=min_probability)


@app.command()
@lists_rows
def links(
    ctx: typer.Context,
    method: Annotated[str, typer.Option(help="The method whose bins are in the column `bin`.")],
    to: Annotated[str, typer.Option(help="The other method; the same one links its polarities.")],
    min_probability: Annotated[float, typer.Option(help="Leave out pairs below this.")] = 0.3,
) -> Any:
    """Propose the same compound across methods and polarities. It merges nothing."""
    return open_store(ctx).bins.links(method, to, min_probability=min_probability)


@app.command()
def merge(
    ctx: typer.Context,
    bin_id: BinId,
    into: Annotated[int | None, typer.Argument(help="The bin that remains.")] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Make a merged bin its own again.")] = False,
    message: Message = None,
) -> None:
    """Merge a bin into another. Its ID keeps working as a redirect.

    Example: mzlore bin merge 7 6, and to take it back, mzlore bin merge 7 --undo
    """
    bins = open_store(ctx).bins
    if undo:
        say(f"bin {bin_id} is apart from bin {bins.undo_merge(bin_id, reason=message or '')} again")
        return
    if into is None:
        raise typer.BadParameter("give the bin to merge it into, or --undo")
    if sys.stdin.isatty() and sys.stderr.isatty() and (doubt := bins.unlikeness(bin_id, into)):
        typer.confirm(f"{doubt}. Merge them?", abort=True, err=True)
    kept = bins.merge(bin_id, into, reason=message or "")
    say(f"bin {bin_id} now leads to bin {kept}" if kept != bin_id else "those are one bin already")


def _feature(text: str) -> tuple[str, int]:
    study, _, number = text.rpartition(":")
    if not study or not number.isdecimal():
        raise typer.BadParameter(f'write a feature as STUDY:NUMBER, such as liver:412, not "{text}"')
    return study, int(number)


@app.command()
def split(
    ctx: typer.Context,
    bin_id: BinId,
    study: Annotated[
        list[str] | None, typer.Option(help="Move this study's feature; may be repeated.")
    ] = None,
    feature: Annotated[list[str] | None, typer.Option(help="Move one feature, as STUDY:NUMBER.")] = None,
    message: Message = None,
) -> None:
    """Move some of a bin's features to a new bin. With none given, cut it at its widest gap in retention.

    Example: mzlore bin split 412 --study urine-2024
    """
    features = [_feature(text) for text in feature or ()]
    new = open_store(ctx).bins.split(bin_id, studies=study or (), features=features, reason=message or "")
    print(f"bin {new} was split from bin {bin_id}")


@app.command()
def apart(
    ctx: typer.Context,
    bin_id: BinId,
    other: Annotated[int, typer.Argument(help="The other bin.")],
    message: Message = None,
) -> None:
    """Say that two bins are not one ion, so that they are never merged or listed as duplicates."""
    open_store(ctx).bins.keep_apart(bin_id, other, reason=message or "")
    say(f"bins {bin_id} and {other} are kept apart")


@app.command()
@lists_rows
def rebuild(ctx: typer.Context, method: Method = None) -> Any:
    """Bin every study again. Old IDs still resolve, and curators' merges and splits stay."""
    return open_store(ctx).bins.rebuild(method=method)
