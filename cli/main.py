"""The `mzlore` command. Commands import what they need when they run, so that help is instant."""

import gc
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from mzlore.cli import (
    bin_curation,
    bin_decisions,
    bin_naming,
    bin_relatives,
    bins,
    corrections,
    demo,
    export,
    library,
    library_staging,
    lipids,
    rules,
    runs,
    search,
    serve,
    standards,
    store,
    structures,
    study,
    thresholds,
)
from mzlore.cli.shell import say
from mzlore.cli.startup import collect_seldom, narrowed, spare_pandas
from mzlore.kb.errors import REMARK, MzloreError, log
from mzlore.kb.formats import paths

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"mzlore {version('mzlore')}")
        raise typer.Exit


@app.callback()
def root(
    ctx: typer.Context,
    folder: Annotated[
        Path | None,
        typer.Option("--store", help="The store's folder. Default: MZLORE_STORE, else ./mzlore-store."),
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A laboratory's memory for small-molecule mass spectrometry. Start with `mzlore demo`."""
    ctx.obj = folder


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"{'warning: ' * (record.levelno >= logging.WARNING)}{record.getMessage()}")


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    if not any(isinstance(handler, _Warnings) for handler in log.handlers):
        log.addHandler(_Warnings())
    try:
        narrowed(app, list(arguments))(list(arguments), prog_name="mzlore")
    except SystemExit as stop:
        return int(stop.code or 0)
    except MzloreError as error:
        say(f"error: {error}")
    except OSError as error:
        say(f"error: {error.filename or 'input or output'}: {error.strerror or error}")
    except MemoryError:
        say("error: out of memory; the change under way was not stored")
    return 1


for command in (
    demo.demo_command(run),
    runs.process,
    runs.target,
    runs.spectrum,
    search.search,
    rules.scan,
    structures.elucidate,
    serve.serve,
    store.sql,
):
    app.command()(command)
study.app.command()(export.export)
study.app.command()(corrections.edit)
study.app.command()(corrections.drop)
study.app.command()(corrections.rename)
bins.app.add_typer(bin_curation.app)
bins.app.add_typer(bin_naming.app)
bins.app.add_typer(bin_decisions.app)
bins.app.add_typer(bin_relatives.app)
library.app.add_typer(standards.app)
library.app.add_typer(library_staging.app)
for name, commands in {
    "library": library.app,
    "study": study.app,
    "bin": bins.app,
    "rules": rules.app,
    "threshold": thresholds.app,
    "lipids": lipids.app,
    "retention": lipids.retention,
    "structures": structures.app,
    "store": store.app,
    "method": runs.methods,
    "vocabulary": bins.vocabulary,
}.items():
    app.add_typer(commands, name=name)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")  # type: ignore[union-attr]
    log.setLevel(logging.INFO if sys.stderr.isatty() else REMARK)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # --jobs decides how many cores are used
    collect_seldom()
    if sys.argv[1:] and not {"--help", "--version"} & set(sys.argv):
        spare_pandas()
    code = run(paths.with_wildcards_expanded(sys.argv[1:]) if paths.ON_WINDOWS else sys.argv[1:])
    gc.freeze()  # or Python would search all that was imported for garbage once more
    sys.exit(code)
