"""Fit the model of a hit's odds to trials, by maximum likelihood."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import Bounds, minimize

from mzlore.kb.search.contenders import EVIDENCE
from mzlore.kb.search.odds import COLUMNS, Model
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.thresholds.trials import Trial, joined

_SIGNS = np.array([1, 0, *EVIDENCE.values()])  # of COLUMNS; so better evidence never lowers the odds


def first_guess(units: int, seed: int = 0) -> Model:
    weights = np.random.default_rng(seed).normal(0, 0.3, (units + 1, len(COLUMNS)))
    weights = np.where(_SIGNS == 0, weights, np.abs(weights) * _SIGNS)
    weights[:, 1] -= weights[:, 2:].sum(axis=1) * 0.4
    return Model(weights)


def balanced(trial: Trial, importance: Array) -> Array:
    """A weight for each query, so that those with and without their compound count the same."""
    held, weight = trial.held, importance[trial.asked]
    totals = np.bincount(held, weight)
    return np.asarray(weight / totals[held.astype(int)] * np.sqrt(totals.prod()))


def _loss(weights: Array, trial: Trial, weight: Array) -> tuple[float, Array]:
    """The weighted negative log of the probability given to each query's true answer, and its gradient."""
    sums = trial.evidence @ weights[:, 2:].T + weights[:, 1]
    units = np.tanh(sums[:, 1:])
    log_odds = (sums[:, 0] + units @ weights[1:, 0]).astype(np.float64).clip(-60, 60)
    odds = np.exp(log_odds)
    totals = 1 + np.bincount(trial.query, odds, len(weight))
    loss = weight @ np.log(totals) - weight[trial.query[trial.right]] @ log_odds[trial.right]
    excess = (weight[trial.query] * (odds / totals[trial.query] - trial.right)).astype(np.float32)
    sums[:, 0] = 1
    sums[:, 1:] = (1 - units * units) * weights[1:, 0]
    sums *= excess[:, None]
    return loss, np.column_stack([np.append(0, excess @ units), sums.sum(axis=0), sums.T @ trial.evidence])


def fit(
    trials: Sequence[Trial], importance: Array, start: Model, anchor: Array, pull: float, steps: int
) -> Model:
    """The likeliest model under a Gaussian prior of precision `pull` around the weights `anchor`.

    `importance` says how much each record counts as a query.
    """
    trial = joined(list(trials))
    weight = np.concatenate([balanced(one, importance) for one in trials])
    shape = start.weights.shape

    def objective(flat: Array) -> tuple[float, Array]:
        weights = flat.reshape(shape)
        loss, gradient = _loss(weights.astype(np.float32), trial, weight)
        away = weights - anchor
        return (loss + pull / 2 * np.sum(away**2)) / weight.sum(), (
            gradient + pull * away
        ).ravel() / weight.sum()

    signs = np.tile(_SIGNS, shape[0])
    bounds = Bounds(np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf))
    options = {"maxiter": steps, "maxcor": 30}
    best = minimize(
        objective, start.weights.ravel(), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return Model(best.x.reshape(shape))
