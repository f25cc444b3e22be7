"""From scores to probabilities, and how well they did on compounds that the model had not seen."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.spectra.spectrum import Array

FOLDS = 3
THRESHOLDS = np.arange(101) / 100
RIDGE = 0.05
NEWTON_STEPS = 30
SUREST = 0.995  # libraries hold wrong structures, so no answer is certain


def probability_of(log_odds: Array) -> Array:
    return np.asarray(np.minimum(0.5 + 0.5 * np.tanh(log_odds / 2), SUREST))


def fit_logistic(scores: Array, truth: Array, weight: Array) -> Array:
    """A weight for each column of `scores`, and then the intercept."""
    design = np.column_stack([scores, np.ones(len(scores))]).astype(np.float64)
    penalty = np.append(np.full(scores.shape[1], RIDGE), 1e-6)

    def loss(weights: Array) -> float:
        log_odds = design @ weights
        return float(weight @ (np.logaddexp(0, log_odds) - truth * log_odds) + penalty @ weights**2 / 2)

    weights = np.zeros(design.shape[1])
    for _ in range(NEWTON_STEPS):
        chance = 0.5 + 0.5 * np.tanh(design @ weights / 2)
        slope = design.T @ (weight * (chance - truth)) + penalty * weights
        scaled = design * np.sqrt(weight * chance * (1 - chance))[:, None]
        step = np.linalg.solve(scaled.T @ scaled + np.diag(penalty), slope)
        if step @ slope < 1e-3:
            break
        before = loss(weights)
        while loss(weights - step) > before:
            step /= 2
        weights -= step
    return weights


def folds_of(holds: Array) -> Array:
    """A fold for each compound, with those that hold the pattern spread evenly."""
    fold = np.empty(len(holds), np.int64)
    fold[np.lexsort((np.random.default_rng(0).random(len(holds)), holds))] = np.arange(len(holds)) % FOLDS
    return fold


@dataclass(frozen=True, slots=True)
class Validation:
    """`precision` and `recall` are at each of THRESHOLDS. Precision is NaN where nothing is called."""

    compounds: int
    with_pattern: int
    precision: Array
    recall: Array

    @classmethod
    def of(cls, probability: Array, truth: Array, weight: Array, compound: Array) -> "Validation":
        step = np.searchsorted(THRESHOLDS, probability, "right") - 1
        called, right = (
            np.cumsum(np.bincount(step, of, len(THRESHOLDS))[::-1])[::-1] for of in (weight, weight * truth)
        )
        precision = np.divide(right, called, out=np.full(len(called), np.nan), where=called > 0)
        return cls(len(np.unique(compound)), len(np.unique(compound[truth])), precision, right / right[0])

    def at(self, threshold: float) -> tuple[float, float]:
        """Precision and recall."""
        step = round(threshold * (len(THRESHOLDS) - 1))
        return float(self.precision[step]), float(self.recall[step])

    def in_words(self, threshold: float) -> str:
        def outlook(least: float) -> str:
            precision, recall = self.at(least)
            if np.isnan(precision):
                return f"none reaches {least:g}"
            return f"at {least:g} or more, precision {precision:.0%} and recall {recall:.0%}"

        outlooks = "; ".join(outlook(least) for least in sorted({threshold or 0.5, 0.8}))
        return f"{self.with_pattern:,} of {self.compounds:,} compounds hold it. On compounds left out: {outlooks}"
