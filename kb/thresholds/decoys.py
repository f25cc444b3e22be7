"""Decoy spectra, and q-values from their competition with real ones."""

from dataclasses import replace

import numpy as np

from mzlore.kb.spectra.cleaning import PRECURSOR_CLEARANCE_DA, above_fraction
from mzlore.kb.spectra.spectrum import Array, Spectra

NOT_FOR_ISOMERS = (
    "Decoys do not imitate isomers: this estimates wrong formulas at best, and wrong structures are commoner."
)


def decoy_spectra(spectra: Spectra, seed: int = 0) -> Spectra:
    """Passatutto's naive method: each fragment takes the mass of a random, lighter-than-precursor library peak."""
    rng, owners, mz = np.random.default_rng(seed), spectra.owners, spectra.mz.copy()
    pool, limit = (
        above_fraction(spectra, 0.01),
        np.nan_to_num(spectra.precursor_mz, nan=np.inf)[owners] - PRECURSOR_CLEARANCE_DA,
    )
    for sign in np.unique(spectra.polarity):
        masses = np.sort(pool.mz[pool.polarity[pool.owners] == sign])
        peaks = np.flatnonzero((spectra.polarity[owners] == sign) & (mz < limit))
        reach = np.searchsorted(masses, limit[peaks])
        mz[peaks[reach > 0]] = masses[rng.integers(reach[reach > 0])]
    order = np.lexsort((mz, owners))
    return replace(spectra, mz=mz[order], intensity=spectra.intensity[order])


def q_values(targets: Array, decoys: Array) -> Array:
    """(decoys + 1) / targets at each target's score, as a running minimum. Equal scores count together."""
    scores, place = np.unique(targets, return_inverse=True)
    above = [len(own) - np.searchsorted(np.sort(own), scores) for own in (targets, decoys)]
    return np.asarray(np.minimum(np.minimum.accumulate((above[1] + 1) / above[0]), 1)[place])
