"""`mzlore library import` and `export`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from mzlore.cli.library_arguments import Reference, TimeUnit, pairs
from mzlore.cli.shell import Message, Name, Strict, open_store, say


@contextmanager
def _download_bar() -> Iterator[Callable[[int, int | None, str], None] | None]:
    """A bar on a terminal, from the first byte on."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn, TransferSpeedColumn

    columns = (
        BarColumn(),
        DownloadColumn(),
        TransferSpeedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    bar = Progress(*columns, console=Console(stderr=True), transient=True)
    task = bar.add_task("", total=None)

    def show(done: int, total: int | None, name: str) -> None:
        bar.update(task, completed=done, total=total, description=name)
        if done == total:
            bar.stop()
        else:
            bar.start()

    try:
        yield show
    finally:
        bar.stop()


def import_files(
    ctx: typer.Context,
    files: Annotated[
        list[str], typer.Argument(help="Spectrum files, folders, tables or http(s) addresses; gzip is fine.")
    ],
    name: Name,
    message: Message = None,
    rt_unit: TimeUnit = None,
    strict: Strict = False,
    update: Annotated[
        bool, typer.Option("--update", help="The files are corrected copies of earlier ones.")
    ] = False,
    mass: Annotated[str | None, typer.Option(help="What a table's masses are: neutral or ion.")] = None,
    polarity: Annotated[
        str | None, typer.Option(help="Take only a table's positive or negative ions.")
    ] = None,
    adduct: Annotated[
        list[str] | None, typer.Option(help="An ion to make of a table's neutral masses; may be repeated.")
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(help="COLUMN=TEXT: take only these rows of a table; may be repeated.")
    ] = None,
    max_mb: Annotated[float | None, typer.Option(min=0, help="The largest download. Default: 2000.")] = None,
    sha256: Annotated[str | None, typer.Option(help="The checksum that the download must have.")] = None,
) -> None:
    """Add spectra, or a table of compounds, to a library as a new version.

    Example: mzlore library import standards.msp --name in-house -m "March batch"
    """
    with _download_bar() as progress:
        change = open_store(ctx, writing=True).libraries.import_files(
            files,
            name,
            message=message,
            rt_unit=rt_unit,
            strict=strict,
            update=update,
            mass=mass,
            polarity=polarity,
            adducts=adduct or (),
            where=pairs(where, "--where"),
            max_mb=max_mb,
            sha256=sha256,
            progress=progress,
        )
    print(change)


def export(
    ctx: typer.Context,
    library: Reference,
    out: Annotated[
        Path, typer.Option(help="A .msp, .mgf, .json, .msl or .mzSpecLib.txt file, or a folder for MassBank.")
    ],
    style: Annotated[
        str | None,
        typer.Option(
            "--format", help="msp, mgf, json, nist, amdis, mzspeclib or massbank. Default: by --out."
        ),
    ] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", help="FIELD=VALUE for records that lack it; may be repeated.")
    ] = None,
) -> None:
    """Write a version, for mzlore or for other programs.

    Example: mzlore library export in-house --format massbank --out records --set "licence=CC BY"
    """
    count = open_store(ctx).libraries.export(library, out, format=style, defaults=pairs(settings))
    say(f"wrote {count:,} records to {out}")
