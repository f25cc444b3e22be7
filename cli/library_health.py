"""`mzlore library check`, `fix`, `stats` and `calibrate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mzlore.cli.library_arguments import Bare, Reference, TimeUnit
from mzlore.cli.shell import Message, lists_rows, open_store, say


@lists_rows
def check(ctx: typer.Context, library: Reference) -> Any:
    """List what is wrong in a library, with proposed repairs."""
    return open_store(ctx).libraries.check(library)


def fix(
    ctx: typer.Context,
    name: Bare,
    only: Annotated[list[str] | None, typer.Option(help="Repair only this problem; may be repeated.")] = None,
    message: Message = None,
) -> None:
    """Make the repairs that `check` proposes, as a new version."""
    print(open_store(ctx).libraries.fix(name, only=only or (), message=message))


@lists_rows
def stats(ctx: typer.Context, library: Reference) -> Any:
    """Count a library's records and compounds by polarity, adduct and collision energy."""
    return open_store(ctx).libraries.stats(library)


@lists_rows
def calibrate(
    ctx: typer.Context,
    name: Bare,
    standards: Annotated[
        Path | None, typer.Option(help="A table of names, with times or indices on the new column.")
    ] = None,
    study: Annotated[str | None, typer.Option(help="Use this study's confident hits instead.")] = None,
    indices: Annotated[bool, typer.Option("--indices", help="Move the indices, not the times.")] = False,
    rt_unit: TimeUnit = None,
    chromatography: Annotated[
        str | None, typer.Option(help="Which of the library's several to move.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the residuals, and store nothing.")
    ] = False,
    message: Message = None,
) -> Any:
    """Move a library's retention to a new column, as a new version, and list the residuals.

    Example: mzlore library calibrate in-house --standards new-column.csv
    """
    calibration = open_store(ctx).libraries.calibrate(
        name,
        standards=standards,
        study=study,
        indices=indices,
        rt_unit=rt_unit,
        chromatography=chromatography,
        dry_run=dry_run,
        message=message,
    )
    say(calibration)
    return calibration.residuals
