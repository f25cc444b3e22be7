"""Search speed and accuracy beside ms-entropy's FlashEntropySearch."""

import time
from collections import Counter

import numpy as np
from ms_entropy import FlashEntropySearch

from benchmarks.harness import QUERIES, REFERENCE, contributors, profile, report, skeletons, workspace
from mzlore.kb.formats.columns import floats, integers, spectra_of, with_columns
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.store import Store

OPEN_QUERIES = slice(None, None, 7)
ROUNDS = 2
# ms-entropy's documented arguments: the fragment tolerance, and how spectra are cleaned.
PEER_DEFAULT = 0.02, {}
PEER_KEPT = {"precursor_ions_removal_da": None}
PEER_TRIED = [(da, PEER_KEPT | {"noise_threshold": noise}) for noise in (0.01, 0.002) for da in (0.01, 0.005)]


def cpu_timed(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


class Peer:
    def __init__(self, spectra, cleaning):
        self.cleaning, self.flash = cleaning, FlashEntropySearch()
        library = [
            {"row": row, "precursor_mz": s.precursor_mz, "peaks": np.stack([s.mz, s.intensity], 1)}
            for row, s in enumerate(spectra)
        ]
        self.rows = np.array([entry["row"] for entry in self.flash.build_index(library, **cleaning)])

    def search(self, asked, mode, da):
        best_hits = []
        for precursor, peaks in asked:
            scores = self.flash.search(precursor, peaks, 0.01, da, mode, **self.cleaning)[f"{mode}_search"]
            best_hits.append((self.rows[best := scores.argmax()], scores[best]))
        return np.array(best_hits).T


def for_peer(queries):
    return [
        (s.precursor_mz, np.stack([s.mz, s.intensity], 1).astype(np.float32)) for s in spectra_of(queries)
    ]


with workspace() as folder, Store(folder) as store:
    store.libraries.import_files(REFERENCE, "all")
    records, table = store.libraries.records("all"), read_spectra(QUERIES).records
    lacking = np.isnan(floats(records, "precursor_mz"))
    store.libraries.retire("all", records["id"].filter(lacking).to_pylist())  # the peer needs a precursor
    records = store.libraries.records("all")
    known, truth, sources = skeletons(records), skeletons(table), contributors(table)
    unsigned = with_columns(table, polarity=[None] * len(table))  # the peer knows no polarity
    peer = Peer(spectra_of(records), PEER_DEFAULT[1])

    def ours(queries, mode, score=None):
        return store.libraries.search(queries, "all", mode=mode, score=score, top=1)

    def by_query(queries, hits):
        rows, scores = np.zeros((2, len(queries)))
        place = np.searchsorted(integers(queries, "id"), integers(hits, "query"))
        rows[place] = np.searchsorted(integers(records, "id"), integers(hits, "id"))
        scores[place] = floats(hits, "score")
        return rows, scores

    def is_right(rows, scores):
        return (known[rows.astype(int)] == truth) & (scores > 0)

    def accuracy(figure, rows, scores, goal=""):
        right = is_right(rows, scores)
        each = ", ".join(f"{who} {n:,}" for who, n in sorted(Counter(sources[right]).items()))
        report(f"Right compound first: {figure}", f"{right.sum():,} ({each})", goal)

    for mode, chosen, goal in (("identity", slice(None), "30"), ("open", OPEN_QUERIES, "10")):
        queries = unsigned.take(np.arange(len(table))[chosen])
        asked, peer_s, ours_s = for_peer(queries), np.inf, np.inf
        for _ in range(ROUNDS):  # in turn, so that both meet the same load
            seconds, theirs = cpu_timed(
                lambda asked=asked, mode=mode: peer.search(asked, mode, PEER_DEFAULT[0])
            )
            peer_s = min(peer_s, seconds)
            ours_s = min(
                ours_s, *(cpu_timed(lambda q=queries, mode=mode: ours(q, mode))[0] for _ in range(3))
            )
        speeds = f"{len(queries) / ours_s:,.0f}; {len(queries) / peer_s:,.0f}"
        report(f"{mode} search with probabilities, queries a CPU second: mzlore; peer", speeds)
        report(f"{mode} search with probabilities: speed over the peer", f"{peer_s / ours_s:.1f} times", goal)
        by_entropy = by_query(queries, ours(queries, mode, "entropy"))
        agreeing = np.mean(abs(by_entropy[1] - theirs[1]) < 1e-3)
        report(f"{mode} search: best entropy scores within 0.001 of the peer's", f"{agreeing:.2%}")
        if mode == "identity":
            accuracy("ms-entropy's defaults", *theirs, "3,978")
            accuracy("our entropy, polarity ignored", *by_entropy, "the same")
    tried, asked = {}, for_peer(table)
    for da, cleaning in PEER_TRIED:
        peer = peer if peer.cleaning == cleaning else Peer(spectra_of(records), cleaning)
        tried[f"{da} Da, noise {cleaning['noise_threshold']}"] = peer.search(asked, "identity", da)
    best = max(tried, key=lambda settings: is_right(*tried[settings]).sum())
    accuracy(f"ms-entropy's best of {len(tried)} settings (precursor kept, {best})", *tried[best])
    accuracy("our default, polarity ignored", *by_query(table, ours(unsigned, "identity")))
    accuracy("our default, weighted on Athens_Univ", *by_query(table, ours(table, "identity")), "4,230")
    precursors = floats(records, "precursor_mz")
    in_range = [
        np.any(abs(precursors[known == key] - mz) <= 0.01)
        for mz, key in zip(floats(table, "precursor_mz"), truth, strict=True)
    ]
    report("Queries with the right compound in range", f"{sum(in_range):,}")
    profile("Identity search", lambda: ours(table, "identity"))
