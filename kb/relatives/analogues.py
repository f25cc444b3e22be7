"""Named compounds whose spectra resemble an unknown's, the likeliest relative first."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Row

from mzlore.kb.bins.catalogue import bin_record
from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, columns_of, conform, integers, spectra_of
from mzlore.kb.formats.record import records_table
from mzlore.kb.library.collection import library_versions
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.methods.catalogue import get_method
from mzlore.kb.relatives.closeness import evidence_of, fingerprints, shipped_closeness
from mzlore.kb.relatives.references import References, bin_references, library_references, of_kind
from mzlore.kb.relatives.resemblance import Pairs, cleaned, kind_of, nearest
from mzlore.kb.relatives.shifts import changes_of
from mzlore.kb.search.contenders import Kind
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.cleaning import is_nominal
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.storage import Storage

CANDIDATES = 30  # compounds that are weighed for each query
QUERIES_AT_ONCE = 200
SCHEMA = pa.schema(
    {"query": INT, "rank": INT, "name": TEXT, "probability": FLOAT, "mass_shift": FLOAT, "change": TEXT}
    | {"score": FLOAT, "matches": INT, "library": TEXT, "record": INT, "bin": INT}
    | {"precursor_mz": FLOAT, "adduct": TEXT, "inchikey": TEXT, "smiles": TEXT}
)


@dataclass(frozen=True, slots=True, eq=False)
class Candidates:
    """A row for each query and compound, in order of query."""

    query: Array
    facts: pa.Table
    pairs: Pairs

    def evidence(self) -> Array:
        return evidence_of(self.pairs, self.query, fingerprints(self.facts["smiles"].to_pylist()))


def _place_within(query: Array) -> Array:
    """From 0, for rows in order of query."""
    return np.asarray(np.arange(len(query)) - np.searchsorted(query, query))


def candidates_of(
    queries: Spectra, sources: Sequence[References], kind: Kind, own_compound: int | None = None
) -> Candidates | None:
    """The compounds nearest to each cleaned query, each by its best spectrum in any source."""
    hits = [nearest(source.index, queries, kind, CANDIDATES + bool(own_compound)) for source in sources]
    query = np.concatenate([asked for asked, _ in hits])
    facts = pa.concat_tables(source.facts.take(rows) for source, (_, rows) in zip(sources, hits, strict=True))
    theirs = Spectra.joined(
        [source.spectra.take(rows) for source, (_, rows) in zip(sources, hits, strict=True)]
    )
    pairs = Pairs.of(queries.take(query), theirs, kind)
    score = pairs.score()
    matches = pairs.matches() * (integers(facts, "compound", -1) != own_compound)
    has_better = np.isin(query, query[matches > 1])  # than one shared peak, such as a loss of water
    usable = np.flatnonzero(matches > has_better)
    if not len(usable):
        return None
    kept = usable[best_of_each((query * len(query) + compound_keys(facts))[usable], score[usable])]
    kept = kept[np.lexsort((-score[kept], query[kept]))]
    kept = kept[_place_within(query[kept]) < CANDIDATES]
    return Candidates(
        query[kept], facts.take(kept), Pairs(pairs.ours.take(kept), pairs.theirs.take(kept), kind)
    )


def _listed(candidates: Candidates, numbers: Array, top: int) -> pa.Table:
    pairs, model = candidates.pairs, shipped_closeness(candidates.pairs.kind)
    expected = model.expected(candidates.evidence())
    columns = columns_of(candidates.facts) | {
        "query": numbers[candidates.query],
        "probability": model.probability(expected),
        "mass_shift": pairs.shift,
        "change": changes_of(pairs.shift, pairs.kind),
        "score": pairs.score(),
        "matches": pairs.matches(),
    }
    order = np.lexsort((-expected, candidates.query))
    rank = np.empty(len(order), np.int64)
    rank[order] = _place_within(candidates.query) + 1
    return conform(columns | {"rank": rank}, SCHEMA, len(rank)).take(order[rank[order] <= top])


def kinds_of(queries: pa.Table, unit_resolution: bool) -> dict[Kind, Array]:
    """The rows of each kind. A query without a precursor is taken for EI, unless it says that it is MS/MS."""
    is_msms = of_kind(queries, Kind.MSMS)
    coarse = is_nominal(spectra_of(queries)) | unit_resolution
    masks = {
        Kind.MSMS: is_msms & ~coarse,
        Kind.UNIT_MSMS: is_msms & coarse,
        Kind.EI: of_kind(queries, Kind.EI),
    }
    if neither := int((~is_msms & ~masks[Kind.EI]).sum()):
        log.warning(
            f"{neither:,} spectra get no analogues: they are neither EI, nor MS/MS with a precursor m/z"
        )
    return {kind: np.flatnonzero(mask) for kind, mask in masks.items() if mask.any()}


def _sources(storage: Storage, libraries: Sequence[str] | None, kind: Kind) -> list[References]:
    """Those that have spectra of the kind. A library that was asked for by name must have some."""
    what = "EI spectra" if kind == Kind.EI else "MS/MS spectra with a precursor m/z"
    names = library_versions(storage).listing()["name"].to_pylist() if libraries is None else libraries
    sources = [bin_references(storage, kind)]
    for name in names:
        sources.append(library_references(storage, name, kind))
        if libraries and not len(sources[-1].spectra.mz):
            log.warning(f'library "{name}" has no {what}, so it gives no analogues of such spectra')
    if not (sources := [source for source in sources if len(source.spectra.mz)]) and not libraries:
        log.warning(f"no library or named bin has {what}; add some with `library import`")
    return sources


def analogues(
    storage: Storage,
    queries: pa.Table,
    libraries: Sequence[str] | None,
    top: int,
    unit_resolution: bool = False,
    own_compound: int | None = None,
) -> pa.Table:
    """`libraries` of None means all. The bins of `own_compound` are no analogues."""
    if not 1 <= top <= CANDIDATES:
        raise InputError(
            f"top is from 1 to {CANDIDATES}, the number of compounds that are weighed; not {top}"
        )
    spectra, numbers, parts = spectra_of(queries), integers(queries, "id"), [SCHEMA.empty_table()]
    for kind, rows in kinds_of(queries, unit_resolution).items():
        sources = _sources(storage, libraries, kind)
        for start in range(0, len(rows) if sources else 0, QUERIES_AT_ONCE):
            batch = rows[start : start + QUERIES_AT_ONCE]
            if found := candidates_of(cleaned(spectra.take(batch), kind), sources, kind, own_compound):
                parts.append(_listed(found, numbers[batch], top))
    listed = pa.concat_tables(parts)
    return listed.take(np.argsort(integers(listed, "query"), kind="stable"))


def analogues_of_bin(
    storage: Storage, row: Row[Any], libraries: Sequence[str] | None, top: int, unit_resolution: bool = False
) -> pa.Table:
    coarse = unit_resolution or kind_of(get_method(storage, row.method)) == Kind.UNIT_MSMS
    return analogues(
        storage, records_table([bin_record(row)]), libraries, top, coarse, row.compound or row.id
    )
