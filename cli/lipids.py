"""`mzlore lipids` and `mzlore retention`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from mzlore.cli import shell
from mzlore.cli.shell import Message, Name, group, lists_rows, open_store, say

app = group("In-silico lipid libraries, and annotation by rules.")
retention = group("Predict retention times from structures.")
Classes = Annotated[list[str] | None, typer.Option("--class", help="Only this class; may be repeated.")]
Adducts = Annotated[list[str] | None, typer.Option("--adduct", help="Only this adduct; may be repeated.")]
Training = Annotated[str, typer.Argument(help="A table with smiles and rt_s or rt_min, or a library.")]


@app.command()
def build(
    ctx: typer.Context,
    name: Name,
    classes: Classes = None,
    chains: Annotated[
        list[str] | None, typer.Option("--chains", "--chain", help="Such as 16:0,18:1-3,20:4;O.")
    ] = None,
    adducts: Adducts = None,
    message: Message = None,
) -> None:
    """Build an in-silico MS/MS library.

    Example: mzlore lipids build --name algae --class MGDG --class DGTS --chains 16-18:0-4
    """
    print(
        open_store(ctx, writing=True).lipids.build(
            name, classes=classes or (), chains=chains or (), adducts=adducts or (), message=message
        )
    )


@app.command("classes")
@lists_rows
def list_classes(ctx: typer.Context) -> Any:
    """List the classes and their adducts."""
    return open_store(ctx, writing=True).lipids.classes()


@app.command()
@lists_rows
def annotate(
    ctx: typer.Context,
    file: Annotated[Path | None, typer.Argument(help="A spectrum file.")] = None,
    study: Annotated[str | None, typer.Option(help="Or a study.")] = None,
    classes: Classes = None,
    adducts: Adducts = None,
    tolerance: Annotated[str | None, typer.Option(help="For fragments, in Da or like 20ppm.")] = None,
) -> Any:
    """Name lipids by their head-group and chain fragments."""
    return open_store(ctx, writing=bool(file)).lipids.annotate(
        file, study=study, classes=classes or (), adducts=adducts or (), tolerance=shell.tolerance(tolerance)
    )


@retention.command()
@lists_rows
def fit(ctx: typer.Context, training: Training) -> Any:
    """Cross-validate a model of retention, by compound."""
    import pyarrow as pa

    model = open_store(ctx, writing=True).lipids.retention_model(training)
    return pa.table({name: [getattr(model, name)] for name in ("compounds", "components", "q2", "rmse_s")})


@retention.command()
def predict(
    ctx: typer.Context,
    training: Training,
    library: Annotated[str, typer.Option(help="The library that gets the times.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the times that it has.")] = False,
    message: Message = None,
) -> None:
    """Write predicted times into a new library version."""
    lipids = open_store(ctx).lipids
    model = lipids.retention_model(training)
    say(f"Q2 {model.q2:.3f} over {model.compounds} compounds; RMSE {model.rmse_s:.0f} s")
    print(lipids.predict_retention(model, library, overwrite=overwrite, message=message))
