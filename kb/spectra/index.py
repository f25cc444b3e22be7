"""A search index whose answers equal those of a full scan.

Records are in order of precursor, so an identity search scores one contiguous slice. The other
modes walk lists of all peaks in order of mass or of neutral loss. That walk adds up a cheap upper
bound of each record's score, and only records whose bound beats the hits so far are scored. For
the cosine the bound is the sum of all matching products. For entropy it is the sum of sqrt(a b),
since the binary entropy of p never exceeds 2 sqrt(p (1 - p)).
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.spectra import similarity
from mzlore.kb.spectra.identity import BOUND_SLACK, Facts, offer, peak_tables, search_combined, to_beat
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.ordering import first_at_least
from mzlore.kb.spectra.pairing import half_widths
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

LEAST_WEIGHT = 1e-15  # so that a shared peak never rounds to no match
QUERIES_PER_TASK = 256
BLOCK = 128  # records whose bounds are passed over in one step
LEVELS = (0.97, 0.9, 0.8, 0.65, 0.5, 0.0)  # of the highest bound; going down by these finds the best early
Postings = tuple[Array, Array, Array]  # mass, record, weight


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
    if score == Score.COMBINED:  # which only an identity search uses
        return arrays | peak_tables(ordered)
    weights = _weights(ordered, score)
    owners = ordered.owners.astype(np.uint32)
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
    start = first_at_least(masses, 0, len(masses), mass - half)
    stop = first_at_least(masses, 0, len(masses), mass + half)
    rows = rows[start:stop]
    weights = weights[start:stop]
    for at in range(len(rows)):
        bound[rows[at]] += weight * weights[at]


@kernel
def _block_maxima(bound: Array, maxima: Array) -> float:
    """Fill in each block's highest bound, and return the highest of all."""
    bits, highest_bits = (
        bound.view(np.int32),
        maxima.view(np.int32),
    )  # which sort as the floats do, and vectorise
    overall = 0.0
    for block in range(len(maxima)):
        highest = np.int32(0)
        for at in range(BLOCK):
            highest = max(highest, bits[np.uint64(block * BLOCK + at)])
        highest_bits[block] = highest
        overall = max(overall, maxima[block])
    return overall


