"""The model that ships with mzlore, for accurate MS/MS: every named group at once.

It is the references' vote without trees, so all groups cost no more than one. tools/fit_substructures.py makes it.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.resources import files

import numpy as np

from mzlore.kb.spectra.spectrum import Array, Spectra
from mzlore.kb.substructures.clues import Clues
from mzlore.kb.substructures.features import Features, Vocabulary
from mzlore.kb.substructures.groups import Group
from mzlore.kb.substructures.kinds import Kind
from mzlore.kb.substructures.learning import Prediction
from mzlore.kb.substructures.lessons import sparse_of
from mzlore.kb.substructures.neighbours import References
from mzlore.kb.substructures.validation import Validation, probability_of

FILE = "substructures.npz"
ORIGIN = "the shipped model"
SIGNS = (-1, 1)
KNEES = (0.03, 0.15)  # of the vote, between which its log odds are straight
TRAIT_SCALE = 0.02  # small, so that the ridge holds the traits' weights back more than the vote's


def group_scores(vote: Array, traits: Array, centre: Array, spread: Array) -> Array:
    """What a group's logistic regression reads."""
    standard = np.clip(np.nan_to_num((traits - centre) / spread), -4, 4) * TRAIT_SCALE
    return np.column_stack([vote, *(np.maximum(vote - knee, 0) for knee in KNEES), standard])


@dataclass(frozen=True, slots=True)
class Votes:
    """Spectra by groups. NaN for a spectrum that shows no known mass."""

    features: Features
    values: Array


@dataclass(frozen=True)
class Shipped:
    """Coefficients are stored as bytes, with a scale for each group."""

    arrays: Mapping[str, Array]

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(Kind.MSMS, self.arrays["mass"], self.arrays["role"])

    @cached_property
    def references(self) -> dict[int, References]:
        width = len(self.vocabulary.mass)
        return {
            sign: References(
                self.vocabulary,
                self.arrays[f"rarity{sign}"],
                sparse_of(self.arrays, f"references{sign}", width) / np.float32(255),
            )
            for sign in SIGNS
        }

    @cached_property
    def _coefficients(self) -> dict[int, Array]:
        return {sign: self.arrays[f"groups{sign}"] * self.arrays[f"groups_scale{sign}"] for sign in SIGNS}

    @cached_property
    def models(self) -> dict[str, "ShippedGroup"]:
        """By SMARTS, the groups that the open records could teach."""
        return {smarts: ShippedGroup(self, at) for at, smarts in enumerate(self.arrays["smarts"].tolist())}

    def votes(self, spectra: Spectra) -> Votes:
        features = self.vocabulary.features(spectra)
        values = np.full((len(spectra), len(self.models)), np.nan, np.float32)
        for sign in SIGNS:
            if len(rows := np.flatnonzero((features.polarity == sign) & ~features.is_empty)):
                values[rows] = self.references[sign].votes(features.masses[rows], self._coefficients[sign])
        return Votes(features, values)


@dataclass(frozen=True)
class ShippedGroup:
    """The group in place `at` of the shipped arrays."""

    shipped: Shipped
    at: int

    @property
    def origin(self) -> str:
        return ORIGIN

    @property
    def polarities(self) -> Collection[int]:
        return [sign for sign in SIGNS if self.shipped.arrays[f"taught{sign}"][self.at]]

    @property
    def validation(self) -> Validation:
        counts, precision, recall = (
            self.shipped.arrays[name][self.at] for name in ("counts", "precision", "recall")
        )
        return Validation(int(counts[0]), int(counts[1]), precision, recall)

    def probability(self, votes: Votes) -> Array:
        arrays = self.shipped.arrays
        scores = group_scores(
            votes.values[:, self.at], votes.features.traits, arrays["centre"], arrays["spread"]
        )
        log_odds = scores @ arrays["blend"][self.at, :-1] + arrays["blend"][self.at, -1]
        return np.where(
            np.isin(votes.features.polarity, list(self.polarities)), probability_of(log_odds), np.nan
        )

    def evidence(self, features: Features) -> list[str]:
        arrays, evidence = self.shipped.arrays, np.full(len(features.polarity), "", object)
        for sign in self.polarities:
            own = arrays[f"clue_group{sign}"] == self.at
            labels = [label.decode() for label in arrays[f"clue_label{sign}"][own].tolist()]
            clues = Clues(arrays[f"clue_column{sign}"][own], arrays[f"clue_weight{sign}"][own], labels)
            rows = np.flatnonzero(features.polarity == sign)
            evidence[rows] = clues.shown_by(features.masses[rows])
        return list(evidence)

    def predict(self, spectra: Spectra) -> Prediction:
        votes = self.shipped.votes(spectra)
        return Prediction(self.probability(votes), self.evidence(votes.features))


@cache
def shipped() -> Shipped:
    with (
        files("mzlore.libraries").joinpath(FILE).open("rb") as file,
        np.load(file, allow_pickle=False) as arrays,
    ):
        return Shipped(dict(arrays))


def shipped_model(group: Group, kind: Kind) -> ShippedGroup | None:
    return shipped().models.get(group.smarts) if kind == Kind.MSMS else None
