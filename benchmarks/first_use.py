"""What a user waits for once: compiling, importing structure sets, and a first `elucidate`.

With MZLORE_EARLIER naming the Python of another installation, that one is timed beside this one.
"""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import KNOWLEDGE, QUERIES, REFERENCE, report, timed, workspace

PYTHONS = [sys.executable, *filter(None, [os.environ.get("MZLORE_EARLIER")])]
# One bin with the spectrum of a real query, which has isomers in the sets.
ONE_BIN = """
import sys
from mzlore.kb.spectra import Spectrum
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample
peaks = Spectrum([118.0651, 146.0600, 159.0917, 170.0600, 188.0706], [20, 70, 10, 8, 100])
feature = {"mz": 205.0972, "rt_s": 100, "polarity": "positive", "spectrum": peaks}
Store(sys.argv[1]).studies.add("s", "lc", [Sample("a")], [feature], [[1]])
"""


def waits(python: str, folder: Path) -> dict[str, float]:
    def seconds(*words: object, kernels: str = "kernels") -> float:
        line = [python, "-m", "mzlore.cli", *map(str, words)]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / kernels)}
        return timed(
            lambda: subprocess.run(line, cwd=folder, env=environment, capture_output=True, check=True), 1
        )[0]

    def compiling(*words: object, kernels: str) -> float:
        return seconds(*words, kernels=kernels) - seconds(*words, kernels=kernels)

    folder.mkdir()
    store, sets = ("--store", folder / "store"), sorted((KNOWLEDGE / "structures").glob("*.tsv.gz"))
    times = {"Compiling for `demo`": compiling("demo", kernels="kernels")}
    seconds(*store, "library", "import", REFERENCE, "--name", "reference")
    seconds(*store, "search", QUERIES, "--library", "reference")  # so that the index is not timed
    times["Compiling for `search`"] = compiling(
        *store, "search", QUERIES, "--library", "reference", kernels="new"
    )
    times["`structures import`"] = seconds(*store, "structures", "import", *sets, "--name", "all")
    subprocess.run([python, "-c", ONE_BIN, folder / "store"], cwd=folder, check=True)
    times["The first `elucidate`, which also compiles"] = seconds(*store, "elucidate", "--bin", 1)
    times["`elucidate` of one bin"] = min(seconds(*store, "elucidate", "--bin", 1) for _ in range(2))
    return times


with workspace(cores=2) as scratch:
    ours, *earlier = [waits(python, scratch / str(at)) for at, python in enumerate(PYTHONS)]
    for job, seconds in ours.items():
        beside = "".join(
            f"; {other[job]:.1f} s before; {seconds / other[job]:.2f} of it" for other in earlier
        )
        report(job, f"{seconds:.1f} s{beside}")