@kernel
def _next_above(bound: Array, maxima: Array, start: int, needed: float) -> int:
    """The first record from `start` whose bound exceeds `needed`, or the length, a multiple of BLOCK."""
    for block in range(start // BLOCK, len(maxima)):
        if maxima[block] > needed:
            for at in range(max(start, block * BLOCK), (block + 1) * BLOCK):
                if bound[at] > needed:
                    return at
    return len(bound)


@kernel
def _score_record(
    query: tuple[Array, Array, float], records: Packed, j: int, method: tuple[int, int, bool, float, float]
) -> float:
    masses, heights, precursor = query
    r_mz, r, r_at, r_precursor = records
    mode, code, shifted, da, ppm = method
    theirs = slice(r_at[j], r_at[j + 1])
    gap = precursor - r_precursor[j]
    their_mz = r_mz[theirs] + gap if mode == Mode.LOSS else r_mz[theirs]
    shift = gap if shifted else np.nan
    if code == Code.ENTROPY:
        return similarity.entropy(masses, heights, their_mz, r[theirs], da, ppm, shift)
    return pair_score(code, masses, heights, their_mz, r[theirs], r_precursor[j], da, ppm, shift)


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
    q_polarity, q_ri, q_reach, q_weight = query_facts
    polarity, ri, compound = facts
    da, ppm, ri_window, reach_da, min_score = windows
    is_identity = mode == Mode.IDENTITY
    bounded = code <= Code.MODIFIED_COSINE.value and not is_identity
    shifted = mode == Mode.HYBRID or (code == Code.MODIFIED_COSINE and mode != Mode.LOSS)
    maxima = np.zeros(0 if is_identity else -(-len(ri) // BLOCK), np.float32)
    bound = np.zeros(len(maxima) * BLOCK, np.float32)
    for i in range(start, stop):
        ours = slice(q_at[i], q_at[i + 1])
        precursor = q_precursor[i]
        query = q_mz[ours], q[ours], precursor
        rows, scores = hits[0][i], hits[1][i]
        first, last = 0, len(ri)
        if np.isnan(precursor) and (is_identity or mode == Mode.LOSS):
            continue
        if is_identity:
            first = first_at_least(records[3], 0, len(records[3]), precursor - q_reach[i])
            last = first_at_least(records[3], 0, len(records[3]), precursor + q_reach[i])
        else:
            _bound_query(
                bound, ions, losses, query[0], q_weight[ours], precursor, mode, shifted, reach_da, ppm
            )
        highest = _block_maxima(bound, maxima)
        needed = max(min_score, 0.0) / BOUND_SLACK if bounded else 0.0
        for level in range(0 if bounded else len(LEVELS) - 1, len(LEVELS)):
            floor = LEVELS[level] * highest
            j = first - 1
            while (
                j := j + 1 if is_identity else _next_above(bound, maxima, j + 1, max(needed, floor))
            ) < last:
                if q_polarity[i] * polarity[j] < 0 or abs(q_ri[i] - ri[j]) > ri_window:
                    continue
                if bounded:
                    reachable, bound[j] = bound[j] * BOUND_SLACK, 0
                    if reachable < to_beat(rows, scores, compound, j):
                        continue
                value = _score_record(query, records, j, (mode, code, shifted, da, ppm))
                if value > 0 and value >= scores[-1] and value >= min_score:
                    offer(rows, scores, compound, j, value)
                    if bounded:
                        needed = max(needed, scores[-1] / BOUND_SLACK)
            if needed >= floor:
                break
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
        count = len(queries)
        top = max(1, min(top, len(self.arrays["row"])))
        rows = np.full((count, top), -1)
        scores = np.zeros((count, top))
        reach = half_widths(precursor_tolerance, queries.precursor_mz) + similarity.ROUNDING_DA
        facts = queries.polarity, np.full(count, np.nan) if ri is None else ri, reach
        task = self._task(queries, facts, mode, score, tolerance, float(ri_window), float(min_score))
        with ThreadPoolExecutor(jobs) as pool:
            starts = range(0, count, QUERIES_PER_TASK)
            list(pool.map(lambda at: task((rows, scores), at, min(at + QUERIES_PER_TASK, count)), starts))
        return np.append(self.arrays["row"], -1)[rows], scores

    def _task(
        self,
        queries: Spectra,
        query_facts: tuple[Array, Array, Array],
        mode: Mode,
        score: Score,
        tolerance: Tolerance,
        ri_window: float,
        min_score: float,
    ) -> Callable[[tuple[Array, Array], int, int], None]:
        """A kernel that fills in the hits of the queries from a start to a stop."""
        a = self.arrays
        records = packed(self.spectra), (a["polarity"], a["ri"], a["compound"])
        if score == Score.COMBINED:
            windows = tolerance.da, tolerance.ppm, ri_window, min_score
            tables = a["peak_bin"], a["peak_root"], a["peak_entropy"]
            return partial(search_combined, packed(queries), query_facts, *records, tables, windows)
        widest_da = tolerance.da
        if score in MAVEN2_SCORES:
            widest_da = tolerance.half_width(float(np.nanmax(a["precursor_mz"], initial=0)))
        weights = np.empty(0, np.float32) if mode == Mode.IDENTITY else _weights(queries, score)
        return partial(
            _search,
            int(mode),
            kernel_code(score),
            packed(queries),
            (*query_facts, weights),
            *records,
            (a["ion_mass"], a["ion_row"], a["ion_weight"]),
            (a["loss_mass"], a["loss_row"], a["loss_weight"]),
            (tolerance.da, tolerance.ppm, ri_window, widest_da, min_score),
        )
