"""`mzlore bin`: the commands that follow an unknown to its relatives, and to the next measurement."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from mzlore.cli.bins import Method, Top
from mzlore.cli.shell import Libraries, lists_rows, open_store, print_table, save_page, say
from mzlore.kb.errors import InputError

app = typer.Typer()


class Layout(StrEnum):
    plain = "plain"
    thermo = "thermo"
    thermo_exploris = "thermo-exploris"
    agilent = "agilent"
    agilent_targeted = "agilent-targeted"


@app.command()
@lists_rows
def analogues(
    ctx: typer.Context,
    unknown: Annotated[str, typer.Argument(metavar="ID|FILE", help="A bin's number, or a file of spectra.")],
    libraries: Libraries = None,
    top: Top = 5,
    unit_resolution: Annotated[
        bool, typer.Option("--unit-resolution", help="The MS/MS masses are only good to a few tenths.")
    ] = False,
) -> Any:
    """List library records and named bins that may be close in structure. Default: every library.

    Example: mzlore bin analogues 412 --library massbank
    """
    return open_store(ctx).bins.analogues(
        int(unknown) if unknown.isdecimal() else Path(unknown),
        libraries=libraries or None,
        top=top,
        unit_resolution=unit_resolution,
    )


@app.command()
def network(
    ctx: typer.Context,
    out: Annotated[Path, typer.Option(help="A .graphml file for Cytoscape, or a self-contained .html page.")],
    method: Method = None,
    around: Annotated[
        int | None, typer.Option(metavar="ID", help="Only within two links of this bin.")
    ] = None,
    min_score: Annotated[float, typer.Option(help="The least similarity of a link.")] = 0.7,
    neighbours: Annotated[int, typer.Option(help="The most links of one compound.")] = 10,
) -> None:
    """Write a molecular network of the compounds.

    Example: mzlore bin network --out compounds.graphml
    """
    if out.suffix.lower() not in (".graphml", ".html", ".htm"):
        raise InputError(f"{out.name}: end the name with .graphml or .html")
    if method and around is not None:
        raise typer.BadParameter("give --method or --around, not both")
    bins = open_store(ctx).bins
    if around is None:
        graph = bins.network(method=method, min_score=min_score, neighbours=neighbours)
    else:
        graph = bins.neighbourhood(around, steps=2, min_score=min_score, neighbours=neighbours)
    say(f"compounds: {len(graph.nodes):,}; links: {len(graph.edges):,}")
    if out.suffix.lower() == ".graphml":
        graph.write_graphml(out)
        say(f"wrote {out}")
    else:
        from mzlore.web.pages.network import network_page

        save_page(network_page(graph), out)


@app.command()
def targets(
    ctx: typer.Context,
    out: Annotated[Path | None, typer.Option(help="The .csv file to write. Default: print the list.")] = None,
    study: Annotated[
        str | None, typer.Option(help="Whose times to use. Default: the newest LC study.")
    ] = None,
    layout: Annotated[
        Layout, typer.Option(case_sensitive=False, help="Whose software reads it.")
    ] = Layout.plain,
    top: Top = 50,
    polarity: Annotated[str | None, typer.Option(help="Only positive, or only negative ions.")] = None,
    all_studies: Annotated[
        bool, typer.Option("--all-studies", help="Also compounds that only other studies have.")
    ] = False,
    found_in: Annotated[
        list[str] | None, typer.Option("--in", help="Detected in this species, organ or class.")
    ] = None,
    never_in: Annotated[list[str] | None, typer.Option(help="Never detected in it.")] = None,
    only_in: Annotated[list[str] | None, typer.Option(help="Never detected outside it.")] = None,
    method: Method = None,
    min_studies: Annotated[int, typer.Option(min=1, help="Seen in at least this many studies.")] = 1,
) -> None:
    """Write an inclusion list for the top unknowns that lack a good MS/MS spectrum.

    Example: mzlore bin targets --study leaf --layout thermo --out inclusion.csv
    """
    listed = open_store(ctx).bins.targets(
        study,
        top=top,
        polarity=polarity,
        all_studies=all_studies,
        found_in=found_in or (),
        never_in=never_in or (),
        only_in=only_in or (),
        method=method,
        min_studies=min_studies,
        out=out,
        layout=layout.value,
    )
    if out:
        say(f"wrote {len(listed):,} target{'s' * (len(listed) != 1)} to {out}")
    if not out or layout != Layout.plain:  # an instrument's layout has no place for the sample
        print_table(listed)
