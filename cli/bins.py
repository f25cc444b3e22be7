"""`mzlore bin` and `mzlore vocabulary`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mzlore.cli.shell import Message, Plot, Wide, group, lists_rows, open_store, printable, save_page, say

if TYPE_CHECKING:
    from mzlore.kb.relatives.dossier import Dossier

app = group("Compounds that recur across studies, named or not.")
vocabulary = group("The names and hierarchy of species and organs.")
BinId = Annotated[int, typer.Argument(metavar="ID", help="A bin's number.")]
Method = Annotated[str | None, typer.Option(help="Only this method's bins.")]
Top = Annotated[int, typer.Option(min=1, help="How many to list.")]
MAIN_RANK_COLUMNS = ("bin", "name", "method", "mz", "rt_s", "ri", "ion", "rank_low", "rank_high", "reason")


class Size(StrEnum):
    intensity = "intensity"
    frequency = "frequency"


SizedBy = Annotated[Size, typer.Option("--size", help="What sizes the sunburst's sectors.")]


@app.command("list")
@lists_rows
def list_bins(ctx: typer.Context, method: Method = None) -> Any:
    """List the bins."""
    return open_store(ctx).bins.list(method=method)


@app.command()
@lists_rows
def show(
    ctx: typer.Context,
    bin_id: BinId,
    by: Annotated[
        list[str] | None,
        typer.Option(help="study or any sample column; may be repeated. Default: species,organ."),
    ] = None,
    plot: Plot = None,
    size: SizedBy = Size.intensity,
) -> Any:
    """Show where a bin has been detected, how often and how strongly.

    Example: mzlore bin show 412 --by study --by group
    """
    from mzlore.kb.bins.occurrence import CAUTION

    store = open_store(ctx)
    summary = store.bins.get(bin_id)
    table = store.bins.occurrence(
        summary["bin"], [name for text in by or ["species,organ"] for name in text.split(",")]
    )
    place = ", ".join(
        f"{label} {summary[key]:.{digits}f}"
        for label, key, digits in (("m/z", "mz", 4), ("rt_s", "rt_s", 1), ("ri", "ri", 0))
        if summary[key]
    )
    name = f"{summary['name'] or 'unknown'}{' (artefact)' * summary['artefact']}"
    say(f"Bin {summary['bin']}: {name}; {summary['method']}; {place}")
    say(CAUTION)
    if plot:
        from mzlore.web.pages.bins import bin_plot

        save_page(bin_plot(store, summary["bin"], table, size), plot)
    return table


@app.command()
def report(
    ctx: typer.Context,
    bin_id: BinId,
    out: Annotated[
        Path | None, typer.Option("--out", help="The .html file to write, with the evidence.")
    ] = None,
    size: SizedBy = Size.intensity,
) -> None:
    """Say what is known of a bin and what to do next, or write it all as one self-contained page.

    Example: mzlore bin report 412 --out bin-412.html
    """
    if out is None:
        _print_dossier(open_store(ctx).bins.dossier(bin_id))
        say("--out FILE.html writes the evidence too")
        return
    from mzlore.web.pages.bins import bin_page

    save_page(bin_page(open_store(ctx), bin_id, size), out)


def _print_dossier(dossier: "Dossier") -> None:
    lines: list[tuple[str, str]] = [(finding.topic, finding.text) for finding in dossier.answer]
    lines += [("Next", step) for step in dossier.next_steps]
    width = max(len(topic) for topic, _ in lines)
    for topic, text in lines:
        print(f"{topic:{width}}  {printable(text)}")


@app.command()
@lists_rows
def rank(
    ctx: typer.Context,
    found_in: Annotated[
        list[str] | None, typer.Option("--in", help="Detected in this species, organ or class.")
    ] = None,
    never_in: Annotated[
        list[str] | None, typer.Option("--never-in", "--not-in", help="Never detected in it.")
    ] = None,
    only_in: Annotated[list[str] | None, typer.Option(help="Never detected outside it.")] = None,
    method: Method = None,
    min_studies: Annotated[int, typer.Option(min=1, help="Seen in at least this many studies.")] = 1,
    named: Annotated[bool, typer.Option("--named", help="Rank named bins too.")] = False,
    top: Annotated[int | None, typer.Option(min=1, help="How many to list. Default: all.")] = None,
    ions: Annotated[bool, typer.Option("--ions", help="A row for each bin, not for each compound.")] = False,
) -> Any:
    """Rank unknown compounds by how much they are worth chasing.

    Example: mzlore bin rank --in plants --never-in animals --top 20
    """
    ranking = open_store(ctx).bins.rank(
        found_in=found_in or (),
        never_in=never_in or (),
        only_in=only_in or (),
        method=method,
        min_studies=min_studies,
        include_named=named,
        top=top,
        ions=ions,
    )
    return Wide(ranking, MAIN_RANK_COLUMNS)


@app.command()
@lists_rows
def search(
    ctx: typer.Context,
    file: Annotated[Path | None, typer.Argument(help="The query spectra.")] = None,
    peaks: Annotated[str | None, typer.Option(help='One spectrum instead, like "73:999 147:420".')] = None,
    ri: Annotated[
        float | None,
        typer.Option("--ri", "--kovats", "--fiehn", min=0, help="Its index; the size tells the scale."),
    ] = None,
    precursor: Annotated[float | None, typer.Option(min=0, help="Its precursor m/z, for LC bins.")] = None,
    ri_window: Annotated[float | None, typer.Option(min=0, help="In the query's own index units.")] = None,
    method: Method = None,
    top: Top = 5,
) -> Any:
    """Find the bins that match your own spectra.

    Example: mzlore bin search --peaks "130:999 147:310 204:25" --kovats 1160
    """
    from mzlore.kb.formats.peak_text import parse_peaks

    if (file and peaks) or not (file or peaks or precursor):
        raise typer.BadParameter("give a FILE, or --peaks, or --precursor")
    return open_store(ctx).bins.search(
        file or [parse_peaks(peaks or "")],
        ri=ri,
        precursor_mz=precursor,
        ri_window=ri_window,
        method=method,
        top=top,
    )


@app.command()
@lists_rows
def similar(ctx: typer.Context, bin_id: BinId, top: Top = 5) -> Any:
    """List named bins with like spectra, and the mass shift from each."""
    return open_store(ctx).bins.similar(bin_id, top=top)


@app.command()
@lists_rows
def history(ctx: typer.Context, bin_id: BinId) -> Any:
    """List what has happened to a bin."""
    return open_store(ctx).bins.history(bin_id)


@app.command()
@lists_rows
def audit(
    ctx: typer.Context,
    bin_id: BinId,
    true: Annotated[
        list[str], typer.Option(help="The compound meets all of these, like 169/315=1..10 or 169>30%.")
    ],
    false: Annotated[list[str], typer.Option(help="A look-alike meets any of these, like 352/315>0.3.")],
) -> Any:
    """Measure a bin's FDR, sensitivity and specificity by ion ratios."""
    return open_store(ctx).bins.audit(bin_id, true_if=true, false_if=false)


