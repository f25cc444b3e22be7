"""A search index whose answers equal those of a full scan.

Records are in order of precursor, so an identity search scores one contiguous slice. The other
modes walk lists of all peaks in order of mass or of neutral loss. That walk adds up a cheap upper
bound of each record's score, and only records whose bound beats the hits so far are scored. For
the cosine the bound is the sum of all matching products. For entropy it is the sum of sqrt(a b),
since the binary entropy of p never exceeds 2 sqrt(p (1 - p)).
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.spectra import similarity
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.scores import (
    COSINES,
    MAVEN2_SCORES,
    Code,
    Packed,
    Score,
    kernel_code,
    packed,
    pair_score,
)
from mzlore.kb.spectra.spectrum import Array, Spectra
from mzlore.kb.spectra.tolerance import Tolerance

BOUND_SLACK = 1.0001  # covers the float32 rounding of a bound
LEAST_WEIGHT = 1e-15  # so that a shared peak never rounds to no match
QUERIES_PER_TASK = 256
BLOCK = 128  # records whose bounds are passed over in one step
Postings = tuple[Array, Array, Array]  # mass, record, weight
Facts = tuple[Array, Array, Array]  # polarity, retention index, compound


class Mode(IntEnum):
    IDENTITY = 0
    OPEN = 1
    LOSS = 2
    HYBRID = 3


def _weights(spectra: Spectra, score: Score) -> Array:
    if score == Score.ENTROPY:
        weights = np.sqrt(spectra.intensity)
    else:
        owners = spectra.owners
        weights = spectra.intensity / np.sqrt(np.bincount(owners, spectra.intensity**2))[owners]
    return np.asarray(np.fmax(weights, LEAST_WEIGHT), np.float32)


def build_index(spectra: Spectra, score: Score, ri: Array, compound: Array) -> dict[str, Array]:
    """The arrays of an index over prepared spectra. `row` leads back to their order."""
    row = np.argsort(spectra.precursor_mz, kind="stable")
    ordered = spectra.take(row)
    arrays = {"row": row, "ri": ri[row], "compound": compound[row].astype(np.int64)}
    arrays |= {name: getattr(ordered, name) for name in Spectra.__slots__}
    owners = ordered.owners.astype(np.uint32)
    weights = _weights(ordered, score)
    for kind, mass in (("ion", ordered.mz), ("loss", ordered.precursor_mz[owners] - ordered.mz)):
        order = np.argsort(mass)[: np.count_nonzero(~np.isnan(mass))]
        arrays |= {
            f"{kind}_mass": mass[order],
            f"{kind}_row": owners[order],
            f"{kind}_weight": weights[order],
        }
    return arrays


@kernel
def _add_bounds(bound: Array, postings: Postings, mass: float, half: float, weight: float) -> None:
    masses, rows, weights = postings
    start = np.searchsorted(masses, mass - half)
    stop = np.searchsorted(masses, mass + half)
    rows = rows[start:stop]
    weights = weights[start:stop]
    for at in range(len(rows)):
        bound[rows[at]] += weight * weights[at]


@kernel
def _next_above(bound: Array, start: int, needed: float) -> int:
    """The first record from `start` whose bound exceeds `needed`, or the length, a multiple of BLOCK."""
    least = np.float32(needed)
    for block in range(start // BLOCK, len(bound) // BLOCK):
        first = block * BLOCK
        above = 0
        for at in range(BLOCK):  # with no early exit and an unsigned index, this loop is vectorised
            above += bound[np.uint64(first + at)] > least
        if above:
            for at in range(max(start, first), first + BLOCK):
                if bound[at] > least:
                    return at
    return len(bound)


@kernel
def _offer(rows: Array, scores: Array, compound: Array, row: int, score: float) -> None:
    """Put a record into a descending list that holds one record for each compound."""
    place = len(rows) - 1
    for at in range(len(rows)):
        if rows[at] < 0 or compound[rows[at]] == compound[row]:
            place = at
            break
    if score > scores[place]:
        while place > 0 and scores[place - 1] < score:
            rows[place] = rows[place - 1]
            scores[place] = scores[place - 1]
            place -= 1
        rows[place] = row
        scores[place] = score


@kernel
def _bound_query(
    bound: Array,
    ions: Postings,
    losses: Postings,
    masses: Array,
    weights: Array,
    precursor: float,
    mode: int,
    shifted: bool,
    da: float,
    ppm: float,
) -> None:
    """Add to each record's bound what it shares with one query, as ions, as neutral losses or as both."""
    for at in range(len(masses)):
        half = similarity.half_width(masses[at], da, ppm) + similarity.ROUNDING_DA
        if mode != Mode.LOSS:
            _add_bounds(bound, ions, masses[at], half, weights[at])
        if (mode == Mode.LOSS or shifted) and not np.isnan(precursor):
            _add_bounds(bound, losses, precursor - masses[at], half, weights[at])


