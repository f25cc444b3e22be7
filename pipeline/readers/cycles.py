"""Tell a setting that an instrument cycles through from one that only jitters."""

import numpy as np

from mzlore.kb.spectra.spectrum import Array

LONGEST_PERIOD = 24  # scans
LEAST_SWITCHES = 12
MOST_SLIPS = 0.3  # scans that differ from those one period before, for each switch


def is_cycled(flags: Array) -> bool:
    """Whether a flag comes and goes in a repeating pattern.

    A flag that jitters, or changes once in a while, differs from itself some scans earlier at least as
    often as from the scan before. A cycled one agrees with itself a period earlier, but for lost scans.
    """
    switches = np.count_nonzero(flags[1:] != flags[:-1])
    periods = range(2, min(LONGEST_PERIOD, len(flags) // 4) + 1)
    return bool(switches >= LEAST_SWITCHES) and any(
        np.count_nonzero(flags[period:] != flags[:-period]) <= MOST_SLIPS * switches for period in periods
    )


def levels(values: Array, step: float) -> Array:
    """Number the values from 0, lowest first, with a new number after each gap of `step`. NaN is lowest."""
    distinct, member = np.unique(np.nan_to_num(values, nan=-1e30, posinf=1e30), return_inverse=True)
    return np.asarray(np.cumsum(np.diff(distinct, prepend=distinct[:1]) >= step)[member])


def upper_class(values: Array) -> Array:
    """Which values lie above the cut that best parts them in two (Otsu's). NaN counts as the median."""
    if np.isnan(values).all():
        return np.zeros(len(values), bool)
    values = np.where(np.isnan(values), np.nanmedian(values), values)
    ordered = np.sort(values)
    if ordered[0] == ordered[-1]:
        return np.zeros(len(values), bool)
    below = np.arange(1, len(ordered))
    deviation = np.cumsum(ordered - ordered.mean())[:-1]
    return np.asarray(values > ordered[np.argmax(deviation**2 / (below * below[::-1]))])
