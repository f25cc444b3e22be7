"""Learn one pattern: the references' vote and boosted trees, joined into a probability on compounds left out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.spectra.spectrum import Array, Spectra
from mzlore.kb.substructures.clues import Clues, association, clues_of
from mzlore.kb.substructures.features import Features
from mzlore.kb.substructures.groups import Group
from mzlore.kb.substructures.kinds import Kind
from mzlore.kb.substructures.lessons import Lesson, holds
from mzlore.kb.substructures.validation import FOLDS, Validation, fit_logistic, folds_of, probability_of

LEAST_COMPOUNDS = 10  # with a pattern, and without
LEAST_OF_POLARITY = 5
TREES = 120
TREE_COLUMNS = {Kind.MSMS: 120, Kind.UNIT: 250, Kind.EI: 250}
_BOOSTING = {"objective": "binary", "learning_rate": 0.08, "num_leaves": 24, "min_data_in_leaf": 15}
_BOOSTING |= {"lambda_l2": 10, "max_bin": 31, "force_row_wise": True, "deterministic": True}
_BOOSTING |= {"num_threads": 1, "verbose": -1, "feature_pre_filter": False}


class TooFewError(InputError):
    """A library has too few compounds with a pattern, or without it."""


@dataclass(frozen=True, slots=True)
class Side:
    """What was learned for one polarity."""

    coefficients: Array
    clues: Clues


@dataclass(frozen=True, slots=True)
class Trees:
    """`text` is LightGBM's own format. `columns` are the masses that the trees read."""

    text: str
    columns: Array


@dataclass(frozen=True, slots=True)
class Prediction:
    """For each spectrum. The probability is NaN where the model cannot say."""

    probability: Array
    evidence: Sequence[str]


def _tree_inputs(features: Features, vote: Array, columns: Array) -> Array:
    return np.column_stack([features.masses[:, columns].toarray(), features.traits, vote])


def _log_odds(text: str, inputs: Array) -> Array:
    import lightgbm

    return np.asarray(lightgbm.Booster(model_str=text).predict(inputs, raw_score=True, num_threads=1))


@dataclass(frozen=True)
class Model:
    """`blend` has the weights of the trees' log odds and of the vote, and an intercept."""

    lesson: Lesson
    origin: str
    sides: Mapping[int, Side]
    trees: Trees
    blend: Array
    validation: Validation

    @property
    def polarities(self) -> Collection[int]:
        return self.sides.keys()

    def predict(self, spectra: Spectra) -> Prediction:
        features = self.lesson.vocabulary.features(spectra)
        vote = np.full(len(spectra), np.nan, np.float32)
        evidence = np.full(len(spectra), "", object)
        for sign, side in self.sides.items():
            rows = np.flatnonzero((features.polarity == sign) & ~features.is_empty)
            masses = features.masses[rows]
            vote[rows] = self.lesson.panels[sign].references.votes(masses, side.coefficients[:, None])[:, 0]
            evidence[rows] = side.clues.shown_by(masses)
        by_trees = _log_odds(self.trees.text, _tree_inputs(features, vote, self.trees.columns))
        log_odds = self.blend[0] * by_trees + self.blend[1] * vote + self.blend[2]
        return Prediction(probability_of(log_odds), evidence.tolist())


def teachable_polarities(lesson: Lesson, has_it: Array) -> list[int]:
    """Those with enough compounds on both sides."""
    if min(has_it.sum(), (~has_it).sum()) < LEAST_COMPOUNDS:
        return []
    return [
        sign
        for sign, panel in lesson.panels.items()
        if min(has_it[panel.compound].sum(), (~has_it[panel.compound]).sum()) >= LEAST_OF_POLARITY
    ]


def _grow(kind: Kind, examples: Features, vote: Array, truth: Array, weight: Array) -> Trees:
    import lightgbm

    telling = np.abs(association(examples.masses, truth, weight))
    columns = np.sort(np.argsort(-telling, kind="stable")[: TREE_COLUMNS[kind]])
    # Random cuts suit the smooth numbers of a composition, and not the heights at whole masses.
    accurate = kind == Kind.MSMS
    settings = _BOOSTING | {"extra_trees": accurate, "feature_fraction": 0.3 if accurate else 0.15}
    data = lightgbm.Dataset(_tree_inputs(examples, vote, columns), truth, weight=weight)
    return Trees(lightgbm.train(settings, data, TREES).model_to_string(), columns)


def _unseen_log_odds(
    kind: Kind, examples: Features, vote: Array, truth: Array, weight: Array, fold: Array
) -> Array:
    """Each example's log odds by trees that never saw its compound, not even to choose their columns."""
    log_odds = np.zeros(len(truth))
    for left_out in range(FOLDS):
        seen, unseen = np.flatnonzero(fold != left_out), np.flatnonzero(fold == left_out)
        trees = _grow(kind, examples.take(seen), vote[seen], truth[seen], weight[seen])
        log_odds[unseen] = _log_odds(
            trees.text, _tree_inputs(examples.take(unseen), vote[unseen], trees.columns)
        )
    return log_odds


def _too_few(lesson: Lesson, group: Group, library: str, has_it: Array) -> TooFewError:
    return TooFewError(
        f"too few examples to learn {group.name}: {has_it.sum():,} of the {len(has_it):,} compounds with "
        f"{lesson.vocabulary.kind} spectra in {library} hold it, and at least {LEAST_COMPOUNDS} with it and "
        f"{LEAST_COMPOUNDS} without are needed; try another pattern or a larger library"
    )


def learn(lesson: Lesson, group: Group, library: str) -> Model:
    kind, has_it = lesson.vocabulary.kind, holds(lesson.molecules, [group.smarts])[:, 0]
    if not (signs := teachable_polarities(lesson, has_it)):
        raise _too_few(lesson, group, library, has_it)
    coefficients = {sign: panel.coefficients(has_it[:, None]) for sign, panel in lesson.panels.items()}
    rows = np.flatnonzero(np.isin(lesson.examples.polarity, signs) & ~lesson.examples.is_empty)
    compound, weight = lesson.compound[rows], lesson.weight[rows]
    if min(len(np.unique(compound[has_it[compound] == side])) for side in (True, False)) < LEAST_OF_POLARITY:
        raise TooFewError(
            f"too few examples to learn {group.name}: the spectra of {library} share too few fragments"
        )
    examples, vote, truth = (
        lesson.examples.take(rows),
        lesson.unseen_votes(coefficients)[rows, 0],
        has_it[compound],
    )
    scores = np.column_stack(
        [_unseen_log_odds(kind, examples, vote, truth, weight, folds_of(has_it)[compound]), vote]
    )
    blend = fit_logistic(scores, truth, weight)
    validation = Validation.of(probability_of(scores @ blend[:-1] + blend[-1]), truth, weight, compound)
    sides = {
        sign: Side(coefficients[sign][:, 0], clues_of(lesson, sign, has_it, coefficients[sign][:, 0]))
        for sign in signs
    }
    return Model(lesson, library, sides, _grow(kind, examples, vote, truth, weight), blend, validation)
