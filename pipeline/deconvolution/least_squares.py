"""Least squares on a few chromatographic profiles, whose amounts cannot be negative."""

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array

RIDGE = 1e-9  # keeps two equal profiles from making the system singular


@kernel
def gram_of(design: Array) -> Array:
    gram = np.zeros((len(design), len(design)))
    for i in range(len(design)):
        for j in range(i + 1):
            total = 0.0
            for n in range(design.shape[1]):
                total += design[i, n] * design[j, n]
            gram[i, j] = gram[j, i] = total
    return gram


@kernel
def _invert(gram: Array, dropped: int, out: Array) -> None:
    """The inverse without the rows in the bit mask `dropped`, by sweeping one pivot at a time."""
    size = len(gram)
    for i in range(size):
        for j in range(size):
            out[i, j] = 0.0 if (dropped >> i | dropped >> j) & 1 else gram[i, j]
        out[i, i] = out[i, i] * (1 + RIDGE) + 1e-30
    for p in range(size):
        pivot, out[p, p] = out[p, p], 1.0
        for j in range(size):
            out[p, j] = 0.0 if dropped >> p & 1 else out[p, j] / pivot
        for i in range(size):
            if i != p:
                factor, out[i, p] = out[i, p], 0.0
                for j in range(size):
                    out[i, j] -= factor * out[p, j]


@kernel
def fit_trace(
    design: Array, gram: Array, profiles: int, trace: Array, inverses: Array, out: Array
) -> tuple[float, float]:
    """C(n) = sum of out[k] design[k](n). The first `profiles` terms are dropped while any is negative.

    `inverses` has a matrix for each subset of dropped terms, filled on first use; start it as NaN.
    `out` has two rows, the second being scratch. Returns the residual sum of squares, and the
    variance of the first term for unit noise.
    """
    size, amounts, products, squares = len(design), out[0], out[1], 0.0
    for k in range(size):
        products[k] = 0.0
        for n in range(len(trace)):
            products[k] += design[k, n] * trace[n]
    for n in range(len(trace)):
        squares += trace[n] * trace[n]
    dropped = 0
    while True:
        if np.isnan(inverses[dropped, 0, 0]):
            _invert(gram, dropped, inverses[dropped])
        worst, lowest, explained = -1, 0.0, 0.0
        for k in range(size):
            amounts[k] = 0.0
            for j in range(size):
                amounts[k] += inverses[dropped, k, j] * products[j]
            explained += amounts[k] * products[k]
            if k < profiles and amounts[k] < lowest:
                worst, lowest = k, amounts[k]
        if worst < 0:
            return max(squares - explained, 0.0), inverses[dropped, 0, 0]
        dropped |= 1 << worst