@kernel
def _search(
    mode: int,
    code: int,
    queries: Packed,
    query_facts: tuple[Array, Array, Array, Array],
    records: Packed,
    facts: Facts,
    ions: Postings,
    losses: Postings,
    windows: tuple[float, float, float, float, float],
    hits: tuple[Array, Array],
    start: int,
    stop: int,
) -> None:
    q_mz, q, q_at, q_precursor = queries
    r_mz, r, r_at, r_precursor = records
    q_polarity, q_ri, q_weight, q_reach = query_facts
    polarity, ri, compound = facts
    da, ppm, ri_window, reach_da, min_score = windows
    bounded = code <= Code.MODIFIED_COSINE.value
    shifted = mode == Mode.HYBRID or (code == Code.MODIFIED_COSINE and mode != Mode.LOSS)
    bound = np.zeros(0 if mode == Mode.IDENTITY else -(-len(ri) // BLOCK) * BLOCK, np.float32)
    for i in range(start, stop):
        ours = slice(q_at[i], q_at[i + 1])
        precursor = q_precursor[i]
        masses = q_mz[ours]
        heights = q[ours]
        rows = hits[0][i]
        scores = hits[1][i]
        first = 0
        last = len(ri)
        if np.isnan(precursor) and (mode == Mode.IDENTITY or mode == Mode.LOSS):
            continue
        if mode == Mode.IDENTITY:
            first = np.searchsorted(r_precursor, precursor - q_reach[i])
            last = np.searchsorted(r_precursor, precursor + q_reach[i])
        else:
            _bound_query(bound, ions, losses, masses, q_weight[ours], precursor, mode, shifted, reach_da, ppm)
        needed = min_score / BOUND_SLACK if bounded else 0.0
        j = first - 1
        while (j := j + 1 if mode == Mode.IDENTITY else _next_above(bound, j + 1, needed)) < last:
            if q_polarity[i] * polarity[j] < 0 or abs(q_ri[i] - ri[j]) > ri_window:
                continue
            theirs = slice(r_at[j], r_at[j + 1])
            gap = precursor - r_precursor[j]
            their_mz = r_mz[theirs] + gap if mode == Mode.LOSS else r_mz[theirs]
            shift = gap if shifted else np.nan
            if code == Code.ENTROPY:
                value = similarity.entropy(masses, heights, their_mz, r[theirs], da, ppm, shift)
            elif code == Code.COMBINED:
                value = similarity.combined(masses, heights, their_mz, r[theirs], da, ppm, gap / q_reach[i])
            else:
                value = pair_score(code, masses, heights, their_mz, r[theirs], r_precursor[j], da, ppm, shift)
            if value > scores[-1] and value >= min_score:
                _offer(rows, scores, compound, j, value)
                if bounded:
                    needed = max(needed, scores[-1] / BOUND_SLACK)
        bound[:] = 0


@dataclass(frozen=True, slots=True)
class Index:
    """The arrays of `build_index`, in memory or mapped from disk."""

    arrays: dict[str, Array]

    @property
    def spectra(self) -> Spectra:
        return Spectra(*(self.arrays[name] for name in Spectra.__slots__))

    def search(
        self,
        queries: Spectra,
        *,
        mode: Mode,
        score: Score,
        top: int,
        tolerance: Tolerance,
        precursor_tolerance: Tolerance,
        ri: Array | None = None,
        ri_window: float = np.inf,
        min_score: float = 0.0,
        jobs: int = 1,
    ) -> tuple[Array, Array]:
        """For each prepared query, the rows and scores of its best compounds; -1 and 0 fill the rest."""
        if mode == Mode.HYBRID and score not in {Score.ENTROPY, Score.COMBINED, *COSINES}:
            raise InputError(f"a hybrid search takes entropy or a cosine, not {score.label}")
        if score == Score.COMBINED and mode != Mode.IDENTITY:
            raise InputError("the combined score needs identity mode; use entropy")
        a = self.arrays
        count = len(queries)
        widest_da = tolerance.da
        if score in MAVEN2_SCORES:
            widest_da = tolerance.half_width(float(np.nanmax(a["precursor_mz"], initial=0)))
        top = max(1, min(top, len(a["row"])))
        rows = np.full((count, top), -1)
        scores = np.zeros((count, top))
        reach = np.maximum(precursor_tolerance.da, queries.precursor_mz * precursor_tolerance.ppm * 1e-6)
        arguments = (
            int(mode),
            kernel_code(score),
            packed(queries),
            (
                queries.polarity,
                np.full(count, np.nan) if ri is None else ri,
                np.empty(0, np.float32) if mode == Mode.IDENTITY else _weights(queries, score),
                reach + similarity.ROUNDING_DA,
            ),
            packed(self.spectra),
            (a["polarity"], a["ri"], a["compound"]),
            (a["ion_mass"], a["ion_row"], a["ion_weight"]),
            (a["loss_mass"], a["loss_row"], a["loss_weight"]),
            (tolerance.da, tolerance.ppm, float(ri_window), widest_da, float(min_score)),
            (rows, scores),
        )
        with ThreadPoolExecutor(jobs) as pool:
            starts = range(0, count, QUERIES_PER_TASK)
            list(pool.map(lambda at: _search(*arguments, at, min(at + QUERIES_PER_TASK, count)), starts))
        return np.append(a["row"], -1)[rows], scores
