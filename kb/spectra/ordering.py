"""Sorting and searching inside kernels. numba's own forms of these take a second or two each to compile."""

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array


@kernel
def first_at_least(values: Array, start: int, stop: int, wanted: float) -> int:
    """`start + np.searchsorted(values[start:stop], wanted)`. As there, NaN comes after every number."""
    while start < stop:
        middle = (start + stop) >> 1
        if values[middle] >= wanted or values[middle] != values[middle]:
            stop = middle
        else:
            start = middle + 1
    return start


@kernel
def highest_of(values: Array, start: int, stop: int) -> float:
    """The highest of `values[start:stop]`, or 0 if that is higher."""
    highest = 0.0
    for at in range(start, stop):
        if values[at] > highest:
            highest = values[at]
    return highest


@kernel
def stable_order(keys: Array, sign: float) -> Array:
    """`np.argsort(sign * keys, kind="stable")` for keys without NaN, by merging ever longer runs."""
    count = len(keys)
    order, spare = np.empty(count, np.int64), np.empty(count, np.int64)
    for at in range(count):
        order[at] = at
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            middle, stop = min(start + width, count), min(start + 2 * width, count)
            i, j = start, middle
            for at in range(start, stop):
                if j == stop or (i < middle and sign * keys[order[i]] <= sign * keys[order[j]]):
                    spare[at] = order[i]
                    i += 1
                else:
                    spare[at] = order[j]
                    j += 1
        order, spare = spare, order
        width *= 2
    return order
