"""`mzlore demo`: a tour on simulated data, through the same commands that a user types."""

import shlex
from pathlib import Path
from typing import Annotated

import typer


def demo(
    ctx: typer.Context,
    folder: Annotated[Path, typer.Option(help="Where the simulated files go.")] = Path("mzlore-demo"),
) -> None:
    """Simulate and process three studies; then rank unknowns, query a loss, curate and set a threshold.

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

    print("\n1. Rank the unknowns: which are worth chasing?")
    step("bin", "rank", "--in", "plants", "--never-in", "animals", "--top", 3)
    print(f"\nBin {unknown['bin']} (m/z {unknown['mz']:.4f}) has no name. Where has it been seen?")
    step("bin", "show", unknown["bin"])

    print("\n2. Query a neutral loss: which bins lose a hexose, 162.0528 Da?")
    step("scan", "--bins", "--loss", 162.0528)

    print("\n3. Curate a library: a delivery of standards has two mistakes. Every version is kept.")
    step("library", "import", data.new_standards, "--name", "demo-standards", "-m", "New standards")
    step("library", "check", "demo-standards@2")
    step("library", "fix", "demo-standards", "-m", "Repair the new standards")
    step("library", "diff", "demo-standards@2", "demo-standards@3")

    print("\n4. Choose a threshold: above which score do two libraries tend to agree?")
    for name, file in data.predicted.items():
        step("library", "import", file, "--name", name)
    both = [word for name in data.predicted for word in ("--library", name)]
    step("threshold", "agreement", "--study", "tomato-leaf", *both, "--name", "demo-balance")

    command = f"mzlore --store {shlex.quote(str(path))}"
    print("\nThese data were simulated. To see them as pages, run this and open the address that it prints:")
    print(f"  {command} serve")
    print("Or try:")
    for words in ("study features tomato-leaf", "study export tomato-leaf --out tomato-leaf.mztab"):
        print(f"  {command} {words}")
