"""`mzlore demo`: a tour on simulated data, through the same commands that a user types."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def demo(
    ctx: typer.Context,
    folder: Annotated[Path, typer.Option(help="Where the simulated files go.")] = Path("mzlore-demo"),
) -> None:
    """Simulate three studies, process them, and ask where an unknown has been seen.

    Its store is FOLDER/store unless --store names another. MZLORE_STORE is ignored, so that
    simulated data never reach a laboratory's store by accident.
    """
    from mzlore.cli.main import run
    from mzlore.kb.store import Store
    from mzlore.pipeline.simulate.demo_data import write_demo_data

    path = ctx.find_root().obj or folder / "store"

    def step(*words: object) -> None:
        print(f"\n$ mzlore {shlex.join(map(str, words))}", flush=True)
        if code := run(["--store", str(path), *map(str, words)]):
            raise typer.Exit(code)

    print("All data in this demo are simulated. The first run compiles kernels, which takes about a minute.")
    data = write_demo_data(folder)
    step("library", "import", data.library, "--name", "demo-standards")
    for study, runs in data.studies.items():
        options = (
            "--method",
            "lc",
            "--samples",
            runs / "samples.csv",
            "--library",
            "demo-standards@1",
            "--jobs",
            1,
        )
        step("process", runs, "--study", study, *options)
    with Store(path) as store:
        unknown = min(store.bins.list().to_pylist(), key=lambda row: abs(row["mz"] - data.unknown_mz))
    print(f"\nBin {unknown['bin']} (m/z {unknown['mz']:.4f}) has no name. Where has it been seen?")
    step("bin", "show", unknown["bin"])
    print("\nThese data were simulated. Try next:")
    for words in ("study features tomato-leaf", "bin list", "library show demo-standards"):
        print(f"  mzlore --store {shlex.quote(str(path))} {words}")
