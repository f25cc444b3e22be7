"""The ways in which two spectra agree, measured in one pass, for a model of how likely a hit is."""

import numpy as np

from mzlore.kb.spectra.cleaning import HIGHEST_SCAN_START, PRECURSOR_CLEARANCE_DA
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.scores import Packed, packed
from mzlore.kb.spectra.spectrum import Array, Spectra

# Fragments are the peaks below the precursor; with no precursor, those where both spectra have begun to scan.
LIKENESS = (
    "overlap",  # the sum of sqrt(a b) over matches, precursor included
    "fragment_overlap",  # the same for fragments, each side scaled to sum to 1
    "close_overlap",  # the same within a quarter of the tolerance
    "strong_cosine",  # the cosine of the fragments' intensities
    "heavy_cosine",  # the cosine of sqrt(intensity) x mass^2
    "heaviest_cosine",  # the cosine of sqrt(intensity) x mass^4
    "query_matched",  # the matched share of the query's fragment intensity
    "record_matched",
    "matches",  # of fragments
    "query_fragments",
    "record_fragments",
)
_WIDTH = len(LIKENESS)
_TINY = 1e-300


@kernel
def _totals(
    mz: Array, height: Array, start: int, stop: int, low: float, high: float
) -> tuple[float, float, float, float, int]:
    """Of one spectrum's fragments: the intensity, the three cosines' squared norms, and the count."""
    total = strong = heavy = heaviest = _TINY
    count = 0
    for at in range(start, stop):
        if low <= mz[at] <= high:
            fourth = (mz[at] * mz[at]) ** 2
            total += height[at]
            strong += height[at] * height[at]
            heavy += height[at] * fourth
            heaviest += height[at] * fourth * fourth
            count += 1
    return total, strong, heavy, heaviest, count


@kernel
def _likeness(queries: Packed, records: Packed, left: Array, right: Array, da: float) -> Array:
    q_mz, q, q_at, q_precursor = queries
    r_mz, r, r_at, _ = records
    out = np.zeros((len(left), _WIDTH))
    for pair in range(len(left)):
        first, last = q_at[left[pair]], q_at[left[pair] + 1]
        j, end = r_at[right[pair]], r_at[right[pair] + 1]
        if first == last or j == end:
            continue
        low, high = 0.0, q_precursor[left[pair]] - PRECURSOR_CLEARANCE_DA
        if np.isnan(high):
            low, high = min(max(q_mz[first], r_mz[j]), HIGHEST_SCAN_START) - 0.5, np.inf
        ours = _totals(q_mz, q, first, last, low, high)
        theirs = _totals(r_mz, r, j, end, low - da, high + da)
        for i in range(first, last):
            while j < end and r_mz[j] < q_mz[i] - da:
                j += 1
            if j < end and r_mz[j] <= q_mz[i] + da:
                shared = np.sqrt(q[i] * r[j])
                out[pair, 0] += shared
                if low <= q_mz[i] <= high:
                    fourth = (q_mz[i] * r_mz[j]) ** 2
                    out[pair, 1] += shared
                    out[pair, 2] += shared * (abs(q_mz[i] - r_mz[j]) <= da / 4)
                    out[pair, 3] += q[i] * r[j]
                    out[pair, 4] += shared * fourth
                    out[pair, 5] += shared * fourth * fourth
                    out[pair, 6] += q[i] / ours[0]
                    out[pair, 7] += r[j] / theirs[0]
                    out[pair, 8] += 1
                j += 1
        for column, norm in ((1, 0), (2, 0), (3, 1), (4, 2), (5, 3)):
            out[pair, column] /= np.sqrt(ours[:4][norm]) * np.sqrt(theirs[:4][norm])
        out[pair, 9] = ours[4]
        out[pair, 10] = theirs[4]
    return out


def likeness(queries: Spectra, records: Spectra, left: Array, right: Array, da: float) -> dict[str, Array]:
    """Each measure of LIKENESS for query `left[i]` and record `right[i]`. Intensities must sum to 1."""
    rows = left.astype(np.int64), right.astype(np.int64)
    return dict(zip(LIKENESS, _likeness(packed(queries), packed(records), *rows, da).T, strict=True))
