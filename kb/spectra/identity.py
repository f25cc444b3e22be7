"""The identity search by the combined score, which is the one behind every MS/MS probability.

A compound has many records, and only its best counts. So each record of the right precursor first
gets a cheap upper bound, the sum of sqrt(a b) over peaks in the same narrow bins of mass. Records
are then scored from the highest bound down, unless their compound already has a better score.
"""

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.ordering import first_at_least
from mzlore.kb.spectra.scores import Packed
from mzlore.kb.spectra.similarity import ROUNDING_DA
from mzlore.kb.spectra.spectrum import Array, Spectra

PRECURSOR_WEIGHT = 0.3  # more gains under 0.3% on MassBank's Athens_Univ queries
BOUND_SLACK = 1.0001  # covers the float32 rounding of a bound
BINS_PER_DA = 512
BINS = 2**16  # masses wrap around, which can only raise a bound
FARTHEST_BIN = 2.0**60  # so that an absurd mass still makes an integer
Peaks = tuple[Array, Array, Array]  # mass, intensity a, and a log2 a
Facts = tuple[Array, Array, Array]  # polarity, retention index, compound


def peak_tables(spectra: Spectra) -> dict[str, Array]:
    """What `search_combined` needs of each peak of the prepared records, in the order that it takes them."""
    return {
        "peak_bin": np.asarray(np.floor(spectra.mz * BINS_PER_DA) % BINS, np.uint16),
        "peak_root": np.sqrt(spectra.intensity).astype(np.float32),
        "peak_entropy": spectra.intensity * np.log2(spectra.intensity),
    }


@kernel
def offer(rows: Array, scores: Array, compound: Array, row: int, score: float) -> None:
    """Put a record into a descending list that holds one record for each compound. The first wins a tie."""
    place = len(rows) - 1
    for at in range(len(rows)):
        if rows[at] < 0 or compound[rows[at]] == compound[row]:
            place = at
            break
    if score > scores[place] or (score == scores[place] and row < rows[place]):
        while place > 0 and (
            scores[place - 1] < score or (scores[place - 1] == score and row < rows[place - 1])
        ):
            rows[place] = rows[place - 1]
            scores[place] = scores[place - 1]
            place -= 1
        rows[place] = row
        scores[place] = score


@kernel
def to_beat(rows: Array, scores: Array, compound: Array, row: int) -> float:
    """The score that a record needs, to change the list of `offer`."""
    for at in range(len(rows)):
        if rows[at] < 0 or compound[rows[at]] == compound[row]:
            return float(scores[at])
    return float(scores[-1])


@kernel
def _mark(table: Array, mz: Array, intensity: Array, da: float, ppm: float, scale: float) -> None:
    """Raise the bins near each peak to what a match there could add; with a scale of 0, clear them."""
    for at in range(len(mz)):
        half = max(da, mz[at] * ppm * 1e-6)
        root = np.sqrt(intensity[at])
        for reach, weight in ((half + 2 * ROUNDING_DA, root / 2), (half / 4 + 2 * ROUNDING_DA, root)):
            first = int(min((mz[at] - reach) * BINS_PER_DA + BINS, FARTHEST_BIN))
            last = int(min((mz[at] + reach) * BINS_PER_DA + BINS, FARTHEST_BIN))
            for slot in range(first, min(last + 1, first + BINS)):
                wrapped = np.uint64(slot & (BINS - 1))
                table[wrapped] = np.float32(scale) * max(table[wrapped], np.float32(weight))


@kernel
def _two_entropies(ours: Peaks, theirs: Peaks, j: int, end: int, da: float, ppm: float) -> float:
    """The mean of the entropy similarity, and of its part from peaks within a quarter of the tolerance."""
    q_mz, q, q_entropy = ours
    r_mz, r, r_entropy = theirs
    total = 0.0
    for i in range(len(q)):
        half = max(da, q_mz[i] * ppm * 1e-6)
        while j < end and r_mz[j] < q_mz[i] - (half + ROUNDING_DA):
            j += 1
        if j < end and r_mz[j] <= q_mz[i] + (half + ROUNDING_DA):
            shared = (q[i] + r[j]) * np.log2(q[i] + r[j]) - q_entropy[i] - r_entropy[j]
            total += shared * (1 + (abs(q_mz[i] - r_mz[j]) <= half / 4 + ROUNDING_DA))
            j += 1
    return min(total / 4, 1.0)


@kernel
def search_combined(
    queries: Packed,
    query_facts: tuple[Array, Array, Array],
    records: Packed,
    facts: Facts,
    tables: tuple[Array, Array, Array],
    windows: tuple[float, float, float, float],
    hits: tuple[Array, Array],
    start: int,
    stop: int,
) -> None:
    """combined = 0.7 x `_two_entropies` + 0.3 x exp(-2 e^2), with e the precursor error in tolerances."""
    q_mz, q, q_at, q_precursor = queries
    r_mz, r, r_at, r_precursor = records
    q_polarity, q_ri, q_reach = query_facts
    polarity, ri, compound = facts
    bins, roots, r_entropy = tables
    da, ppm, ri_window, min_score = windows
    table = np.zeros(BINS, np.float32)
    bound = np.empty(len(ri))  # only the pages of these that are used get touched
    bonus = np.empty(len(ri))
    q_entropy = np.empty(len(q))
    for i in range(start, stop):
        if np.isnan(q_precursor[i]):
            continue
        first = first_at_least(r_precursor, 0, len(r_precursor), q_precursor[i] - q_reach[i])
        last = first_at_least(r_precursor, 0, len(r_precursor), q_precursor[i] + q_reach[i])
        if first == last:
            continue
        masses, heights = q_mz[q_at[i] : q_at[i + 1]], q[q_at[i] : q_at[i + 1]]
        ours = masses, heights, q_entropy[q_at[i] : q_at[i + 1]]
        for at in range(q_at[i], q_at[i + 1]):
            q_entropy[at] = q[at] * np.log2(q[at])
        rows, scores = hits[0][i], hits[1][i]
        _mark(table, masses, heights, da, ppm, 1.0)
        highest = 0.0
        for j in range(first, last):
            bound[j] = total = 0.0
            if not (q_polarity[i] * polarity[j] < 0 or abs(q_ri[i] - ri[j]) > ri_window):
                for at in range(np.uint64(r_at[j]), np.uint64(r_at[j + 1])):
                    total += table[bins[at]] * roots[at]
            if total > 0:
                bonus[j] = PRECURSOR_WEIGHT * np.exp(
                    -2 * ((q_precursor[i] - r_precursor[j]) / q_reach[i]) ** 2
                )
                bound[j] = (1 - PRECURSOR_WEIGHT) * total * BOUND_SLACK + bonus[j] + 1e-12
                highest = max(highest, bound[j])
        _mark(table, masses, heights, da, ppm, 0.0)
        for fraction in (1.0, 0.9, 0.7, 0.5, 1e-300):  # nearly in order of bound, without a sort
            for j in range(first, last):
                if bound[j] > 0 and bound[j] >= fraction * highest:
                    if bound[j] >= to_beat(rows, scores, compound, j):
                        spectral = _two_entropies(ours, (r_mz, r, r_entropy), r_at[j], r_at[j + 1], da, ppm)
                        score = (1 - PRECURSOR_WEIGHT) * spectral + bonus[j]
                        if spectral > 0 and score >= min_score:
                            offer(rows, scores, compound, j, score)
                    bound[j] = 0.0
