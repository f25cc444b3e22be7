"""Retention as evidence in a search, where the confident hits show how the two sides' scales relate."""

import numpy as np

from mzlore.kb.spectra.pairing import Drift, best_of_each
from mzlore.kb.spectra.spectrum import Array

LANDMARK_PROBABILITY = 0.7
FEWEST_LANDMARKS = 10  # compounds
MOST_FOR_SLOPE = 60
# Spreads are shares of the range that the landmarks cover.
LEAST_SPREAD = 0.002
WIDEST_SPREAD = 0.02  # beyond this the two sides share no chromatography
WRONG_SPREAD = 0.04  # wrong hits are relatives of the right one, and elute near it
LEAST_STRAYS = 0.05  # the share of right hits that are far off, as from another column
SIGMA_PER_MAD = 1.4826


def _robust_line(x: Array, y: Array) -> tuple[float, float]:
    """Slope and intercept by Siegel's repeated medians, which half of the points may miss."""
    step = -(-len(x) // MOST_FOR_SLOPE)
    run, rise = (side[::step, None] - side[::step] for side in (x, y))
    apart = run != 0
    slopes = np.sort(np.divide(rise, run, out=np.full(run.shape, np.inf), where=apart))
    slope = float(np.median(slopes[np.arange(len(run)), apart.sum(axis=1) // 2])) if apart.any() else 0.0
    return slope, float(np.median(y - slope * x))


def _cauchy(error: Array, scale: float) -> Array:
    return np.asarray(1 / (np.pi * scale * (1 + (error / scale) ** 2)))


def _student(error: Array, scale: float) -> Array:
    """The density of Student's t with three degrees of freedom."""
    return np.asarray(2 / (np.pi * np.sqrt(3) * scale * (1 + (error / scale) ** 2 / 3) ** 2))


def retention_log_odds(measured: Array, listed: Array, compound: Array, probability: Array) -> Array | None:
    """ln(P(error | right) / P(error | wrong)) for each hit, from its query's and its record's retention.

    `probability` is by spectrum alone. The result is None unless the confident hits lie on one
    rising curve, and 0 for a hit that lacks a value or is outside their range.
    """
    sure = np.flatnonzero((probability >= LANDMARK_PROBABILITY) & np.isfinite(measured + listed))
    landmarks = sure[best_of_each(compound[sure], probability[sure])]
    if len(landmarks) < FEWEST_LANDMARKS:
        return None
    slope, intercept = _robust_line(listed[landmarks], measured[landmarks])
    low, high = np.quantile(measured[landmarks], [0.02, 0.98])
    if slope <= 0 or high <= low:
        return None
    straight = slope * listed + intercept
    error = (measured - Drift.through(straight[landmarks], measured[landmarks])(straight)) / (high - low)
    spread = max(SIGMA_PER_MAD * float(np.median(np.abs(error[landmarks]))), LEAST_SPREAD)
    if spread > WIDEST_SPREAD:
        return None
    strays = max(float(np.mean(np.abs(error[landmarks]) > 4 * spread)), LEAST_STRAYS)
    ratio = strays + (1 - strays) * _student(error, spread) / _cauchy(error, WRONG_SPREAD)
    covered = np.abs(measured - (low + high) / 2) <= 0.6 * (high - low)
    return np.where(covered & np.isfinite(error), np.log(ratio), 0.0)
