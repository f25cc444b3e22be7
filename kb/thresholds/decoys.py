"""Decoy spectra, and q-values from their competition with real ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import FLOAT, INT, TEXT, floats, table_of
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.cleaning import PRECURSOR_CLEARANCE_DA, above_fraction
from mzlore.kb.spectra.index import Index, Mode, build_index
from mzlore.kb.spectra.scores import Score, prepare
from mzlore.kb.spectra.spectrum import Array, Spectra
from mzlore.kb.thresholds.estimate import Estimate

NOT_FOR_ISOMERS = (
    "Decoys do not imitate isomers: this estimates wrong formulas at best, and wrong structures are commoner."
)


def decoy_spectra(spectra: Spectra, seed: int = 0) -> Spectra:
    """Passatutto's naive method: each fragment takes the mass of a random, lighter-than-precursor library peak."""
    rng = np.random.default_rng(seed)
    owners = spectra.owners
    mz = spectra.mz.copy()
    pool = above_fraction(spectra, 0.01)
    limit = np.nan_to_num(spectra.precursor_mz, nan=np.inf)[owners] - PRECURSOR_CLEARANCE_DA
    for sign in np.unique(spectra.polarity):
        masses = np.sort(pool.mz[pool.polarity[pool.owners] == sign])
        peaks = np.flatnonzero((spectra.polarity[owners] == sign) & (mz < limit))
        reach = np.searchsorted(masses, limit[peaks])
        mz[peaks[reach > 0]] = masses[rng.integers(reach[reach > 0])]
    order = np.lexsort((mz, owners))
    return replace(spectra, mz=mz[order], intensity=spectra.intensity[order])


def q_values(targets: Array, decoys: Array) -> Array:
    """(decoys + 1) / targets at each target's score, as a running minimum. Equal scores count together."""
    scores, place = np.unique(targets, return_inverse=True)
    above = [len(group) - np.searchsorted(np.sort(group), scores) for group in (targets, decoys)]
    return np.asarray(np.minimum(np.minimum.accumulate((above[1] + 1) / above[0]), 1)[place])


def best_decoy_scores(
    queries: Spectra, library: Spectra, score: Score, tolerance: Tolerance, precursor_tolerance: Tolerance
) -> Array:
    """Each query's best score in an identity search of the library's decoys, or 0."""
    decoys = prepare(decoy_spectra(library), score, tolerance)
    index = Index(build_index(decoys, score, np.full(len(decoys), np.nan), np.arange(len(decoys))))
    _, scores = index.search(
        prepare(queries, score, tolerance),
        mode=Mode.IDENTITY,
        score=score,
        top=1,
        tolerance=tolerance,
        precursor_tolerance=precursor_tolerance,
    )
    return scores[:, 0]


def compete(query_ids: Array, hits: pa.Table, decoy_scores: Array) -> pa.Table:
    """The best hits that beat their query's best decoy, each with its q-value. A tie goes to the decoy."""
    place = np.searchsorted(query_ids, floats(hits, "query"))
    target_scores = np.zeros(len(query_ids))
    target_scores[place] = floats(hits, "score")
    winners = hits.filter(target_scores[place] > decoy_scores[place])
    winning_decoys = decoy_scores[(decoy_scores >= target_scores) & (decoy_scores > 0)]
    q = q_values(floats(winners, "score"), winning_decoys)
    return winners.select(["query", "name", "inchikey", "id", "score"]).append_column(
        "q_value", pa.array(q, FLOAT)
    )


def thresholds_at(rates: Sequence[float], library: str, winners: pa.Table) -> Estimate:
    """For each false discovery rate, the lowest score that it accepts among the hits from `compete`."""
    rows = []
    for rate in rates:
        accepted = floats(winners, "score")[floats(winners, "q_value") <= rate]
        threshold = accepted.min() if len(accepted) else None
        rows.append({"library": library, "fdr": rate, "threshold": threshold, "accepted": len(accepted)})
    return Estimate(table_of(rows, library=TEXT, fdr=FLOAT, threshold=FLOAT, accepted=INT), winners)
