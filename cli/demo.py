"""`mzlore demo`: a tour on simulated data, through the same commands that a user types."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from mzlore.pipeline.simulate.demo_data import DemoData

Runner = Callable[[Sequence[str]], int]  # runs one command line, and returns its exit code


@dataclass(frozen=True, slots=True)
class _Tour:
    run: Runner
    store_path: Path
    data: "DemoData"

    def step(self, *words: object) -> None:
        print(f"\n$ mzlore {shlex.join(map(str, words))}", flush=True)
        if code := self.run(["--store", str(self.store_path), *map(str, words)]):
            raise typer.Exit(code)

    def process_studies(self) -> None:
        self.step("library", "import", self.data.library, "--name", "demo-standards")
        for study, runs in self.data.studies.items():
            options = "--method", "lc", "--samples", runs / "samples.csv", "--library", "demo-standards@1"
            self.step("process", runs, "--study", study, *options, "--jobs", 1)

    def rank_unknowns(self) -> None:
        from mzlore.kb.store import Store

        with Store(self.store_path) as store:
            bins = store.bins.list().to_pylist()
        unknown = min(bins, key=lambda row: abs(row["mz"] - self.data.unknown_mz))
        print("\n1. Rank the unknowns: which are worth chasing?")
        self.step("bin", "rank", "--in", "plants", "--never-in", "animals", "--top", 3)
        print(f"\nBin {unknown['bin']} (m/z {unknown['mz']:.4f}) has no name. Where has it been seen?")
        self.step("bin", "show", unknown["bin"])

    def query_loss(self) -> None:
        print("\n2. Query a neutral loss: which bins lose a hexose, 162.0528 Da?")
        self.step("scan", "--bins", "--loss", 162.0528)

    def curate_library(self) -> None:
        print("\n3. Curate a library: a delivery of standards has two mistakes. Every version is kept.")
        delivery = self.data.new_standards
        self.step("library", "import", delivery, "--name", "demo-standards", "-m", "New standards")
        self.step("library", "check", "demo-standards@2")
        self.step("library", "fix", "demo-standards", "-m", "Repair the new standards")
        self.step("library", "diff", "demo-standards@2", "demo-standards@3")

    def choose_threshold(self) -> None:
        print("\n4. Choose a threshold: above which score do two libraries tend to agree?")
        for name, file in self.data.predicted.items():
            self.step("library", "import", file, "--name", name)
        both = [word for name in self.data.predicted for word in ("--library", name)]
        self.step("threshold", "agreement", "--study", "tomato-leaf", *both, "--name", "demo-balance")

    def suggest_more(self) -> None:
        command = f"mzlore --store {shlex.quote(str(self.store_path))}"
        print(
            "\nThese data were simulated. To see them as pages, run this and open the address that it prints:"
        )
        print(f"  {command} serve")
        print("Or try:")
        for words in ("study features tomato-leaf", "study export tomato-leaf --out tomato-leaf.mztab"):
            print(f"  {command} {words}")


def demo_command(run: Runner) -> Callable[..., None]:
    """The command, which hands each of its steps to `run`."""

    def demo(
        ctx: typer.Context,
        folder: Annotated[Path, typer.Option(help="Where the simulated files go.")] = Path("mzlore-demo"),
    ) -> None:
        """Simulate and process three studies; then rank unknowns, query a loss, curate and set a threshold.

        Its store is FOLDER/store unless --store names another. MZLORE_STORE is ignored, so that
        simulated data never reach a laboratory's store by accident.
        """
        from mzlore.pipeline.simulate.demo_data import write_demo_data

        print(
            "All data in this demo are simulated. The first run compiles kernels, which takes about a minute."
        )
        tour = _Tour(run, ctx.find_root().obj or folder / "store", write_demo_data(folder))
        tour.process_studies()
        tour.rank_unknowns()
        tour.query_loss()
        tour.curate_library()
        tour.choose_threshold()
        tour.suggest_more()

    return demo
