"""MAVEN2's scores, with its own arithmetic, so that published thresholds carry over.

m is the reference's peak count, n the query's, and k the matches in `partner`.
"""

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array

POSSIBLE_PEAKS = 100_000  # N
PEARSON_BINS = 2000


@kernel
def _log_choose(a: int, b: int) -> float:
    """MAVEN's stand-in for ln C(a, b): b ln(a/b) - (1 - b/a) ln(1 - b/a). It is not the exact one."""
    if b <= 0 or b >= a:
        return 0.0
    return float(b * np.log(a / b) - (1 - b / a) * np.log(1 - b / a))


@kernel
def count_matches(partner: Array) -> int:
    k = 0
    for j in partner:
        k += j >= 0
    return k


@kernel
def tic_matched(r: Array, partner: Array) -> float:
    """The matched share of the reference's intensity."""
    total = 0.0
    for j in partner:
        if j >= 0:
            total += r[j]
    return float(total / r.sum())


@kernel
def hypergeometric(r: Array, partner: Array) -> float:
    """L(N,n) - L(m,k) - L(N-m,n-k) + TIC matched."""
    m = len(r)
    n = len(partner)
    k = count_matches(partner)
    chance = _log_choose(POSSIBLE_PEAKS, n) - _log_choose(m, k) - _log_choose(POSSIBLE_PEAKS - m, n - k)
    return chance + tic_matched(r, partner) if k else 0.0


@kernel
def mvh(partner: Array) -> float:
    """The multivariate hypergeometric score. Its classes go by m/z rank, as they do in MAVEN2."""
    n = len(partner)
    score = _log_choose(POSSIBLE_PEAKS, n)
    start = 0
    places = 0
    hits = 0
    for share, weight in ((0.2, 1.0), (0.5, 0.1), (0.8, 0.001)):
        size = int(share * n)
        end = int(np.ceil(share * n))
        matched = min(count_matches(partner[start:end]), size)
        score -= weight * _log_choose(size, matched)
        start = end
        places = places + size
        hits = hits + matched
    return score - _log_choose(POSSIBLE_PEAKS - places, n - hits) if count_matches(partner) else 0.0


@kernel
def weighted_dot(q_mz: Array, q: Array, r_mz: Array, r: Array, partner: Array) -> float:
    """sqrt(sum over matches of mz I mz' I') / sqrt(sum mz I * sum mz' I')."""
    total = 0.0
    for i in range(len(q)):
        if partner[i] >= 0:
            total += q_mz[i] * q[i] * r_mz[partner[i]] * r[partner[i]]
    return float(np.sqrt(total / ((q_mz * q).sum() * (r_mz * r).sum())))


@kernel
def _centred_bins(mz: Array, intensity: Array) -> Array:
    bins = np.zeros(PEARSON_BINS)
    for i in range(len(mz)):
        at = int(np.floor(mz[i] - 100) * PEARSON_BINS / 1900)
        if 0 < at < PEARSON_BINS:
            bins[at] += intensity[i]
    bins -= bins.sum() / PEARSON_BINS
    return bins


@kernel
def pearson(q_mz: Array, q: Array, r_mz: Array, r: Array) -> float:
    """What MAVEN2 calls its dot product: the correlation of two 2,000-bin vectors from m/z 101."""
    a = _centred_bins(q_mz, q)
    b = _centred_bins(r_mz, r)
    norm = np.sqrt((a * a).sum() * (b * b).sum())
    return float((a * b).sum() / norm) if norm > 0 else 0.0