@app.command()
def artefact(
    ctx: typer.Context,
    bin_id: BinId,
    undo: Annotated[
        bool, typer.Option("--undo", help="Remove the mark, and any background flag for good.")
    ] = False,
    message: Message = None,
) -> None:
    """Mark a bin as an artefact, which leaves it out of rankings and exports."""
    open_store(ctx).bins.mark_artefact(bin_id, not undo, reason=message or "")
    say(f"bin {bin_id} is {'no' if undo else 'an'} artefact")


@app.command()
def export(
    ctx: typer.Context,
    out: Annotated[Path | None, typer.Option(help="A .msp, .mgf or .json file.")] = None,
    library: Annotated[
        str | None, typer.Option("--library", "--name", help="Or a library in the store.")
    ] = None,
    method: Method = None,
    named: Annotated[bool, typer.Option("--named", help="Only named bins.")] = False,
) -> None:
    """Export the bins' consensus spectra as a library."""
    if not (out or library):
        raise typer.BadParameter("give --out FILE or --library NAME")
    if out:
        say(f"wrote {open_store(ctx).bins.export(out, method=method, named_only=named):,} spectra to {out}")
    if library:
        print(open_store(ctx).bins.to_library(library, method=method, named_only=named))


@vocabulary.command("list")
@lists_rows
def list_terms(ctx: typer.Context) -> Any:
    """List the terms. Write them with --out, edit them, and import the file."""
    return open_store(ctx, writing=True).vocabulary.list()


@vocabulary.command("import")
def import_terms(
    ctx: typer.Context,
    file: Annotated[Path, typer.Argument(help="Columns: kind, term, parent, synonyms.")],
    message: Message = None,
) -> None:
    """Add or replace terms. They apply at once to every study."""
    print(open_store(ctx, writing=True).vocabulary.import_file(file, message=message))
