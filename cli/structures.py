"""`mzlore structures` and `mzlore elucidate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mzlore.cli import shell
from mzlore.cli.shell import Message, Name, Strict, group, lists_rows, open_store, progress_bar
from mzlore.kb.errors import InputError

app = group("Candidate structures for unknowns.")
MAIN_COLUMNS = ("query", "rank", "formula", "adduct", "error_ppm", "score", "name", "assumed", "smiles")


@lists_rows
def elucidate(
    ctx: typer.Context,
    file: Annotated[Path | None, typer.Argument(help="Accurate-mass spectra.")] = None,
    study: Annotated[str | None, typer.Option(help="Or a study's features.")] = None,
    feature: Annotated[list[int] | None, typer.Option(help="Only this feature; may be repeated.")] = None,
    bin_id: Annotated[int | None, typer.Option("--bin", help="Or a bin.")] = None,
    structures: Annotated[
        list[str] | None, typer.Option(help="A structure set or library; may be repeated. Default: all.")
    ] = None,
    top: Annotated[int, typer.Option(min=1, help="Candidates to list for each query.")] = 10,
    priors: Annotated[bool, typer.Option(help="Also count databases and library spectra.")] = True,
    predict: Annotated[
        int, typer.Option(min=0, max=2, help="Add candidates this many reactions from known ones.")
    ] = 0,
    rules: Annotated[str, typer.Option(help="The rule set for substructure evidence.")] = "default",
    gc: Annotated[
        bool, typer.Option("--gc", help="The spectra are GC-MS, perhaps of TMS derivatives.")
    ] = False,
    tms: Annotated[int | None, typer.Option(min=0, help="The number of TMS groups, if known.")] = None,
    tolerance: Annotated[str | None, typer.Option(help="For fragments. Default: 0.005 Da or 15 ppm.")] = None,
    precursor_tolerance: Annotated[str | None, typer.Option(help="Default: 0.004 Da or 10 ppm.")] = None,
    propose: Annotated[
        bool, typer.Option("--propose", help="Name the bin after its best candidate, at level 3.")
    ] = False,
    as_stated: Annotated[
        bool, typer.Option("--as-stated", help="Try no other precursor or adduct than the query states.")
    ] = False,
    fragmenter: Annotated[
        str, typer.Option(help="fitted, or ms-finder for that program's rules.")
    ] = "fitted",
) -> Any:
    """Rank formulas and structures for unknown spectra, as MS-FINDER does.

    Example: mzlore elucidate --bin 412 --structures hmdb --predict 1
    """
    with progress_bar() as progress:
        ranked = open_store(ctx, writing=True).structures.elucidate(
            file,
            study=study,
            features=feature or (),
            bin_id=bin_id,
            structures=structures or None,
            top=top,
            priors=priors,
            predict=predict,
            rules=rules,
            gc=gc,
            tms=tms,
            tolerance=shell.tolerance(tolerance),
            precursor_tolerance=shell.tolerance(precursor_tolerance),
            propose=propose,
            as_stated=as_stated,
            fragmenter=fragmenter,
            progress=progress,
        )
    return shell.Wide(ranked, MAIN_COLUMNS)


@app.command("import")
def import_files(
    ctx: typer.Context,
    files: Annotated[
        list[Path], typer.Argument(help="SDF files, SMILES lists, or tables with smiles or inchi.")
    ],
    name: Name,
    source: Annotated[
        str | None, typer.Option(help="The database that they are from. Default: each file's name.")
    ] = None,
    message: Message = None,
    strict: Strict = False,
) -> None:
    """Add structures to a set as a new version."""
    print(
        open_store(ctx, writing=True).structures.import_files(
            files, name, source=source, message=message, strict=strict
        )
    )


@app.command("list")
@lists_rows
def list_sets(ctx: typer.Context) -> Any:
    """List the structure sets."""
    return open_store(ctx).structures.list()


@app.command()
@lists_rows
def show(
    ctx: typer.Context,
    name: str,
    formula: Annotated[str | None, typer.Option(help="Only this formula.")] = None,
    source: Annotated[str | None, typer.Option(help="Only this source.")] = None,
) -> Any:
    """List a set's structures."""
    return open_store(ctx).structures.show(name, formula=formula, source=source)


@app.command()
@lists_rows
def predict(
    ctx: typer.Context,
    smiles: str,
    steps: Annotated[int, typer.Option(min=1, max=2, help="Reactions in a row.")] = 1,
    reaction: Annotated[list[str] | None, typer.Option(help="Only this one; may be repeated.")] = None,
) -> Any:
    """List what the shipped reactions make of a structure."""
    return open_store(ctx, writing=True).structures.predict(smiles, steps=steps, reactions=reaction or ())


@app.command("molecular-ion")
@lists_rows
def molecular_ion(
    mz: Annotated[
        list[float], typer.Argument(metavar="MZ...", help="The heaviest ions of a methane CI spectrum.")
    ],
    labelled: Annotated[
        list[float] | None, typer.Option(help="The same with d9-TMS; repeat it for each ion.")
    ] = None,
) -> Any:
    """Find a GC compound's molecular mass, and count its TMS groups."""
    from mzlore.kb.chem.derivatives import count_tms, molecular_mass
    from mzlore.kb.formats.columns import FLOAT, INT, table_of

    plain, heavy = molecular_mass(mz), molecular_mass(labelled or (), labelled=True)
    if not plain or (labelled and not heavy):
        raise InputError("no two of these ions fit [M-CH3]+, [M+H]+, [M+C2H5]+ and [M+C3H5]+")
    return table_of(
        [{"mass": plain[0], "ions": plain[1], "tms": heavy and count_tms(plain[0], heavy[0])}],
        mass=FLOAT,
        ions=INT,
        tms=INT,
    )
