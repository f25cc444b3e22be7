"""Learning a substructure from MassBank and scanning with it, and the shipped model on compounds new to it."""

import resource
import time

import numpy as np

from benchmarks.harness import QUERIES, REFERENCE, report, timed, workspace
from mzlore.kb.chem.structures import substructure_matrix
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.store import Store
from mzlore.kb.substructures.kinds import spectra_by_kind
from mzlore.kb.substructures.shipped import shipped


def cpu_seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


queries = read_spectra(QUERIES).records
queries = queries.filter(queries["smiles"].is_valid())
with workspace(cores=2) as folder, Store(folder) as store:
    store.libraries.import_files(REFERENCE, "reference")

    def scan(records, pattern):
        return cpu_seconds(lambda: store.rules.scan(records, substructure=pattern, learn_from="reference"))

    report("The first pattern, with the library's features", f"{scan(queries[:1], 'sulfonamide'):.1f} CPU s")
    report("Another pattern", f"{scan(queries[:1], 'phenol'):.1f} CPU s", "20 s")
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    report("Peak memory, with the import and the features", f"{peak_gb:.1f} GB", "3 GB")
    many = queries.take(np.arange(3 * len(queries)) % len(queries))
    wall_s, cpu_s = timed(lambda: scan(many, "phenol"))
    speeds = f"{len(many) / wall_s:,.0f}; {len(many) / cpu_s:,.0f}"
    report("Spectra scanned a second, on two cores; a CPU second", speeds, "10,000")

votes, models = shipped().votes(spectra_by_kind(queries)[0]), shipped().models
truth = substructure_matrix(queries["smiles"].to_pylist(), list(models))
probability = np.array([model.probability(votes) for model in models.values()])
for least in (0.5, 0.8):
    called = probability >= least
    report(
        f"Shipped model, {len(models)} groups at {least}",
        f"precision {truth[called].mean():.0%}, recall {called[truth].mean():.0%}",
    )
