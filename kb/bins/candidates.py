"""Pairs of a feature and a bin that may be one ion, and the choice among them."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.spectra.pairing import best_of_each, one_to_one
from mzlore.kb.spectra.spectrum import Array

ROUNDS = 25
MAX_ODDS = 1e9  # of a pair that is known, not weighed
MAX_WEIGHED_ODDS = 1e6
LEAST_PROBABILITY = 0.3


@dataclass(frozen=True, slots=True, eq=False)
class Candidates:
    """`feature` and `bin` are positions in two lists. `odds` are that a pair is one ion, rivals aside."""

    feature: Array
    bin: Array
    odds: Array
    similarity: Array

    def __len__(self) -> int:
        return len(self.feature)

    def take(self, rows: Array) -> "Candidates":
        return Candidates(self.feature[rows], self.bin[rows], self.odds[rows], self.similarity[rows])

    @classmethod
    def none(cls) -> "Candidates":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))

    @classmethod
    def joined(cls, *parts: "Candidates") -> "Candidates":
        """Each pair once, with its highest odds."""
        every = cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls.__slots__))
        return every.take(
            best_of_each(every.feature * (every.bin.max(initial=0) + 1) + every.bin, every.odds)
        )

    def probabilities(self) -> Array:
        """The chance of each pair, given that a feature has at most one bin and a bin at most one feature.

        Belief propagation over all pairings, after Williams and Lau 2014.
        """
        odds = np.where(self.odds == MAX_ODDS, MAX_ODDS, np.minimum(self.odds, MAX_WEIGHED_ODDS))
        bin_is_free = np.ones(len(self))
        for _ in range(ROUNDS):
            claim = odds / (1 + _sum_of_others(self.feature, odds * bin_is_free))
            bin_is_free = 1 / (1 + _sum_of_others(self.bin, claim))
        weight = odds * bin_is_free
        return np.asarray(weight / (1 + np.bincount(self.feature, weight)[self.feature]))


def _sum_of_others(owner: Array, values: Array) -> Array:
    return np.asarray(np.maximum(np.bincount(owner, values)[owner] - values, 0))


@dataclass(frozen=True, slots=True, eq=False)
class Choice:
    """For each feature: its bin and its next likeliest bin, as positions or -1, with their probabilities."""

    bin: Array
    probability: Array
    similarity: Array
    rival: Array
    rival_probability: Array


def choose(candidates: Candidates, features: int, least: float, given: Candidates | None = None) -> Choice:
    """The likeliest pairs go first, and nothing is used twice. The `given` pairs are taken as they are.

    `least` is of the choice between a bin and none. A feature that is torn between several belongs to one of them.
    """
    given = given or Candidates.none()
    free = ~np.isin(candidates.feature, given.feature) & ~np.isin(candidates.bin, given.bin)
    width = max(candidates.bin.max(initial=0), given.bin.max(initial=0)) + 1
    again = np.isin(candidates.feature * width + candidates.bin, given.feature * width + given.bin)
    probability = candidates.probabilities()
    likely = np.flatnonzero(
        free & (probability >= least * (1 - _sum_of_others(candidates.feature, probability)))
    )
    chosen = likely[one_to_one(candidates.feature[likely], candidates.bin[likely], probability[likely])]
    chosen = np.append(chosen, np.flatnonzero(again))
    rest = np.setdiff1d(np.arange(len(candidates)), chosen)
    rivals = rest[best_of_each(candidates.feature[rest], probability[rest])]

    def by_feature(pairs: Array, values: Array, missing: float) -> Array:
        column = np.full(features, missing, values.dtype)
        column[candidates.feature[pairs]] = values[pairs]
        return column

    bin_of = by_feature(chosen, candidates.bin, -1)
    bin_of[given.feature] = given.bin
    return Choice(
        bin_of,
        by_feature(chosen, probability, np.nan),
        by_feature(chosen, candidates.similarity, np.nan),
        by_feature(rivals, candidates.bin, -1),
        by_feature(rivals, probability, np.nan),
    )
