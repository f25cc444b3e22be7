"""`mzlore scan` and `mzlore rules`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mzlore.cli import shell
from mzlore.cli.shell import Library, Message, Name, group, lists_rows, open_store

app = group("Versioned substructure rules, and how reliable they are.")
RuleSet = Annotated[str, typer.Argument(metavar="SET", help="default, NAME, NAME@3 or NAME@tag.")]
Window = Annotated[str | None, typer.Option("--tolerance", help="In Da or like 10ppm. Default: 0.005.")]
MinIntensity = Annotated[float, typer.Option(min=0, max=1, help="As a fraction of the base peak.")]
Adduct = Annotated[str | None, typer.Option(help="Only spectra of this adduct.")]
Masses = Annotated[list[float] | None, typer.Option(help="A mass to look for; may be repeated.")]
InLibrary = Annotated[str | None, typer.Option("--library", help="Search a library.")]
InBins = Annotated[bool, typer.Option("--bins", help="Search the bins.")]
WithRules = Annotated[str | None, typer.Option("--rules", help="A rule set. Default: the shipped one.")]
Matrix = Annotated[bool, typer.Option("--matrix", help="A 0/1 column for each query, and every row.")]


@lists_rows
def scan(
    ctx: typer.Context,
    file: Annotated[Path | None, typer.Argument(help="Search a spectrum file.")] = None,
    library: InLibrary = None,
    study: Annotated[str | None, typer.Option(help="Search a study's features.")] = None,
    bins: InBins = False,
    rules: WithRules = None,
    loss: Masses = None,
    product: Masses = None,
    precursor: Masses = None,
    difference: Masses = None,
    where: Annotated[
        str | None, typer.Option(help="Rules, masses, facts or MassQL, with AND, OR and NOT.")
    ] = None,
    tolerance: Window = None,
    min_intensity: MinIntensity = 0.0,
    polarity: Annotated[str | None, typer.Option(help="Only positive or negative spectra.")] = None,
    charge: Annotated[int | None, typer.Option(help="Only precursors of this charge.")] = None,
    matrix: Matrix = False,
    ignore_charge: Annotated[
        bool, typer.Option("--ignore-charge", help="Take a loss as a difference in m/z, as MS2Analyzer does.")
    ] = False,
    substructure: Annotated[str | None, typer.Option(help="A SMARTS, or a name from `rules groups`.")] = None,
    learn_from: Annotated[
        str | None, typer.Option(help="A library with structures to learn it from.")
    ] = None,
    min_probability: Annotated[float, typer.Option(min=0, max=1, help="Of holding a substructure.")] = 0.5,
) -> Any:
    """Find spectra by substructure, neutral loss, product ion, precursor or m/z difference.

    Example: mzlore scan --bins --where "unknown AND hexose AND only in plants"
    """
    if [file, library, study, bins or None].count(None) != 3:
        raise typer.BadParameter("give exactly one of FILE, --library, --study and --bins")
    return open_store(ctx, writing=file is not None).rules.scan(
        file,
        library=library,
        study=study,
        bins=bins,
        rules=rules,
        loss=loss or (),
        product=product or (),
        precursor=precursor or (),
        difference=difference or (),
        where=where,
        tolerance=shell.tolerance(tolerance),
        min_intensity=min_intensity,
        polarity=polarity,
        charge=charge,
        ignore_charge=ignore_charge,
        substructure=substructure,
        learn_from=learn_from,
        min_probability=min_probability,
        matrix=matrix,
    )


@app.command()
@lists_rows
def groups(ctx: typer.Context) -> Any:
    """List the named substructures, for scan --substructure and "has GROUP"."""
    return open_store(ctx, writing=True).rules.groups()


@app.command()
@lists_rows
def models(ctx: typer.Context) -> Any:
    """List the substructure models that were learned in this store."""
    return open_store(ctx).rules.models()


@app.command("import")
def import_rules(
    ctx: typer.Context,
    file: Annotated[Path, typer.Argument(help="Columns: name, kind, mass or formula, polarity, smarts.")],
    name: Name,
    message: Message = None,
) -> None:
    """Add rules to a set as a new version."""
    print(open_store(ctx, writing=True).rules.import_file(file, name, message=message))


@app.command("list")
@lists_rows
def list_sets(ctx: typer.Context) -> Any:
    """List the rule sets."""
    return open_store(ctx, writing=True).rules.list()


@app.command()
@lists_rows
def show(ctx: typer.Context, rules: RuleSet = "default") -> Any:
    """List a set's rules."""
    return open_store(ctx, writing=True).rules.show(rules)


@app.command()
@lists_rows
def log(ctx: typer.Context, rules: RuleSet) -> Any:
    """List a set's versions."""
    return open_store(ctx).rules.log(rules)


@app.command()
def tag(ctx: typer.Context, rules: RuleSet, tag: str) -> None:
    """Give a version a name."""
    print(f"{open_store(ctx).rules.tag(rules, tag)} is tagged {tag}")


@app.command()
def revert(ctx: typer.Context, rules: RuleSet, message: Message = None) -> None:
    """Make a new version with the content of an earlier one."""
    print(open_store(ctx).rules.revert(rules, message=message))


@app.command()
def retire(
    ctx: typer.Context,
    rules: RuleSet,
    names: Annotated[list[str], typer.Argument(metavar="RULE...")],
    message: Message = None,
) -> None:
    """Leave rules out from the next version on."""
    print(open_store(ctx).rules.retire(rules, names, message=message))


@app.command()
@lists_rows
def substructures(
    ctx: typer.Context,
    smarts: Annotated[list[str] | None, typer.Option(help="A pattern; may be repeated.")] = None,
    library: InLibrary = None,
    bins: InBins = False,
    rules: WithRules = None,
    matrix: Matrix = False,
) -> Any:
    """Find records or named bins by SMARTS."""
    return open_store(ctx).rules.substructures(
        smarts or (), library=library, bins=bins, rules=rules, matrix=matrix
    )


@app.command()
@lists_rows
def reliability(ctx: typer.Context, rules: RuleSet = "default") -> Any:
    """List how often each rule is right: by your newest validation, or else on MassBank."""
    return open_store(ctx).rules.reliability(rules)


@app.command()
@lists_rows
def validate(
    ctx: typer.Context,
    rules: RuleSet,
    library: Library,
    adduct: Adduct = None,
    tolerance: Window = None,
    min_intensity: MinIntensity = 0.0,
) -> Any:
    """Measure each rule against its SMARTS on a library, and store the result.

    Example: mzlore rules validate default --library massbank --adduct "[M+H]+"
    """
    return open_store(ctx).rules.validate(
        rules, library, adduct=adduct, tolerance=shell.tolerance(tolerance), min_intensity=min_intensity
    )


@app.command()
@lists_rows
def discover(
    ctx: typer.Context,
    smarts: Annotated[str, typer.Option(help="The substructure to predict.")],
    library: Library,
    adduct: Adduct = None,
    tolerance: Window = None,
    min_intensity: MinIntensity = 0.01,
    top: Annotated[int, typer.Option(min=1, help="How many to list.")] = 10,
) -> Any:
    """Find the losses and ions that best predict a substructure, judged on other compounds."""
    return open_store(ctx).rules.discover(
        smarts,
        library,
        adduct=adduct,
        tolerance=shell.tolerance(tolerance),
        min_intensity=min_intensity,
        top=top,
    )
