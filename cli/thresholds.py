"""`mzlore threshold`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mzlore.cli import shell
from mzlore.cli.shell import Libraries, Library, Plot, group, lists_rows, open_store, say

if TYPE_CHECKING:
    from mzlore.kb.store.thresholds import Estimate

app = group("Choose a score threshold from your own data.")
Study = Annotated[str | None, typer.Option(help="Use this study's spectra.")]
Spectra = Annotated[Path | None, typer.Option("--spectra", help="Or the spectra in a file.")]
Score = Annotated[str, typer.Option(help="The score to set a threshold for.")]
Window = Annotated[str | None, typer.Option("--tolerance", help="For fragments, in Da or like 20ppm.")]
Name = Annotated[str | None, typer.Option(help="Store the threshold under this name.")]


def _draw(method: str, estimate: "Estimate", plot: Path | None) -> None:
    if plot:
        from mzlore.web.pages.libraries import threshold_plot

        shell.save_page(threshold_plot(method, estimate.rows, estimate.evidence), plot)


@app.command()
@lists_rows
def agreement(
    ctx: typer.Context,
    study: Study = None,
    library: Libraries = None,
    spectra: Spectra = None,
    table: Annotated[
        Path | None, typer.Option(help="Or ready pairs, with the columns score and agrees.")
    ] = None,
    score: Score = "hypergeometric",
    tolerance: Window = None,
    name: Name = None,
    plot: Plot = None,
    disagreement: Annotated[
        str, typer.Option(help="compound: any other compound. maven2: class, adduct and chains all differ.")
    ] = "compound",
) -> Any:
    """Find MAVEN2's retention balance point from two libraries. One may be lipid-rules.

    Example: mzlore threshold agreement --study serum --library a --library b --name balance
    """
    from mzlore.kb.thresholds.retention_balance import NOT_AN_FDR

    if table and not (study or library or spectra or name or disagreement != "compound"):
        estimate = open_store(ctx, writing=True).thresholds.agreement_table(table)
    elif not table and library and len(library) == 2 and bool(study) != bool(spectra):
        estimate = open_store(ctx).thresholds.agreement(
            library[0],
            library[1],
            study=study,
            spectra=spectra,
            score=score,
            tolerance=shell.tolerance(tolerance),
            name=name,
            disagreement=disagreement,
        )
    else:
        raise typer.BadParameter("give --study or --spectra with --library twice, or else --table alone")
    for row in estimate.rows.to_pylist():
        if row["note"]:
            say(f"{row['library']}: {row['note']}")
    say(NOT_AN_FDR)
    _draw("agreement", estimate, plot)
    return estimate.rows


@app.command()
@lists_rows
def decoy(
    ctx: typer.Context,
    library: Library,
    study: Study = None,
    spectra: Spectra = None,
    fdr: Annotated[
        list[float] | None,
        typer.Option(help="May be repeated; the first is stored. Default: 0.01, 0.05, 0.1."),
    ] = None,
    hits: Annotated[bool, typer.Option("--hits", help="List each hit with its q-value instead.")] = False,
    score: Score = "entropy",
    tolerance: Window = None,
    name: Name = None,
    plot: Plot = None,
) -> Any:
    """Estimate false discovery rates with decoy spectra."""
    from mzlore.kb.thresholds.decoys import NOT_FOR_ISOMERS

    estimate = open_store(ctx).thresholds.decoy(
        library,
        study=study,
        spectra=spectra,
        score=score,
        tolerance=shell.tolerance(tolerance),
        fdr=fdr or (0.01, 0.05, 0.1),
        name=name,
    )
    say(NOT_FOR_ISOMERS)
    _draw("decoy", estimate, plot)
    return estimate.evidence if hits else estimate.rows


@app.command()
@lists_rows
def standards(
    ctx: typer.Context,
    study: Annotated[str, typer.Option(help="Standards spiked into water.")],
    library: Library,
    spikes: Annotated[Path, typer.Option(help="Which compound is in which sample.")],
    background: Annotated[str | None, typer.Option(help="The same standards in a real matrix.")] = None,
    score: Score = "hypergeometric",
    precision: Annotated[
        float, typer.Option(min=0, max=1, help="What the stored threshold must reach.")
    ] = 0.95,
    tolerance: Window = None,
    name: Name = None,
    plot: Plot = None,
    detection_limit: Annotated[
        float | None, typer.Option(min=0, help="The height of an absent peak; MAVEN2's paper has 4096.")
    ] = None,
) -> Any:
    """Measure precision and recall of MAVEN2's six scores on spiked standards."""
    thresholds = open_store(ctx).thresholds
    estimate = thresholds.standards(
        study,
        library,
        spikes,
        background=background,
        tolerance=shell.tolerance(tolerance),
        name=name,
        score=score,
        precision=precision,
        detection_limit=detection_limit,
    )
    _draw("standards", estimate, plot)
    return estimate.rows


@app.command()
@lists_rows
def calibrate(
    ctx: typer.Context,
    library: Library,
    spectra: Annotated[
        Path | None, typer.Option("--spectra", help="Identified spectra. Default: the library's own records.")
    ] = None,
    tolerance: Annotated[
        str | None, typer.Option(help="As in your searches; 0.1 Da or more means unit resolution.")
    ] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Go back to the shipped model.")] = False,
) -> Any:
    """Refit the probability of a hit to your own library, and use that for it from now on.

    Example: mzlore threshold calibrate --library in-house
    """
    if reset and (spectra or tolerance):
        raise typer.BadParameter("--reset takes only --library")
    thresholds = open_store(ctx).thresholds
    return thresholds.calibrate(
        library, spectra=spectra, tolerance=shell.tolerance(tolerance), reset=reset
    ).rows


@app.command("list")
@lists_rows
def list_thresholds(ctx: typer.Context) -> Any:
    """List the stored thresholds and calibrations."""
    return open_store(ctx).thresholds.list()
