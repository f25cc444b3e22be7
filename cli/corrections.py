"""`mzlore study edit`, `drop` and `rename`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mzlore.cli.shell import open_store, printable, say

if TYPE_CHECKING:
    from mzlore.pipeline import Corrected

SHOWN_CHANGES = 40
Study = Annotated[str, typer.Argument(metavar="NAME", help="A study.")]


def _report(study: str, done: "Corrected") -> None:
    for change in done.changes[:SHOWN_CHANGES]:
        say(change)
    if len(done.changes) > SHOWN_CHANGES:
        say(f"and {len(done.changes) - SHOWN_CHANGES:,} more")
    print(printable(f"{done.result or study}: {len(done.changes):,} change{'s' * (len(done.changes) != 1)}"))


def edit(
    ctx: typer.Context,
    study: Study,
    samples: Annotated[Path, typer.Option(help="A sample sheet. An empty cell changes nothing.")],
) -> None:
    """Correct the facts of a study's samples, as a new result. No raw file is needed.

    Example: mzlore study edit liver --samples corrected.xlsx
    """
    from mzlore import pipeline

    _report(study, pipeline.edit_study(open_store(ctx), study, samples))


def drop(
    ctx: typer.Context, study: Study, samples: Annotated[list[str], typer.Argument(metavar="SAMPLE...")]
) -> None:
    """Take samples out of a study, as a new result. No raw file is needed.

    Example: mzlore study drop liver liver-7
    """
    from mzlore import pipeline

    _report(study, pipeline.drop_samples(open_store(ctx), study, samples))


def rename(
    ctx: typer.Context,
    study: Study,
    new_name: Annotated[str, typer.Argument(metavar="NEW")],
    sample: Annotated[str | None, typer.Option(help="Rename this sample, and not the study.")] = None,
) -> None:
    """Rename a study or one of its samples, as a new result.

    Example: mzlore study rename liver --sample QC_01 pool-1
    """
    from mzlore import pipeline

    if sample is None:
        _report(new_name, pipeline.rename_study(open_store(ctx), study, new_name))
    else:
        _report(study, pipeline.rename_sample(open_store(ctx), study, sample, new_name))
