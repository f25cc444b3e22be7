"""The commands that take raw runs, and `mzlore method`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mzlore.cli.shell import (
    Jobs,
    KeptError,
    Libraries,
    Library,
    Partial,
    Threshold,
    cores,
    group,
    lists_rows,
    open_store,
    progress_bar,
    say,
)

if TYPE_CHECKING:
    from mzlore.pipeline import Processed

methods = group("Instrument set-ups and their parameters.")
Runs = Annotated[list[Path], typer.Argument(metavar="RUN...", help="Raw files, or folders of them.")]
Study = Annotated[str, typer.Option("--study", help="The study to make or add to.")]
Method = Annotated[str, typer.Option("--method", help="A preset, a TOML file, or a method in the store.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers share the runs and the store."),
]
Reader = Annotated[
    str, typer.Option(help="What reads mzML: mzlore, pymzml, or with auto the second if the first refuses.")
]
Samples = Annotated[
    Path | None, typer.Option("--samples", help="A sample sheet. Without one, subfolders are groups.")
]


def _report(done: "Processed") -> None:
    if done.reused:
        say(f"{done.reused} runs were already processed")
    for failure in done.failures:
        say(f"error: {failure}")


def process(
    ctx: typer.Context,
    runs: Runs,
    study: Study,
    method: Method,
    samples: Samples = None,
    library: Libraries = None,
    threshold: Threshold = None,
    max_error: KeptError = None,
    markers: Annotated[
        Path | None, typer.Option(help="GC: a run of index markers, or a table of them.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Let a file take the place of the study's run of that name.")
    ] = False,
    include_dropped: Annotated[
        bool, typer.Option("--include-dropped", help="Take in again the runs that `study drop` took out.")
    ] = False,
    reader: Reader = "auto",
) -> None:
    """Find, align, name and bin the features of raw runs. Run it again to resume or add runs.

    Example: mzlore process runs/ --study liver --method lc --samples samples.csv
    """
    from mzlore import pipeline

    store = open_store(ctx, writing=True)
    with progress_bar() as progress:
        done = pipeline.process(
            store,
            runs,
            study,
            method,
            samples=samples,
            libraries=library or (),
            threshold=threshold,
            max_error=max_error,
            markers=markers,
            jobs=cores(jobs),
            scheduler=scheduler,
            progress=progress,
            replace=replace,
            include_dropped=include_dropped,
            reader=reader,
        )
    _report(done)
    if done.result:
        print(
            f"{done.result}: {done.features:,} features in {done.samples:,} sample{'s' * (done.samples != 1)}"
        )
    if done.named is not None:
        say(f"the libraries named {done.named:,} of them; `mzlore study features {study}` lists all")
    if done.failures:
        raise typer.Exit(1)


@lists_rows
def target(
    ctx: typer.Context,
    runs: Runs,
    study: Study,
    method: Method,
    library: Library,
    samples: Samples = None,
    mci: Annotated[
        float | None, typer.Option("--mci", "--threshold", min=0, max=1, help="The least MCI. Default: 0.8.")
    ] = None,
    null: Annotated[
        list[Path] | None, typer.Option(help="A fully 13C-labelled or blank run; may be repeated.")
    ] = None,
    fpr: Annotated[
        float | None, typer.Option(help="Take the threshold for this false-positive rate from null runs.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    reader: Reader = "auto",
) -> Any:
    """Extract a library's compounds from SWATH or all-ion runs, as MetDIA does.

    Example: mzlore target swath/ --study serum --method lc --library in-house
    """
    from mzlore import pipeline

    store = open_store(ctx, writing=True)
    with progress_bar() as progress:
        done = pipeline.target(
            store,
            runs,
            study,
            method,
            library,
            samples=samples,
            null_runs=null or (),
            threshold=mci,
            false_positive_rate=fpr,
            jobs=cores(jobs),
            scheduler=scheduler,
            progress=progress,
            reader=reader,
        )
    _report(done.processed)
    say(f"{done.processed.result}: identified from an MCI of {done.threshold}")
    return Partial(done.rows) if done.processed.failures else done.rows


@lists_rows
def spectrum(
    run: Annotated[Path, typer.Argument(help="A raw file.")],
    scan: Annotated[str, typer.Argument(metavar="ID", help="The scan's whole native ID, or its number.")],
) -> Any:
    """List the points of one scan of a raw file.

    Example: mzlore spectrum liver-1.mzML 1204
    """
    import pyarrow as pa

    from mzlore import pipeline

    fetched = pipeline.read_scan(run, scan)
    facts = {
        "MS level": fetched.ms_level,
        "time (s)": fetched.rt_s,
        "precursor m/z": fetched.spectrum.precursor_mz,
        "energy": fetched.collision_energy,
    }
    stated = ", ".join(f"{name} {round(value, 4)}" for name, value in facts.items() if value is not None)
    say(f"{fetched.native_id}: {stated}")
    return pa.table({"mz": fetched.spectrum.mz, "intensity": fetched.spectrum.intensity})


@methods.command("list")
@lists_rows
def list_methods(ctx: typer.Context) -> Any:
    """List the presets and the store's methods."""
    return open_store(ctx, writing=True).methods.list()


@methods.command()
def show(
    ctx: typer.Context, method: Annotated[str, typer.Argument(help="A preset, TOML file or stored method.")]
) -> None:
    """Print a method's resolved parameters as JSON."""
    print(open_store(ctx, writing=True).methods.get(method).model_dump_json(indent=2))
