"""`mzlore library`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mzlore.cli.library_arguments import Bare, Reference, Settings, pairs
from mzlore.cli.library_files import export, import_files
from mzlore.cli.library_health import calibrate, check, fix, stats
from mzlore.cli.shell import Message, group, lists_rows, open_store, say

app = group("Import, inspect and curate versioned spectral libraries.")
app.command("import")(import_files)
for command in (export, check, fix, stats, calibrate):
    app.command()(command)


@app.command("list")
@lists_rows
def list_libraries(ctx: typer.Context) -> Any:
    """List the libraries."""
    return open_store(ctx).libraries.list()


@app.command()
@lists_rows
def show(
    ctx: typer.Context,
    library: Reference,
    details: Annotated[bool, typer.Option("--details", help="Show every field.")] = False,
) -> Any:
    """List a library's records. A file from --out names their version too, and serves as an edit sheet."""
    return open_store(ctx).libraries.show(library, details=details, with_version=bool(ctx.params["out"]))


@app.command()
@lists_rows
def log(ctx: typer.Context, library: Reference) -> Any:
    """List a library's versions: who, when and why."""
    return open_store(ctx).libraries.log(library)


@app.command()
@lists_rows
def diff(
    ctx: typer.Context,
    first: Reference,
    second: Annotated[
        str | None, typer.Argument(metavar="[NEWER]", help="Without it: what NAME changed.")
    ] = None,
    impact: Annotated[
        bool,
        typer.Option("--impact", help="List the names in studies and bins that it would change instead."),
    ] = False,
) -> Any:
    """Compare two versions or libraries, field by field.

    Example: mzlore library diff in-house@2024 in-house
    """
    libraries = open_store(ctx).libraries
    return libraries.impact(first, second) if impact else libraries.diff(first, second)


@app.command()
def tag(
    ctx: typer.Context, library: Reference, tag: Annotated[str, typer.Argument(help="For use as NAME@tag.")]
) -> None:
    """Give a version a name."""
    print(f"{open_store(ctx).libraries.tag(library, tag)} is tagged {tag}")


@app.command()
def revert(ctx: typer.Context, library: Reference, message: Message = None) -> None:
    """Make a new version with the content of an earlier one.

    Example: mzlore library revert in-house@3
    """
    print(open_store(ctx).libraries.revert(library, message=message))


@app.command()
def edit(
    ctx: typer.Context,
    name: Bare,
    record: Annotated[int | None, typer.Argument(metavar="[ID]", help="The record to change.")] = None,
    settings: Settings = None,
    sheet: Annotated[
        Path | None, typer.Option(help="A table with a column id, and one for each field.")
    ] = None,
    prefer: Annotated[
        str, typer.Option(help="Whose value wins a conflict: ours (the library's) or theirs (the sheet's).")
    ] = "ours",
    message: Message = None,
) -> None:
    """Change one record, or many from a spreadsheet.

    Example: mzlore library edit in-house 12 --set name=leucine --set rt_s=94.2
    """
    if sheet and record is None and not settings:
        print(open_store(ctx).libraries.edit(name, sheet, message=message, prefer=prefer))
    elif record is not None and settings and not sheet:
        print(open_store(ctx).libraries.edit(name, {record: pairs(settings)}, message=message))
    else:
        raise typer.BadParameter("give an ID with --set FIELD=VALUE, or --sheet FILE")


@app.command()
def retire(
    ctx: typer.Context,
    name: Bare,
    ids: Annotated[list[int], typer.Argument(metavar="ID...")],
    message: Message = None,
) -> None:
    """Leave records out from the next version on."""
    print(open_store(ctx).libraries.retire(name, ids, message=message))


@app.command()
@lists_rows
def merge(
    ctx: typer.Context,
    source: Reference,
    into: Annotated[str, typer.Option(help="The library that gets the records.")],
    prefer: Annotated[
        str, typer.Option(help="Whose value wins a conflict: ours (--into) or theirs.")
    ] = "ours",
    message: Message = None,
) -> Any:
    """Add one library's records to another, and list the conflicts."""
    merged = open_store(ctx).libraries.merge(source, into, prefer=prefer, message=message)
    say(f"{merged.change}; {len(merged.conflicts):,} conflicts")
    return merged.conflicts


@app.command()
def add(
    ctx: typer.Context,
    name: Bare,
    study: Annotated[str, typer.Option(help="The study that has the feature.")],
    feature: Annotated[int, typer.Option(help="The feature's number.")],
    settings: Settings = None,
    message: Message = None,
) -> None:
    """Add a confirmed feature of a study, with its provenance.

    Example: mzlore library add in-house --study liver --feature 41 --set name=taurine
    """
    print(open_store(ctx).libraries.add_feature(name, study, feature, pairs(settings), message=message))
