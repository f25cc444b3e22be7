"""Balance points and decoy estimates beside the truth, on MassBank; and the cost of building lipids."""

import numpy as np

from benchmarks.harness import QUERIES, REFERENCE, command, contributors, report, skeletons, workspace
from mzlore.kb.formats.columns import floats, integers, with_columns
from mzlore.kb.formats.record import records_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.formats.spectrum_writer import write_spectra
from mzlore.kb.library.collection import library_versions
from mzlore.kb.store import Store

with workspace() as folder, Store(folder / "store") as store:
    store.libraries.import_files(REFERENCE, "all")
    records, queries = store.libraries.records("all"), read_spectra(QUERIES).records
    _, member, sizes = np.unique(contributors(records), return_inverse=True, return_counts=True)
    side = (np.argsort(np.argsort(-sizes)) % 2)[member]  # contributors are dealt out in order of size
    for number, name in enumerate("AB"):
        library_versions(store.storage).commit(name, "half", records.filter(side == number))
    keys = {
        "structure": (skeletons(records), skeletons(queries)),
        "formula": (np.array(records["formula"]), np.array(queries["formula"])),
    }

    def right(hits, by="structure"):
        return keys[by][0][integers(hits, "id") - 1] == keys[by][1][integers(hits, "query") - 1]

    for score in ("hypergeometric", "cosine"):
        for number, row in enumerate(
            store.thresholds.agreement("A", "B", spectra=queries, score=score).rows.to_pylist()
        ):
            hits, findable = (
                store.libraries.search(queries, row["library"], score=score, top=1),
                np.isin(keys["structure"][1], keys["structure"][0][side == number]).sum(),
            )
            for label, cut in [("balance point", row["threshold"])] + [("fixed", 0.7)] * (score == "cosine"):
                kept = right(hits)[floats(hits, "score") >= (cut or np.inf)]
                outcome = (
                    f"precision {kept.mean():.1%}, recall {kept.sum() / findable:.1%}" if cut else row["note"]
                )
                report(f"Library {row['library']}, {score}, {label} {cut or 0:.2f}", outcome)
    hits = store.thresholds.decoy("all", spectra=queries).evidence
    for rate in (0.01, 0.05, 0.1):
        kept = hits.filter(floats(hits, "q_value") <= rate)
        errors = (f"{1 - right(kept, by).mean():.1%} by {by}" for by in ("formula", "structure"))
        report(f"Decoy estimate of {rate:.0%}: true error", f"{', '.join(errors)}, of {len(kept):,} hits")

    chains = "--chain", "12-26:0-1,16:2-4,18:2-5,20:2-5,22:2-6"
    build_s, memory = command("--store", folder / "built", "lipids", "build", "--name", "lipids", *chains)
    built = Store(folder / "built").libraries.records("lipids")
    # Without SMILES, so that the import is not slowed by making InChIKeys.
    write_spectra(records_of(with_columns(built, smiles=None)), folder / "lipids.msp")
    import_s, _ = command(
        "--store", folder / "read", "library", "import", folder / "lipids.msp", "--name", "lipids"
    )
    report(f"Building {len(built):,} lipid spectra", f"{build_s:.1f} s, {memory:.2f} GB", "2 GB")
    report(
        "Importing them from MSP; building over that",
        f"{import_s:.1f} s; {build_s / import_s:.2f} times",
        "at most 2",
    )
