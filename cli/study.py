"""`mzlore study`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mzlore.cli.shell import (
    KeptError,
    Plot,
    Report,
    Threshold,
    group,
    lists_rows,
    open_store,
    printable,
    save_page,
    say,
)

app = group("Look at, annotate, import and export studies.")
Study = Annotated[str, typer.Argument(metavar="NAME", help="A study, or NAME@2 for an earlier result.")]
Normalise = Annotated[
    str, typer.Option("--normalise", "--normalize", help="none, standards, fames, known or qc.")
]
Standards = Annotated[
    list[str] | None, typer.Option("--standard", help="An internal standard's feature number or name.")
]
BlankFold = Annotated[
    float | None, typer.Option(min=0, help="Drop features not this many times above the blanks; 5 is usual.")
]
Impute = Annotated[
    str | None,
    typer.Option(
        help="Fill absent peaks: half-minimum, fifth-minimum, minimum, zero, mean, median, knn or none."
    ),
]


@app.command("list")
@lists_rows
def list_studies(ctx: typer.Context) -> Any:
    """List the studies."""
    return open_store(ctx).studies.list()


@app.command()
@lists_rows
def features(
    ctx: typer.Context,
    study: Study,
    value: Annotated[
        str, typer.Option(help="What fills the sample columns: height, area, rt_s, snr or state.")
    ] = "height",
    annotation: Annotated[int | None, typer.Option(help="An earlier annotation's number.")] = None,
    details: Annotated[bool, typer.Option("--details", help="Add the parts of each score.")] = False,
    normalise: Normalise = "none",
    standard: Standards = None,
    blank_fold: BlankFold = None,
    impute: Impute = None,
) -> Any:
    """List a study's aligned features, with a column for each sample."""
    from mzlore.kb.studies import Quantification

    quantify = Quantification(normalise, standard or (), blank_fold, impute)
    return open_store(ctx).studies.features(
        study, value=value, annotation=annotation, details=details, quantify=quantify
    )


@app.command()
@lists_rows
def samples(ctx: typer.Context, study: Study) -> Any:
    """List a study's samples and their facts."""
    return open_store(ctx).studies.samples(study)


@app.command()
@lists_rows
def runs(ctx: typer.Context, study: Study) -> Any:
    """List a study's runs: done, empty or failed, and why."""
    return open_store(ctx).studies.runs(study)


@app.command()
def spectra(
    ctx: typer.Context,
    study: Study,
    out: Annotated[Path, typer.Option(help="A .msp, .mgf or .json file.")],
    raw: Annotated[bool, typer.Option("--raw", help="As they were before deconvolution.")] = False,
) -> None:
    """Write the features' spectra, each with its FEATURE_ID."""
    say(f"wrote {open_store(ctx).studies.write_spectra(study, out, raw=raw):,} spectra to {out}")


@app.command()
@lists_rows
def annotate(
    ctx: typer.Context,
    study: Study,
    library: Annotated[list[str], typer.Option(help="NAME, NAME@3 or NAME@tag; may be repeated.")],
    method: Annotated[str | None, typer.Option(help="A method with other identification parameters.")] = None,
    threshold: Threshold = None,
    max_error: KeptError = None,
) -> Any:
    """Name a stored study with other library versions, and list the names that changed.

    Example: mzlore study annotate liver --library in-house@2025
    """
    return open_store(ctx).studies.annotate(
        study, library, method=method, threshold=threshold, max_error=max_error
    )


@app.command()
@lists_rows
def annotations(ctx: typer.Context, study: Study) -> Any:
    """List a study's annotations, and the library versions behind each."""
    return open_store(ctx).studies.annotations(study)


@app.command()
@lists_rows
def stats(
    ctx: typer.Context,
    study: Study,
    by: Annotated[str, typer.Option(help="The sample column that makes the groups.")] = "group",
    group: Annotated[
        list[str] | None, typer.Option(help="Compare only these; the first is the reference.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Test the logarithms of the heights.")] = False,
    normalise: Normalise = "none",
    standard: Standards = None,
    blank_fold: BlankFold = None,
    impute: Impute = "half-minimum",
    value: Annotated[str, typer.Option(help="What to compare: height or area.")] = "height",
    plot: Plot = None,
) -> Any:
    """Compare groups: fold change, Welch's test or ANOVA, and adjusted p-values.

    Example: mzlore study stats liver --group control --group treated --normalise qc
    """
    from mzlore.kb.studies import Quantification

    quantify = Quantification(normalise, standard or (), blank_fold, impute)
    store = open_store(ctx)
    table = store.studies.stats(study, by=by, groups=group or (), log=log, quantify=quantify, value=value)
    if plot:
        from mzlore.web.pages.studies import stats_plot

        save_page(stats_plot(store, study, table, by, quantify), plot)
    return table


