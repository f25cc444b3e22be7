"""`mzlore study export`."""

from pathlib import Path
from typing import Annotated

import typer

from mzlore.cli.shell import open_store, say
from mzlore.cli.study import BlankFold, Impute, Normalise, Standards, Study


def export(
    ctx: typer.Context,
    study: Study,
    out: Annotated[Path, typer.Option(help="The file to write; for gnps, a folder.")],
    to: Annotated[
        str | None,
        typer.Option(
            "--to",
            "--format",
            help="mztab, gnps, sirius, metaboanalyst, binbase or parquet. .mztab and .parquet imply theirs.",
        ),
    ] = None,
    value: Annotated[str | None, typer.Option(help="height or area. Default: height; area for gnps.")] = None,
    by: Annotated[
        str, typer.Option(help="The sample column that gives MetaboAnalyst its classes.")
    ] = "group",
    annotation: Annotated[int | None, typer.Option(help="An earlier annotation's number.")] = None,
    normalise: Normalise = "none",
    standard: Standards = None,
    blank_fold: BlankFold = None,
    impute: Impute = None,
) -> None:
    """Write a study as mzTab-M, for GNPS, SIRIUS or MetaboAnalyst, as a BinBase sheet, or as Parquet.

    Example: mzlore study export liver --to gnps --out liver-gnps
    """
    from mzlore.kb.studies import Quantification

    quantify = Quantification(normalise, standard or (), blank_fold, impute)
    studies = open_store(ctx).studies
    say(studies.export(study, out, to=to, value=value, by=by, annotation=annotation, quantify=quantify))
