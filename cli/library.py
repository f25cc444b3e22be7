"""`mzlore library`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mzlore.cli.shell import Message, Name, Strict, group, lists_rows, open_store

app = group("Import, inspect and curate versioned spectral libraries.")
Reference = Annotated[str, typer.Argument(metavar="NAME", help="NAME, NAME@3 or NAME@tag.")]


@app.command("import")
def import_files(
    ctx: typer.Context,
    files: Annotated[list[Path], typer.Argument(help="Spectrum files or folders; gzip is fine.")],
    name: Name,
    message: Message = None,
    rt_unit: Annotated[str, typer.Option(help="The unit of times that name none: min, s or ms.")] = "min",
    strict: Strict = False,
    update: Annotated[
        bool, typer.Option("--update", help="The files are corrected copies of earlier ones.")
    ] = False,
) -> None:
    """Add spectra to a library as a new version.

    Example: mzlore library import standards.msp --name in-house -m "March batch"
    """
    libraries = open_store(ctx, writing=True).libraries
    print(libraries.import_files(files, name, message=message, rt_unit=rt_unit, strict=strict, update=update))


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
    """List a library's records."""
    return open_store(ctx).libraries.show(library, details=details)
