"""`mzlore store` and `mzlore sql`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mzlore.cli.shell import group, lists_rows, open_store, say

app = group("Make, check, back up and tidy the store.")
_CATALOG = typer.Option("--catalog", help="postgresql://USER@HOST/DATABASE, with no password.")


@app.command()
def init(ctx: typer.Context, catalog: Annotated[str | None, _CATALOG] = None) -> None:
    """Make an empty store. Only PostgreSQL needs this: the first write makes a SQLite store."""
    store = open_store(ctx, writing=True)
    store.maintenance.init(catalog)
    print(f"the store at {store.path} is ready")


@app.command()
def move(ctx: typer.Context, catalog: Annotated[str, _CATALOG]) -> None:
    """Take a SQLite store's catalogue to an empty PostgreSQL database."""
    open_store(ctx, writing=True).maintenance.move(catalog)
    print("the catalogue is on PostgreSQL; catalog.sqlite is no longer used")


@app.command()
def check(ctx: typer.Context) -> None:
    """Verify hashes, references and roll-ups. Exits with 1 if anything is wrong."""
    problems = open_store(ctx, writing=True).maintenance.check()
    for problem in problems:
        say(f"error: {problem}")
    if problems:
        raise typer.Exit(1)
    print("the store is sound")


@app.command()
def upgrade(ctx: typer.Context) -> None:
    """Bring the store to this program's format, after copying its catalogue."""
    print(f"the store has format {open_store(ctx, writing=True).maintenance.upgrade()}")


@app.command()
def backup(
    ctx: typer.Context, folder: Annotated[Path, typer.Argument(help="A new or empty folder.")]
) -> None:
    """Copy the store as it is now, while others go on working."""
    count = open_store(ctx, writing=True).maintenance.backup(folder)
    print(f"copied the catalogue and {count:,} data files to {folder}")


@app.command()
def restore(ctx: typer.Context, folder: Annotated[Path, typer.Argument(help="A backup.")]) -> None:
    """Make the store or its lost catalogue from a backup. Otherwise, only replace damaged or missing data files."""
    store = open_store(ctx, writing=True)
    existed = store.maintenance.has_catalog()
    count = store.maintenance.restore(folder)
    print(
        f"restored {count:,} data files"
        + ("; the store's catalogue is unchanged" if existed else " and the catalogue")
    )


@app.command()
def gc(
    ctx: typer.Context,
    grace_hours: Annotated[float, typer.Option(min=1, help="Spare files touched within this time.")] = 24,
    abandon: Annotated[
        bool, typer.Option("--abandon", help="Also delete the files of a lost catalogue, for good.")
    ] = False,
) -> None:
    """Delete data files that nothing names. Safe while others write."""
    count, size = open_store(ctx, writing=True).maintenance.gc(grace_hours, abandon=abandon)
    print(f"deleted {count:,} files, {size / 1e6:.1f} MB")


@lists_rows
def sql(
    ctx: typer.Context, query: Annotated[str, typer.Argument(help="One SELECT, in DuckDB's dialect.")]
) -> Any:
    """Query studies, samples, features, observations, bins, records, runs, versions, methods and events.

    Example: mzlore sql "SELECT organ, count(*) FROM samples GROUP BY organ"
    """
    return open_store(ctx).sql(query)
