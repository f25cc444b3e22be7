"""`mzlore library build`, and the commands for the drafts that it leaves."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

from mzlore.cli.runs import Method, Runs
from mzlore.cli.shell import (
    Jobs,
    Message,
    Name,
    Partial,
    cores,
    lists_rows,
    open_store,
    progress_bar,
    save_page,
    say,
)

app = typer.Typer(rich_markup_mode=None)
Bare = Annotated[str, typer.Argument(metavar="NAME", help="A library.")]
Draft = Annotated[str, typer.Argument(metavar="DRAFT", help="A draft's number, or its compound's name.")]


def _html(path: Path | None) -> Path | None:
    if path and path.suffix.lower() not in (".html", ".htm"):
        raise typer.BadParameter("end the name with .html")
    return path


Report = Annotated[
    Path | None,
    typer.Option(
        "--report", callback=_html, help="Draw each compound's peaks and spectrum in an .html file."
    ),
]


@app.command()
@lists_rows
def build(
    ctx: typer.Context,
    runs: Runs,
    compounds: Annotated[Path, typer.Option(help="A sheet with a name and a formula, SMILES or InChI.")],
    name: Name,
    method: Method,
    blank: Annotated[
        list[Path] | None, typer.Option(help="A run with no standards; may be repeated.")
    ] = None,
    markers: Annotated[
        Path | None, typer.Option(help="GC: a run of index markers, or a table of them.")
    ] = None,
    rt_unit: Annotated[str | None, typer.Option(help="The unit of times that name none: min or s.")] = None,
    report: Report = None,
    message: Message = None,
    jobs: Jobs = None,
) -> Any:
    """Make library records from runs of authentic standards, and list what became of each compound.

    Example: mzlore library build mixes/ --compounds plate.csv --name in-house --method lc
    """
    from mzlore import pipeline

    with progress_bar() as progress:
        built = pipeline.build_library(
            open_store(ctx, writing=True),
            runs,
            compounds,
            name,
            method,
            blanks=blank or (),
            markers=markers,
            rt_unit=rt_unit,
            message=message,
            jobs=cores(jobs),
            progress=progress,
        )
    for failure in built.failures:
        say(f"error: {failure}")
    counts = Counter(finding.status.value for finding in built.findings)
    say(
        "compounds: " + ", ".join(f"{counts[status]} {status}" for status in ("added", "review", "not found"))
    )
    say(built.change)
    if report:
        from mzlore.web.pages.standards import findings_page

        save_page(findings_page(f"Standards of {built.change.version}", built.findings), report)
    return Partial(built.table()) if built.failures else built.table()


@app.command()
@lists_rows
def drafts(
    ctx: typer.Context,
    name: Bare,
    closed: Annotated[bool, typer.Option("--closed", help="Also list the drafts that are settled.")] = False,
    report: Report = None,
) -> Any:
    """List the compounds that a build left for review, with a row for each candidate peak."""
    stored = open_store(ctx).drafts
    if report:
        from mzlore.web.pages.standards import findings_page

        save_page(findings_page(f"Drafts of {name}", stored.findings(name, closed=closed)), report)
    return stored.list(name, closed=closed)


@app.command()
def accept(
    ctx: typer.Context,
    name: Bare,
    draft: Draft,
    peak: Annotated[
        list[int] | None, typer.Option(help="The peak that is the compound; may be repeated.")
    ] = None,
    message: Message = None,
) -> None:
    """Make records of a draft's peak, as a new version.

    Example: mzlore library accept in-house leucine --peak 2
    """
    print(open_store(ctx, writing=True).drafts.accept(name, draft, peak or (), message=message))


@app.command()
def discard(ctx: typer.Context, name: Bare, draft: Draft) -> None:
    """Close a draft of which no peak is the compound."""
    open_store(ctx, writing=True).drafts.discard(name, draft)
    say(f"discarded the draft {draft}")
