"""MS-DIAL's four smoothers, each a set of 2 L + 1 weights for a level L."""

from math import comb

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array


def smoothing_weights(smoother: str, level: int) -> Array:
    distance = np.arange(-level, level + 1)
    weights = {
        "linear-weighted": level + 1.0 - np.abs(distance),
        "moving-average": np.ones(len(distance)),
        "savitzky-golay": 3.0 * level * (level + 1) - 1 - 5.0 * distance**2,  # the quadratic fit
        "binomial": np.array([comb(2 * level, k) for k in range(len(distance))], np.float64),
    }[smoother]
    return np.asarray(weights / weights.sum())


@kernel
def smooth(trace: Array, weights: Array) -> Array:
    """y'(i) = sum of w(j) y(i + j). A neighbour beyond either end takes the value of y(i)."""
    count, level = len(trace), len(weights) // 2
    out = np.empty(count)
    for i in range(count):
        total = 0.0
        for j in range(len(weights)):
            at = i + j - level
            total += weights[j] * trace[at if 0 <= at < count else i]
        out[i] = total
    return out
