"""From queries and a source of spectra to the rows or the matrix of `scan`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.arguments import Source
from mzlore.kb.formats.columns import INT, TEXT, integers, nullable, spectra_of
from mzlore.kb.rules.expressions import Fact, Node, evaluate, queries_in
from mzlore.kb.rules.ms2analyzer import NOT_TESTABLE, Query, scan_spectra
from mzlore.kb.rules.track_records import Precisions
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.cleaning import is_nominal
from mzlore.kb.spectra.spectrum import Array

MAX_CELLS = 500_000_000
NOMINAL_TOLERANCE_DA = 0.1


Occurrence = Callable[[str, bool], Mapping[int, bool]]  # for each bin: is it in a place, or only there?


@dataclass(frozen=True, slots=True)
class Learned:
    """What models say of each spectrum, by substructure. One is held from a probability of `least`; NaN is not testable."""

    least: float = 0.5
    probability: Mapping[str, Array] = field(default_factory=dict)
    evidence: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def verdict(self, substructure: str) -> Array:
        probability = self.probability[substructure]
        return np.where(np.isnan(probability), 0.5 if self.least else 1, probability >= self.least)

    def columns(self, rows: Array) -> dict[str, pa.Array]:
        """The first substructure's columns are plain, and those of any other carry its name."""
        columns = {}
        for at, (name, probability) in enumerate(self.probability.items()):
            evidence, suffix = self.evidence[name], f" {name}" if at else ""
            columns[f"probability{suffix}"] = nullable(probability[rows])
            columns[f"evidence{suffix}"] = pa.array([evidence[row] or None for row in rows.tolist()], TEXT)
        return columns


def _fact(source: Source, fact: Fact, occurrence: Occurrence) -> Array:
    if fact.kind == "named":
        return np.array(source.named, np.float64)
    if source.bins is None:
        raise InputError(f'"{fact.kind} {fact.text}" is about samples, so it needs a study or the bins')
    holds = occurrence(fact.text, fact.kind == "only")
    return np.array([holds.get(bin_id or 0, 0.5) for bin_id in source.bins], np.float64)


def _warn_of_blind_spots(
    spectra: Spectra, queries: Sequence[Query], peak: Array, wanted: Array, verdict: Array
) -> None:
    if untestable := int((wanted & (peak == NOT_TESTABLE).any(axis=1)).sum()):
        log.warning(
            f"{untestable:,} spectra have no precursor, so they are not testable for losses or precursors"
        )
    narrow = any(query.tolerance.half_width(query.mass) < NOMINAL_TOLERANCE_DA for query in queries)
    if narrow and not (verdict == 1).any() and is_nominal(spectra).sum() * 2 > len(spectra):
        log.warning("most of these spectra have nominal masses; try a tolerance of 0.5")


def _explain_no_rows(learned: Learned, wanted: Array) -> None:
    if not wanted.any():
        log.warning(
            "no spectrum has that polarity and charge"
            if len(wanted)
            else "there are no MS/MS or EI spectra to scan"
        )
    for name, probability in learned.probability.items():
        judged = probability[wanted & ~np.isnan(probability)]
        if len(judged) and judged.max() < learned.least:
            log.warning(
                f"the highest probability of {name} among {len(judged):,} spectra is {judged.max():g}; "
                f"--min-probability lists those under {learned.least:g}"
            )


def _match_columns(
    spectra: Spectra,
    queries: Sequence[Query],
    peak: Array,
    partner: Array,
    rows: Array,
    precisions: Precisions,
) -> dict[str, pa.Array]:
    """For each of `rows`: the queries that it shows, the most precise first; their peaks; and the best precision."""
    matched = []
    peaks = []
    best = np.full(len(rows), np.nan)
    for at, row in enumerate(rows.tolist()):
        hits = np.flatnonzero(peak[row] >= 0).tolist()
        known = precisions.of(int(spectra.polarity[row]), not np.isnan(spectra.precursor_mz[row]))
        precision = {name: known[name].precision for n in hits if (name := queries[n].name) in known}
        hits = [n for _, n in sorted((-precision.get(queries[n].name, -1), n) for n in hits)]
        row_mz = spectra.mz[spectra.offsets[row] : spectra.offsets[row + 1]]
        names = [queries[n].name for n in hits]
        matched.append(
            "; ".join(f"{name} ({precision[name]:.0%})" if name in precision else name for name in names)
        )
        masses = (
            [spectra.precursor_mz[row]]
            if queries[n].kind == "precursor"
            else [row_mz[p] for p in (peak[row, n], partner[row, n]) if p >= 0]
            for n in hits
        )
        peaks.append("; ".join("-".join(f"{mz:.4f}" for mz in pair) for pair in masses))
        best[at] = max(precision.values(), default=np.nan)
    return {"matched": pa.array(matched, TEXT), "peaks": pa.array(peaks, TEXT), "precision": nullable(best)}


def scan(
    source: Source,
    node: Node,
    wanted: Array,
    precisions: Precisions,
    matrix: bool,
    occurrence: Occurrence,
    learned: Learned,
    ignore_charge: bool = False,
) -> pa.Table:
    """`wanted` is a mask of the spectra to look at."""
    records = source.records
    queries = list(dict.fromkeys(queries_in(node)))
    if len(records) * len(queries) > MAX_CELLS:
        raise InputError(
            f"{len(records):,} spectra by {len(queries):,} queries is over the limit of {MAX_CELLS:,}"
        )
    spectra = spectra_of(records)
    column = {query: at for at, query in enumerate(queries)}
    peak = partner = np.zeros((len(records), 0), np.int32)
    if queries:
        peak, partner = scan_spectra(spectra, queries, None if ignore_charge else integers(records, "charge"))

    def leaf(item: Query | Fact) -> Array:
        if isinstance(item, Fact):
            return learned.verdict(item.text) if item.kind == "has" else _fact(source, item, occurrence)
        return np.where(peak[:, column[item]] == NOT_TESTABLE, 0.5, peak[:, column[item]] >= 0).astype(
            np.float16
        )

    verdict = evaluate(node, leaf)
    _warn_of_blind_spots(spectra, queries, peak, wanted, verdict)
    rows = np.flatnonzero(wanted & (matrix | (verdict == 1)))
    if not len(rows):
        _explain_no_rows(learned, wanted)
    front = {"query": records["id"].take(rows), "name": records["name"].take(rows)}
    front |= {} if source.bins is None else {"bin": pa.array(source.bins, INT).take(rows)}
    front |= {name: records[name].take(rows) for name in ("precursor_mz", "rt_s")}
    front |= learned.columns(rows)
    if matrix:
        cells = [
            pa.array((of_query >= 0).astype(np.int8), mask=of_query == NOT_TESTABLE)
            for of_query in peak[rows].T
        ]
        return named_columns(front, [query.name for query in queries], cells)
    if queries or not learned.probability:
        front |= _match_columns(spectra, queries, peak, partner, rows, precisions)
    return pa.table(front).sort_by([("probability" if learned.probability else "precision", "descending")])


def named_columns(front: dict[str, pa.Array], names: Sequence[str], cells: Sequence[pa.Array]) -> pa.Table:
    """A column for each rule, none of which hides another column."""
    taken = list(front)
    for name in names:
        taken.append(name if name not in taken else f"{name} ({len(taken) + 1})")
    return pa.table([*front.values(), *cells], names=taken)
