"""Search speed and accuracy beside ms-entropy's FlashEntropySearch."""

from collections import Counter

import numpy as np
from ms_entropy import FlashEntropySearch

from benchmarks.harness import QUERIES, REFERENCE, contributors, profile, report, skeletons, timed, workspace
from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.library.collection import library_versions
from mzlore.kb.search.library_search import Settings, best_hits
from mzlore.kb.store import Store

OPEN_QUERIES = slice(None, None, 7)

with workspace() as folder, Store(folder) as store:
    store.libraries.import_files(REFERENCE, "all")
    records, table = store.libraries.records("all"), read_spectra(QUERIES).records
    lacking = np.isnan(floats(records, "precursor_mz"))
    store.libraries.retire("all", records["id"].filter(lacking).to_pylist())  # the peer needs a precursor
    records, version = store.libraries.records("all"), store.libraries.version("all")
    known, truth, sources, queries = (
        skeletons(records),
        skeletons(table),
        contributors(table),
        spectra_of(table),
    )

    flash = FlashEntropySearch()
    indexed = flash.build_index(
        [
            {"row": row, "precursor_mz": s.precursor_mz, "peaks": np.stack([s.mz, s.intensity], 1)}
            for row, s in enumerate(spectra_of(records))
        ]
    )
    flash_rows = np.array([entry["row"] for entry in indexed])

    def peer(asked, mode):
        best_hits = []
        for precursor, peaks in asked:
            scores = flash.search(precursor, peaks, 0.01, 0.02, mode)[f"{mode}_search"]
            best_hits.append((flash_rows[best := scores.argmax()], scores[best]))
        return np.array(best_hits).T

    def ours(spectra, mode, score):
        rows, scores = best_hits(
            library_versions(store.storage),
            version,
            spectra,
            np.full(len(spectra), np.nan),
            Settings(mode, score, top=1),
        )
        return rows[:, 0], scores[:, 0]

    def accuracy(figure, rows, scores, goal=""):
        right = (known[rows.astype(int)] == truth) & (scores > 0)
        report(
            figure,
            f"{right.sum():,} ({', '.join(f'{who} {n:,}' for who, n in sorted(Counter(sources[right]).items()))})",
            goal,
        )

    for mode, chosen, goal in (("identity", slice(None), "20"), ("open", OPEN_QUERIES, "5")):
        spectra = queries.take(np.arange(len(queries))[chosen])
        spectra.polarity[:] = 0  # the peer knows no polarity
        asked = [(s.precursor_mz, np.stack([s.mz, s.intensity], 1).astype(np.float32)) for s in spectra]
        peer_s, theirs = timed(lambda asked=asked, mode=mode: peer(asked, mode))
        ours_s, our_hits = timed(lambda spectra=spectra, mode=mode: ours(spectra, mode, "entropy"), 4)
        report(
            f"{mode} search, queries a second: mzlore; peer",
            f"{len(spectra) / ours_s:,.0f}; {len(spectra) / peer_s:,.0f}",
        )
        report(f"{mode} search: speed over the peer", f"{peer_s / ours_s:.1f} times", goal)
        report(
            f"{mode} search: best scores within 0.001 of the peer's",
            f"{np.mean(abs(our_hits[1] - theirs[1]) < 1e-3):.2%}",
        )
        if mode == "identity":
            accuracy("Right compound first: ms-entropy", *theirs, "3,978")
            accuracy("Right compound first: our entropy, polarity ignored", *our_hits, "the same")
    accuracy("Right compound first: our entropy", *ours(queries, "identity", "entropy"))
    accuracy(
        "Right compound first: our default, weighted on Athens_Univ",
        *ours(queries, "identity", None),
        "4,100",
    )
    in_range = [
        np.any(abs(floats(same_compound, "precursor_mz") - mz) <= 0.01)
        for mz, same_compound in (
            (mz, records.select(["precursor_mz"]).filter(known == key))
            for mz, key in zip(queries.precursor_mz, truth, strict=True)
        )
    ]
    report("Queries with the right compound in range", f"{sum(in_range):,}")
    profile("Identity search", lambda: ours(queries, "identity", "entropy"))
