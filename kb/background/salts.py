"""Salt clusters in LC, by their formulas, and by masses that no organic ion has."""

from functools import cache
from itertools import combinations, product

import numpy as np

from mzlore.kb.chem.elements import ELECTRON_DA
from mzlore.kb.chem.formula import Formula
from mzlore.kb.ions.isotopes import Isotopes
from mzlore.kb.ions.peaks import Neighbours
from mzlore.kb.ions.scales import Scales
from mzlore.kb.spectra.pairing import pairs_within
from mzlore.kb.spectra.spectrum import Array

MIXED, INORGANIC = "salt cluster", "no organic ion has this mass"
# Each salt's cation and anion.
SALTS = {
    "sodium formate": ("Na", "CHO2"),
    "potassium formate": ("K", "CHO2"),
    "sodium acetate": ("Na", "C2H3O2"),
    "potassium acetate": ("K", "C2H3O2"),
    "sodium chloride": ("Na", "Cl"),
    "potassium chloride": ("K", "Cl"),
    "sodium trifluoroacetate": ("Na", "C2F3O2"),
    "sodium nitrate": ("Na", "NO3"),
}
MOST_UNITS, MOST_MIXED_UNITS = 20, 6
MIN_SIZES, NOMINAL_SIZES = 3, 5  # clusters of one salt that must co-elute
MOST_DEFECT_PER_DA = 0.0012  # a little above that of an alkane
LEAST_DEFECT_DA = -0.11  # below those of polyphosphates and iodide
DOUBLY_CHARGED_DEFECTS_PER_DA = (-0.0001, 0.001)
SMALL_MZ = 300  # above it, halogenated compounds and highly charged peptides can have any defect
HALOGEN_RATIO = 0.5


@cache
def _masses(salt: str, polarity: int) -> tuple[float, float]:
    """Of a unit, and of the ion that charges a cluster."""
    cation, anion = (Formula.parse(text).mass for text in SALTS[salt])
    return cation + anion, (cation if polarity > 0 else anion) - polarity * ELECTRON_DA


def _clusters_of(scales: Scales, salt: str, near: Neighbours) -> Array:
    peaks = scales.peaks
    unit_da, carrier_da = _masses(salt, peaks.polarity)
    expected = carrier_da + unit_da * np.arange(1, MOST_UNITS + 1)
    candidates = pairs_within(expected, peaks.mz, peaks.window_da(expected))[1]
    others = np.tile(expected, len(candidates))
    query = np.unique(near.find(np.repeat(candidates, MOST_UNITS), others, peaks.window_da(others))[0])
    sizes = np.bincount(query // MOST_UNITS, minlength=len(candidates)) + 1
    return np.asarray(candidates[sizes >= (MIN_SIZES if peaks.is_accurate else NOMINAL_SIZES)])


@cache
def _mixed_clusters(polarity: int) -> Array:
    counts = range(MOST_MIXED_UNITS + 1)
    masses = [
        ours * one[0] + theirs * other[0] + carrier_da
        for one, other in combinations([_masses(salt, polarity) for salt in SALTS], 2)
        for ours, theirs in product(counts, counts)
        for carrier_da in (one[1], other[1])
        if 0 < ours + theirs <= MOST_MIXED_UNITS
    ]
    return np.unique(masses)


def _beside(scales: Scales, clusters: Array) -> Array:
    """The peaks that elute with any of these."""
    rt_s = scales.peaks.rt_s
    times_s = np.sort(rt_s[clusters])
    return np.asarray(
        np.searchsorted(times_s, rt_s + scales.reach_s) > np.searchsorted(times_s, rt_s - scales.reach_s)
    )


def _no_organic_defect(mz: Array, charge: Array) -> Array:
    defect = (mz - LEAST_DEFECT_DA) % 1 + LEAST_DEFECT_DA
    low, high = DOUBLY_CHARGED_DEFECTS_PER_DA
    doubled = 2 * mz
    may_be_double = (doubled - low * doubled) % 1 <= (high - low) * doubled
    return np.asarray((defect > MOST_DEFECT_PER_DA * mz + 0.03) & (charge <= 1) & ~may_be_double)


def _is_halogenated(scales: Scales, isotopes: Isotopes) -> Array:
    height, flagged = scales.peaks.height, np.zeros(len(scales.peaks), bool)
    flagged[isotopes.parent[(isotopes.step == 2) & (height >= HALOGEN_RATIO * height[isotopes.parent])]] = (
        True
    )
    return flagged


def salt_clusters(scales: Scales, isotopes: Isotopes) -> Array:
    """Each peak's reason, or None."""
    peaks = scales.peaks
    reasons = np.full(len(peaks), None)
    if not peaks.polarity:
        return reasons
    near = Neighbours(peaks, scales.reach_s)
    clusters = {salt: _clusters_of(scales, salt, near) for salt in SALTS}
    if peaks.is_accurate and (peaks.mz % 1 > 0).any():
        with_salts = _beside(scales, np.concatenate(list(clusters.values())))
        is_small = (peaks.mz < SMALL_MZ) & ~_is_halogenated(scales, isotopes)
        reasons[_no_organic_defect(peaks.mz, isotopes.charge) & (is_small | with_salts)] = INORGANIC
        mixed = pairs_within(peaks.mz, _mixed_clusters(peaks.polarity), scales.reach_da(peaks.mz))[0]
        reasons[mixed[with_salts[mixed] & (peaks.mz[mixed] % 1 > 0.5)]] = MIXED
    for salt, members in clusters.items():
        reasons[members] = f"{salt} cluster"
    return reasons
