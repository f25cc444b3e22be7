"""What all commands share: the store, the options for output, and messages."""

import functools
import inspect
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mzlore.kb.cores import usable_cores
from mzlore.kb.errors import InputError, log

if TYPE_CHECKING:
    import pyarrow as pa

    from mzlore.kb.spectra import Tolerance
    from mzlore.kb.store import Store
    from mzlore.web.parts.layout import Page

TERMINAL_ROWS = 60
WIDEST_COLUMN = 250  # a pipe gets whole cells, and one huge cell should not pad every row
CELL_CHARS = 70


class Format(StrEnum):
    table = "table"
    csv = "csv"
    tsv = "tsv"
    json = "json"


Message = Annotated[str | None, typer.Option("--message", "-m", help="Why, for the log.")]
Name = Annotated[str, typer.Option("--name", help="The name to store it under.")]
Library = Annotated[str, typer.Option("--library", help="NAME, NAME@3 or NAME@tag.")]
Libraries = Annotated[
    list[str] | None, typer.Option("--library", help="NAME, NAME@3 or NAME@tag; may be repeated.")
]
Jobs = Annotated[
    int | None, typer.Option("--jobs", "-j", min=1, help="How many at once. Default: every core.")
]
Threshold = Annotated[str | None, typer.Option("--threshold", help="Apply a stored threshold, by name.")]
KeptError = Annotated[
    float | None,
    typer.Option(
        "--max-error", help="Keep the likeliest hits, with this expected share of errors, like 0.05."
    ),
]
Strict = Annotated[bool, typer.Option("--strict", help="Store nothing if any record is bad.")]
Plot = Annotated[Path | None, typer.Option("--plot", help="Also draw it, in a self-contained .html file.")]
Report = Annotated[Path, typer.Option("--out", help="The .html file to write.")]
_FORMAT = Annotated[Format, typer.Option("--format", case_sensitive=False, help="How to print the rows.")]
_OUT = Annotated[
    Path | None, typer.Option("--out", help="Write .csv, .tsv, .json, .xlsx or .parquet instead.")
]


def group(help: str) -> typer.Typer:
    return typer.Typer(help=help, no_args_is_help=True, rich_markup_mode=None)


def open_store(ctx: typer.Context, writing: bool = False) -> "Store":
    from mzlore.kb.store import Store

    store = ctx.with_resource(Store(ctx.find_root().obj))
    if not writing and not store.exists:
        log.warning(f"there is no store at {store.path} yet; name one with --store or MZLORE_STORE")
    return store


def tolerance(text: str | None) -> "Tolerance | None":
    from mzlore.kb.spectra import Tolerance

    try:
        return None if text is None else Tolerance.parse(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


def printable(text: str) -> str:
    """Users' text must not move the cursor or recolour the terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def say(text: object) -> None:
    """A remark for the person, which stays out of piped results."""
    print(printable(str(text)), file=sys.stderr)


def save_page(page: "Page", path: Path) -> None:
    from mzlore.web.parts.layout import write_page

    write_page(page, path)
    say(f"wrote {path}")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return (
            f"{value:.0f}"
            if abs(value) >= 1e4
            else f"{value:.2e}"
            if 0 < abs(value) < 1e-3
            else f"{value:.4f}".rstrip("0").rstrip(".")
        )
    text = "" if value is None else printable(str(value))
    return text if len(text) <= CELL_CHARS or not sys.stdout.isatty() else text[: CELL_CHARS - 3] + "..."


def _aligned(table: "pa.Table") -> list[str]:
    import pyarrow as pa

    from mzlore.kb.formats.table_writer import flat, rows_of

    rows = [[_cell(flat(value)) for value in row] for row in (table.column_names, *rows_of(table))]
    widths = [min(max(map(len, column)), WIDEST_COLUMN) for column in zip(*rows, strict=True)]
    numeric = [pa.types.is_integer(field.type) or pa.types.is_floating(field.type) for field in table.schema]
    return [
        "  ".join(
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        ).rstrip()
        for row in rows
    ]


def print_table(table: "pa.Table", main_columns: Sequence[str] = ()) -> None:
    """Aligned columns. A pipe gets everything; a terminal the first rows, and `main_columns` if all would wrap."""
    shown = table[:TERMINAL_ROWS] if sys.stdout.isatty() else table
    lines = _aligned(shown)
    if main_columns and sys.stdout.isatty() and max(map(len, lines)) > shutil.get_terminal_size().columns:
        shown = shown.select(
            [name for name in main_columns if not len(shown) or shown[name].null_count < len(shown)]
        )
        lines = _aligned(shown)
    print(*lines, sep="\n")
    if len(shown) and shown.num_columns < table.num_columns:
        say(f"{shown.num_columns} of {table.num_columns} columns; --format csv or --out FILE gives them all")
    if len(shown) < len(table):
        say(f"{len(shown)} of {len(table):,} rows; --format csv or --out FILE gives them all")
    elif not len(table):
        say("no rows")


@dataclass(frozen=True, slots=True)
class Partial:
    """Rows to print from a command of which a part failed."""

    table: "pa.Table"


@dataclass(frozen=True, slots=True)
class Wide:
    """Rows with more columns than a terminal may hold, and those to read first."""

    table: "pa.Table"
    main_columns: Sequence[str]


def lists_rows(command: Callable[..., "pa.Table"]) -> Callable[..., None]:
    """Give a command that returns a table the options `--format` and `--out`."""

    @functools.wraps(command)
    def run(*, style: Format, out: Path | None, **arguments: Any) -> None:
        from mzlore.kb.formats.table_writer import write_table, write_text

        answer = command(**arguments)
        table = answer.table if isinstance(answer, Partial | Wide) else answer
        if out:
            write_table(table, out)
            say(f"wrote {len(table):,} row{'s' * (len(table) != 1)} to {out}")
        elif style == Format.table:
            print_table(table, answer.main_columns if isinstance(answer, Wide) else ())
        else:
            write_text(table, sys.stdout, style)
        if isinstance(answer, Partial):
            raise typer.Exit(1)

    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        for name, default, annotation in (("style", Format.table, _FORMAT), ("out", None, _OUT))
    ]
    parameters = [*inspect.signature(command).parameters.values(), *added]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int, str], None]]:
    """A bar on a terminal, and a line for each step elsewhere."""
    if not sys.stderr.isatty():
        yield lambda done, total, what: say(f"[{done}/{total}] {what}")
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("")
        yield lambda done, total, what: bar.update(
            task, completed=done, total=total, description=printable(what)
        )


def cores(jobs: int | None) -> int:
    return jobs or usable_cores()
