"""Polymer series in LC: masses one repeat unit apart that elute in even steps. CH2 is no such unit, so lipids are spared."""

from typing import NamedTuple

import numpy as np

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.formula import Formula
from mzlore.kb.ions.scales import Scales
from mzlore.kb.spectra.pairing import pairs_within
from mzlore.kb.spectra.spectrum import Array

KNOWN_MEMBERS, OTHER_MEMBERS = 4, 6  # in a series with the usual end groups, and with any
NOMINAL_MEMBERS = 6
MOST_STEP_OF_RUN, LEAST_RUN_S = 0.15, 600.0
STEP_RATIO = 2.0
MOST_HEIGHT_STEP = 6.0
SILOXANE_RINGS = range(4, 16)
_IONS = {
    1: ("[M+H]+", "[M+NH4]+", "[M+Na]+", "[M+K]+"),
    -1: ("[M-H]-", "[M+HCOO]-", "[M+CH3COO]-", "[M+Cl]-"),
}


class Polymer(NamedTuple):
    reason: str
    unit: str
    ends: str | None


SILOXANE = Polymer("polysiloxane series", "C2H6OSi", None)
POLYMERS = (
    Polymer("polyethylene glycol series", "C2H4O", "H2O"),
    Polymer("polypropylene glycol series", "C3H6O", "H2O"),
    SILOXANE,
)


def _has_usual_ends(scales: Scales, polymer: Polymer) -> Array:
    peaks, unit_da = scales.peaks, Formula.parse(polymer.unit).mass
    ends_da = Formula.parse(polymer.ends).mass if polymer.ends else 0
    shifts_da = np.array([Adduct.parse(name).shift_da for name in _IONS.get(peaks.polarity, ())])
    rest_da = peaks.mz[:, None] - ends_da - shifts_da
    error_da = np.abs(rest_da - np.rint(rest_da / unit_da) * unit_da)
    return np.asarray((error_da <= peaks.window_da(peaks.mz)[:, None]).any(axis=1))


def _series_lengths(scales: Scales, unit_da: float) -> Array:
    """For each peak, the members of the longest even series through it, counted no further than is needed."""
    peaks = scales.peaks
    a, b = pairs_within(peaks.mz + unit_da, peaks.mz, scales.reach_da(peaks.mz + unit_da))
    step_s = peaks.rt_s[b] - peaks.rt_s[a]
    near = np.abs(step_s) <= MOST_STEP_OF_RUN * max(np.ptp(peaks.rt_s), LEAST_RUN_S)
    near &= np.abs(np.log(peaks.height[b] / peaks.height[a])) <= np.log(MOST_HEIGHT_STEP)
    a, b, step_s = a[near], b[near], step_s[near]

    first, second = pairs_within(b.astype(float), a.astype(float), 0)
    smaller_s = np.minimum(np.abs(step_s[first]), np.abs(step_s[second]))
    even = np.abs(step_s[first] - step_s[second]) <= (STEP_RATIO - 1) * smaller_s + scales.reach_s
    first, second = first[even], second[even]
    before, after = np.zeros((2, len(a)), np.int64)
    for _ in range(OTHER_MEMBERS):
        np.maximum.at(before, second, before[first] + 1)
        np.maximum.at(after, first, after[second] + 1)
    lengths = np.ones(len(peaks), np.int64)
    for end in (a, b):
        np.maximum.at(lengths, end, before + after + 2)
    return lengths


def _siloxane_rings(scales: Scales) -> Array:
    """Cyclic siloxanes come from the air, in no order of time. Silicon makes their masses unmistakable."""
    peaks = scales.peaks
    rings_da = Formula.parse(SILOXANE.unit).mass * np.array(SILOXANE_RINGS)
    ions = [Adduct.parse(name).shift_da + rings_da for name in ("[M+H]+", "[M+NH4]+", "[M+H-CH4]+")]
    expected = np.concatenate(ions)
    ion, peak = pairs_within(expected, peaks.mz, peaks.window_da(expected))
    flagged = np.zeros(len(peaks), bool)
    flagged[peak] = len(np.unique(ion % len(rings_da))) >= 3
    return flagged


def polymer_series(scales: Scales) -> Array:
    """Each peak's reason, or None."""
    peaks = scales.peaks
    reasons = np.full(len(peaks), None)
    for polymer in POLYMERS:
        unit_da, usual = Formula.parse(polymer.unit).mass, _has_usual_ends(scales, polymer)
        lengths = _series_lengths(scales, unit_da)
        if peaks.is_accurate:
            lengths_of_doubly_charged = _series_lengths(scales, unit_da / 2)
            flagged = (lengths >= OTHER_MEMBERS) | (usual & (lengths >= KNOWN_MEMBERS))
            flagged |= lengths_of_doubly_charged >= OTHER_MEMBERS
        else:
            flagged = usual & (lengths >= NOMINAL_MEMBERS)
        reasons[flagged] = polymer.reason
    if peaks.is_accurate and peaks.polarity > 0:
        reasons[_siloxane_rings(scales)] = SILOXANE.reason
    return reasons