@app.command()
def report(
    ctx: typer.Context,
    study: Study,
    out: Report,
    by: Annotated[str, typer.Option(help="The sample column that makes the groups.")] = "group",
) -> None:
    """Write a study's health, figures, features and runs as one self-contained page.

    Example: mzlore study report liver --out liver.html
    """
    from mzlore.web.pages.studies import study_report

    store = open_store(ctx)
    examined = store.studies.health(study)
    save_page(study_report(store, study, by, examined), out)
    for check in examined.problems:
        say(f"{check.topic}: {check.text}")


@app.command()
@lists_rows
def health(
    ctx: typer.Context,
    study: Study,
    runs: Annotated[bool, typer.Option("--runs", help="List each run's measures instead.")] = False,
) -> Any:
    """Say whether a study went well: drift, QCs, batches, background and runs that stand out.

    Example: mzlore study health liver
    """
    examined = open_store(ctx).studies.health(study)
    return examined.runs if runs else examined.table().drop_columns("samples")


@app.command()
@lists_rows
def markers(ctx: typer.Context, study: Study) -> Any:
    """List each GC run's retention index markers."""
    return open_store(ctx).studies.markers(study)


@app.command()
@lists_rows
def targets(ctx: typer.Context, study: Study) -> Any:
    """List the stored results of `target`."""
    return open_store(ctx).studies.targets(study)


@app.command()
@lists_rows
def agreement(ctx: typer.Context, study: Study) -> Any:
    """Compare targeted with untargeted names, feature by feature."""
    return open_store(ctx).studies.agreement(study)


def _columns_by_role(choices: list[str]) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for role, equals, header in (choice.partition("=") for choice in choices):
        if not equals:
            raise typer.BadParameter(f'write --column "{role}" as ROLE=HEADER, such as mz=Mass')
        columns.setdefault(role, []).append(header)
    return columns


@app.command("import")
def import_study(
    ctx: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="A feature table with its companion files, or peak lists."),
    ],
    study: Annotated[str | None, typer.Option(help="The study's name. Only --dry-run needs none.")] = None,
    method: Annotated[
        str | None, typer.Option(help="Default: binbase, gc or lc, as the format suggests.")
    ] = None,
    samples: Annotated[Path | None, typer.Option(help="A sample sheet that adds or overrules facts.")] = None,
    ignore_ids: Annotated[
        bool, typer.Option("--ignore-ids", help="Bin by spectrum and index, not by BinBase ID.")
    ] = False,
    polarity: Annotated[
        str | None, typer.Option(help="positive or negative, for rows that do not say.")
    ] = None,
    rt_unit: Annotated[str | None, typer.Option(help="min or s: the unit of the table's times.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=HEADER", help="Say what a column holds, as in mz=Mass; may be repeated."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how the files are understood, and store nothing.")
    ] = False,
) -> None:
    """Import a plain feature table, another program's or a repository's, or GC peak lists.

    Example: mzlore study import features.csv --study liver --polarity positive
    """
    from mzlore import pipeline

    columns = _columns_by_role(column or [])
    if dry_run:
        reading = pipeline.preview_import(
            open_store(ctx, writing=True),
            files,
            method,
            samples=samples,
            polarity=polarity,
            rt_unit=rt_unit,
            columns=columns,
        )
        print("\n".join(map(printable, str(reading).split("\n"))))
        return
    if study is None:
        raise typer.BadParameter("give the study a name, or ask for --dry-run", param_hint="--study")
    imported = pipeline.import_study(
        open_store(ctx, writing=True),
        files,
        study,
        method,
        samples=samples,
        ignore_ids=ignore_ids,
        polarity=polarity,
        rt_unit=rt_unit,
        columns=columns,
    )
    print(imported, *(f"  {printable(note)}" for note in imported.notes), sep="\n")


@app.command()
def remove(ctx: typer.Context, study: Annotated[str, typer.Argument(metavar="NAME")]) -> None:
    """Remove a study with all its results. Bins keep their IDs."""
    open_store(ctx).studies.remove(study)
    say(f"removed {study}")


@app.command()
@lists_rows
def cluster(
    ctx: typer.Context,
    studies: Annotated[
        list[str], typer.Argument(metavar="NAME...", help="Several studies are compared by their bins.")
    ],
    by: Annotated[str, typer.Option(help="sample, or a sample column such as species.")] = "sample",
    plot: Plot = None,
) -> Any:
    """Cluster by presence and absence, with correlation distance and average linkage."""
    tree = open_store(ctx).studies.cluster(studies, by=by)
    say(tree.newick())
    if plot:
        from mzlore.web.pages.studies import cluster_plot

        save_page(cluster_plot(studies, tree), plot)
    return tree.merges()
