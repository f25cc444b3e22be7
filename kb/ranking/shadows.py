"""Small peaks at the very apex of a far larger one. No mass difference ties them to it, but most are its ions."""

import numpy as np

from mzlore.kb.ranking.ions import Ions
from mzlore.kb.spectra.spectrum import Array

SAME_APEX_S = 0.5
LEAST_FOLD = 30
_APART_S = 1e6  # sets the time axes of methods, frames and polarities end to end


def overshadowed_by(ions: Ions) -> Array:
    """For each LC bin, the row of the leading bin of a compound that overshadows its own, or -1."""
    if ions.positions.is_gc.all():
        return np.full(len(ions), -1)
    from mzlore.kb.spectra.pairing import best_of_each, pairs_within  # which imports numba

    where = ions.positions
    axis = np.unique(np.stack([where.method_id, where.frame, where.polarity]), axis=1, return_inverse=True)[1]
    rt_s = np.where(where.is_gc | np.isnan(ions.level), np.nan, where.rt_s + _APART_S * axis.ravel())
    highest = np.full(len(ions), -np.inf)
    np.fmax.at(highest, ions.leader, ions.level)
    leaders = np.flatnonzero(ions.leader == np.arange(len(ions)))
    leaders = leaders[~np.isnan(rt_s[leaders])]
    small, large = (leaders[side] for side in pairs_within(rt_s[leaders], rt_s[leaders], SAME_APEX_S))
    dwarfs = (highest[large] - highest[small] >= np.log10(LEAST_FOLD)) & ~ions.flagged[large]
    small, large = small[dwarfs], large[dwarfs]
    best, shadow = best_of_each(small, highest[large]), np.full(len(ions), -1)
    shadow[small[best]] = large[best]
    return np.asarray(shadow[ions.leader])
