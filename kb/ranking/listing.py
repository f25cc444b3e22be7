"""The ranking as a table: cached scores, filtered, ordered and put in words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection

from mzlore.kb.bins.catalogue import method_ids
from mzlore.kb.errors import InputError, log, not_found
from mzlore.kb.formats.columns import INT, TEXT, nullable
from mzlore.kb.ranking.evidence import Evidence, Setting, load_evidence
from mzlore.kb.ranking.priority import DEFINITION, WEIGHTS, Parts
from mzlore.kb.ranking.reasons import reasons
from mzlore.kb.ranking.scores import Scores, score
from mzlore.kb.ranking.stability import CONTENDERS, Bounds, by_studies, drawn_priorities, rank_bounds
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.provenance import digest, program_version, revision
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.vocabulary import KINDS, Terms, store_terms

BOUNDED_ROWS = 50  # or `top`, if that is more
_NO_BOUNDS = Bounds(np.empty(0), np.empty(0), np.empty(0, bool))
NOTHING_TO_COMPARE = (
    "these rows have no specificity, as there are no two species, organs or groups with replicates to compare; "
    "they are ranked by how often and how strongly they were seen, and by their spectra"
)


@dataclass(frozen=True, slots=True)
class Filters:
    found_in: Sequence[str] = ()
    never_in: Sequence[str] = ()
    only_in: Sequence[str] = ()
    method: str | None = None
    min_studies: int = 1
    include_named: bool = False


class _Snapshot:
    """One revision of the store. Its evidence is read only if the cache lacks an answer."""

    def __init__(self, storage: Storage, db: Connection, by_ion: bool) -> None:
        self._storage, self._db, self._by_ion = storage, db, by_ion
        self._key = digest(revision(db), by_ion, DEFINITION, program_version())
        self.scores = Scores.of_arrays(
            storage.cache.arrays("ranking", self._key, lambda: score(*self._evidence()).arrays())
        )

    def _evidence(self) -> tuple[Setting, Evidence]:
        return self._storage.remembered(
            "evidence", self._key, lambda: load_evidence(self._storage, self._db, self._by_ion)
        )

    def bounds(self, order: Array, priority: Array, rows: int) -> Bounds:
        contenders = order[: CONTENDERS * rows]

        def draw() -> dict[str, Array]:
            setting, evidence = self._evidence()
            return {
                "priority": drawn_priorities(
                    setting, evidence, contenders, self.scores.largest_frequency_sum
                ),
                "by_studies": by_studies(setting, contenders),
            }

        if not len(order):
            return _NO_BOUNDS
        drawn = self._storage.cache.arrays("ranking-draws", digest(self._key, contenders.tolist()), draw)
        low, high = rank_bounds(priority[order], drawn["priority"], min(rows, len(order)))
        return Bounds(low, high, drawn["by_studies"][:rows])


def _unlabelled(scores: Scores, terms: Terms, places: Sequence[str]) -> list[str]:
    """The places that no sample is known to be from. Asking for them finds nothing, and against them everything."""
    names = set(scores.facts.categories.tolist())
    return [
        place
        for place in dict.fromkeys(places)
        if names.isdisjoint(terms.term(kind, place) for kind in KINDS)
    ]


def _warn_of_unlabelled(places: Sequence[str]) -> None:
    if places:
        log.warning(
            f"no sample is labelled as {' or '.join(places)}, so nothing was looked for there; "
            "a sample sheet gives species and organs, with `study edit NAME --samples SHEET`"
        )


def _detected(scores: Scores, terms: Terms, place: str) -> tuple[Array, Array]:
    """The subjects that were detected in a species, an organ or a class of them; and those detected outside it."""
    names = scores.facts.categories.tolist()
    for kind in KINDS:
        if (term := terms.term(kind, place)) in names:
            return scores.counts.within[:, names.index(term)], scores.counts.beyond[:, names.index(term)]
    if any(terms.term(entry["kind"], place) == entry["term"] for entry in terms.entries):
        return np.zeros(len(scores.facts.bin), bool), scores.measures.studies > 0
    raise not_found("species or organ", place, names)


def _passing(storage: Storage, scores: Scores, filters: Filters) -> Array:
    passing = scores.facts.rankable & (scores.measures.studies >= filters.min_studies)
    if not filters.include_named:
        passing &= scores.facts.compound_name == ""
    if filters.method:
        method_ids(storage, filters.method)
        passing &= scores.facts.method == filters.method
    if filters.found_in or filters.never_in or filters.only_in:
        terms = store_terms(storage)
        for place in filters.found_in:
            passing &= _detected(scores, terms, place)[0]
        for place in filters.never_in:
            passing &= ~_detected(scores, terms, place)[0]
        for place in filters.only_in:
            passing &= ~_detected(scores, terms, place)[1]
    return np.flatnonzero(passing)


def _table(scores: Scores, parts: Parts, rows: Array, bounds: Bounds) -> pa.Table:
    def text(values: Array) -> pa.Array:
        return pa.array([value or None for value in values[rows].tolist()], TEXT)

    def ranks(values: Array) -> pa.Array:
        padded = np.append(values, np.full(len(rows), np.nan))[: len(rows)]
        return pa.array(np.nan_to_num(padded).astype(np.int64), INT, mask=np.isnan(padded))

    facts = scores.facts
    resampled = np.where(bounds.by_studies, "studies", "samples").astype(object)
    resampled[np.isnan(bounds.low)] = None
    return pa.table(
        {
            "bin": facts.bin[rows],
            "name": text(np.where(facts.name != "", facts.name, facts.compound_name)),
            "priority": parts.priority()[rows],
            **{name: nullable(getattr(parts, name)[rows].astype(np.float64)) for name in WEIGHTS},
            "studies": scores.measures.studies[rows].astype(np.int64),
            **{name: nullable(getattr(facts, name)[rows]) for name in ("mz", "rt_s", "ri")},
            "method": text(facts.method),
            "reason": pa.array(reasons(scores, rows), TEXT),
            "compound": facts.compound[rows],
            "ions": facts.ions[rows],
            "ion": text(facts.ion),
            "neutral_mass": nullable(facts.neutral_mass[rows]),
            "rank_low": ranks(bounds.low),
            "rank_high": ranks(bounds.high),
            "resampled": pa.array([*resampled.tolist(), *[None] * len(rows)][: len(rows)], TEXT),
        }
    )


@dataclass(frozen=True, slots=True)
class Listing:
    table: pa.Table
    nothing_to_compare: bool
    unlabelled: Sequence[str]

    def told(self) -> pa.Table:
        """The table, with a warning if its filters or its order say little."""
        _warn_of_unlabelled(self.unlabelled)
        if self.nothing_to_compare:
            log.warning(NOTHING_TO_COMPARE)
        return self.table


def _order(storage: Storage, scores: Scores, priority: Array, filters: Filters) -> Array:
    passing = _passing(storage, scores, filters)
    return np.asarray(passing[np.argsort(-priority[passing], kind="stable")])


def _listing(
    storage: Storage, scores: Scores, filters: Filters, order: Array, top: int | None, bounds: Bounds
) -> Listing:
    parts = scores.parts()
    unspecific = bool(len(order) and np.isnan(parts.specificity[order]).all())
    places = [*filters.found_in, *filters.never_in, *filters.only_in]
    unlabelled = _unlabelled(scores, store_terms(storage), places) if places else []
    return Listing(_table(scores, parts, order[:top], bounds), unspecific, unlabelled)


def listing(storage: Storage, filters: Filters, top: int | None, by_ion: bool) -> Listing:
    if top is not None and top < 0:
        raise InputError(f"top is the number of rows to list, and cannot be {top}")
    with storage.read() as db:
        snapshot = _Snapshot(storage, db, by_ion)
        priority = snapshot.scores.parts().priority()
        order = _order(storage, snapshot.scores, priority, filters)
        bounds = snapshot.bounds(order, priority, max(top or 0, BOUNDED_ROWS))
    return _listing(storage, snapshot.scores, filters, order, top, bounds)


def listing_from(storage: Storage, scores: Scores, filters: Filters) -> Listing:
    """From the scores of an earlier revision, whose studies can no longer be resampled."""
    order = _order(storage, scores, scores.parts().priority(), filters)
    return _listing(storage, scores, filters, order, None, _NO_BOUNDS)


def ranked(storage: Storage, filters: Filters, top: int | None, by_ion: bool) -> pa.Table:
    return listing(storage, filters, top, by_ion).told()


def scores_of(storage: Storage, by_ion: bool) -> Scores:
    with storage.read() as db:
        return _Snapshot(storage, db, by_ion).scores


def bins_in(storage: Storage, place: str, only: bool) -> dict[int, bool]:
    """For each bin, whether it was detected in a species, an organ or a class of them; or only there."""
    with storage.read() as db:
        scores = _Snapshot(storage, db, by_ion=True).scores
        terms = store_terms(storage)
        within, beyond = _detected(scores, terms, place)
    _warn_of_unlabelled(_unlabelled(scores, terms, [place]))
    holds = within & ~beyond if only else within
    return dict(zip(scores.facts.bin.tolist(), holds.tolist(), strict=True))


def compound_scores(storage: Storage) -> Scores:
    """What the ranking knows of every bin. A leading bin's row speaks for its compound."""
    return scores_of(storage, by_ion=False)
