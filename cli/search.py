"""`mzlore search`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from mzlore.cli import shell
from mzlore.cli.shell import Jobs, KeptError, Library, Plot, Threshold, lists_rows, open_store


class Mode(StrEnum):
    identity = "identity"
    open = "open"
    loss = "loss"
    hybrid = "hybrid"
    ei = "ei"


@lists_rows
def search(
    ctx: typer.Context,
    file: Annotated[Path, typer.Argument(help="The query spectra.")],
    library: Library,
    mode: Annotated[
        Mode, typer.Option(case_sensitive=False, help="Which records and peaks are compared.")
    ] = Mode.identity,
    score: Annotated[
        str | None, typer.Option(help="entropy, cosine, modified-cosine, nist, msdial, ...")
    ] = None,
    top: Annotated[int, typer.Option(min=1, help="Compounds to list for each query.")] = 5,
    tolerance: Annotated[
        str | None, typer.Option(help="For fragments, in Da or like 20ppm. Default: 0.02.")
    ] = None,
    precursor_tolerance: Annotated[
        str | None, typer.Option(help="In Da or like 10ppm. Default: 0.01.")
    ] = None,
    ri_window: Annotated[
        float | None, typer.Option(min=0, help="The largest difference in retention index.")
    ] = None,
    min_score: Annotated[float, typer.Option(help="Leave out lower scores.")] = 0.0,
    threshold: Threshold = None,
    max_error: KeptError = None,
    share: Annotated[
        float | None,
        typer.Option(help="The share of queries that the library holds. Default: estimated from the file."),
    ] = None,
    jobs: Jobs = None,
    plot: Plot = None,
) -> Any:
    """Find the best library compounds for each spectrum in a file.

    Example: mzlore search unknowns.mgf --library in-house --top 3
    """
    from mzlore.kb.formats.arguments import as_records

    store, windows = open_store(ctx), (shell.tolerance(tolerance), shell.tolerance(precursor_tolerance))
    store.libraries.version(library)  # a wrong name is reported before a long file is read
    queries = as_records(file)
    hits = store.libraries.search(
        queries,
        library,
        mode=mode,
        score=score,
        top=top,
        tolerance=windows[0],
        precursor_tolerance=windows[1],
        ri_window=ri_window,
        min_score=min_score,
        threshold=threshold,
        max_error=max_error,
        share=share,
        jobs=shell.cores(jobs),
    )
    if plot:
        from mzlore.web.pages.search import search_plot

        shell.save_page(search_plot(store, queries, library, hits), plot)
    return hits
