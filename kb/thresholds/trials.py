"""Searches of a library with its own records, whose right answers are known."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.search.contenders import (
    Kind,
    Shelf,
    choose_contenders,
    count_replicates,
    families,
    first_of_each,
    pair_evidence,
    ranking_scores,
    weigh_in_company,
)
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.pairing import pairs_within
from mzlore.kb.spectra.spectrum import Array

FEWEST_OF_EACH = 5  # queries with and without their compound, for a trial to count


@dataclass(frozen=True, slots=True)
class Trial:
    """Contenders with known answers. `query` is ascending; `asked` is the record that each query came from."""

    evidence: Array
    query: Array
    right: Array
    asked: Array

    @property
    def held(self) -> Array:
        """For each query, whether one of its contenders is right."""
        return np.bincount(self.query, self.right, len(self.asked)) > 0

    @property
    def is_usable(self) -> bool:
        return bool(min(self.held.sum(), (~self.held).sum()) >= FEWEST_OF_EACH)

    def by_family(self, kind: Kind) -> list["Trial"]:
        """The usable part of each family. A fit balances each, as a batch tells each one's share."""
        family = families(kind, self.evidence, self.query)
        parts = (self.of_queries(family == one) for one in np.unique(family))
        return [part for part in parts if part.is_usable]

    def of_queries(self, keep: Array) -> "Trial":
        kept = keep[self.query]
        renumbered = (np.cumsum(keep) - 1)[self.query[kept]]
        return Trial(self.evidence[kept], renumbered, self.right[kept], self.asked[keep])


@dataclass(frozen=True, slots=True)
class Rehearsal:
    """Every scored pair of some records, as queries, with the records of other sources."""

    kind: Kind
    shelf: Shelf
    queries: Spectra
    records: Spectra
    asked: Array
    left: Array
    right: Array
    score: Array

    @classmethod
    def of(
        cls, kind: Kind, shelf: Shelf, queries: Spectra, records: Spectra, asked: Array, source: Array
    ) -> "Rehearsal":
        """`queries` are the spectra of the records `asked`, perhaps made worse."""
        if kind == Kind.EI:
            left, right = np.divmod(np.arange(len(queries) * len(records)), len(records))
        else:
            left, right = pairs_within(queries.precursor_mz, records.precursor_mz, kind.precursor_da)
        fair = (source[asked][left] != source[right]) & (
            queries.polarity[left] * records.polarity[right] >= 0
        )
        left, right = left[fair], right[fair]
        score = ranking_scores(kind, queries, records, left, right)
        order = np.lexsort((-score, left))
        order = order[score[order] > 0]
        ready = kind.prepared(queries), kind.prepared(records)
        return cls(kind, shelf, *ready, asked, left[order], right[order], score[order])

    def trial(self, stocked: Array) -> Trial:
        """Each query against the `stocked` records twice: with its own compound, and without."""
        compound = self.shelf.compound
        own = compound[self.asked][self.left] == compound[self.right]
        other = stocked[self.right] & ~own
        shelf = replace(self.shelf, compounds=len(np.unique(compound[stocked])))
        halves = [self._search(other | own, shelf), self._search(other, shelf)]
        return joined([halves[0].of_queries(halves[0].held), halves[1]])

    def with_one_record_each(self, rng: np.random.Generator) -> "Rehearsal":
        """As if the library had one spectrum of each ion."""
        drawn = rng.random(len(self.records))[self.right]
        kept = np.sort(choose_contenders(self.left, self.shelf.compound[self.right], drawn))
        shelf = replace(self.shelf, replicates=count_replicates(np.arange(len(self.records)), self.records))
        return replace(
            self, shelf=shelf, left=self.left[kept], right=self.right[kept], score=self.score[kept]
        )

    def _search(self, allowed: Array, shelf: Shelf) -> Trial:
        most = self.kind.contenders
        pairs = np.flatnonzero(allowed)
        if self.kind == Kind.EI:
            pairs = pairs[_place(self.left[pairs]) < 10 * most]
        pairs = pairs[
            choose_contenders(self.left[pairs], shelf.compound[self.right[pairs]], self.score[pairs])
        ]
        pairs = pairs[_place(self.left[pairs]) < most]
        left, right = self.left[pairs], self.right[pairs]
        alone = pair_evidence(self.kind, self.queries, self.records, left, right)
        answered, query = np.unique(left, return_inverse=True)
        is_right = shelf.compound[self.asked][left] == shelf.compound[right]
        return Trial(
            weigh_in_company(self.kind, alone, left, right, shelf), query, is_right, self.asked[answered]
        )

    def at_sizes(self, fractions: tuple[float, ...], rng: np.random.Generator) -> Iterator[Trial]:
        """Trials in which the library has these fractions of its other compounds."""
        for fraction in fractions:
            yield self.trial((rng.random(self.shelf.compounds) < fraction)[self.shelf.compound])


def is_shared(compound: Array, source: Array) -> Array:
    """Which records are of a compound that another source has too."""
    distinct = np.unique(np.column_stack([compound, source]), axis=0)
    return np.bincount(distinct[:, 0])[compound] > 1


def _place(query: Array) -> Array:
    """Each pair's place among those of its query."""
    starts = first_of_each(query)
    return np.asarray(np.arange(len(query)) - np.repeat(starts, np.diff(starts, append=len(query))))


def joined(trials: list[Trial]) -> Trial:
    before = np.cumsum([0, *(len(trial.asked) for trial in trials)])
    return Trial(
        np.concatenate([trial.evidence for trial in trials]),
        np.concatenate([trial.query + count for trial, count in zip(trials, before, strict=False)]),
        np.concatenate([trial.right for trial in trials]),
        np.concatenate([trial.asked for trial in trials]),
    )
