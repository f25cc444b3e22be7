"""Ions that no adduct rule explains: those in a compound's MS/MS, and those that follow it closely."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.ions.peaks import Neighbours
from mzlore.kb.ions.scales import Scales
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array, expand_ranges

LEAST_LOSS_DA = 14.5  # nothing lighter than a methyl group is lost
LEAST_PRODUCT = 0.02  # of the base peak
PRODUCT_SHARE = 0.05  # of the products in an MS/MS spectrum that the source makes too
LEAST_ODDS = 4.0
STRONGEST_NEAR = 8
UNEXPLAINED_IONS = 3.0  # expected beside the strongest peaks of a study, or as many again as are explained
LEAST_CORRELATION, LEAST_CONTRAST = 0.9, 3.0
MOST_COMPANION_RATIO = 0.25
MOST_FRAGMENT_RATIO = 1.0


@dataclass(frozen=True, slots=True, eq=False)
class Attachments:
    """Peaks that may come from `parent`, with their odds."""

    parent: Array
    peak: Array
    odds: Array


def in_spectra(scales: Scales, usable: Array, spectra: Spectra, tolerance: Tolerance) -> Attachments:
    """Co-eluting peaks that have the mass of a product in another's MS/MS."""
    peaks, owner = scales.peaks, spectra.owners
    products = usable[owner] & (spectra.mz < peaks.mz[owner] - LEAST_LOSS_DA)
    products &= spectra.intensity >= LEAST_PRODUCT * spectra.base_intensity[owner]
    owner, expected = owner[products], spectra.mz[products]
    window_da = np.maximum(half_widths(tolerance, expected), 1e-6)
    at, b = Neighbours(peaks, scales.reach_s, usable).find(owner, expected, window_da)
    a = owner[at]
    like = peaks.likeness(a, b)
    odds = PRODUCT_SHARE * scales.mass_odds(peaks.mz[b], expected[at], window_da[at] / 3)
    odds *= scales.behaviour_odds(a, b, like) / np.maximum(like.ratio, 1)
    kept = odds >= LEAST_ODDS
    return Attachments(a[kept], b[kept], odds[kept])


def _strongest_near(scales: Scales, parents: Array, peaks: Array) -> tuple[Array, Array]:
    """Each peak with the few strongest parents of its own stretch of the run, and of the two beside it."""
    block = np.floor(scales.peaks.rt_s / (4 * np.median(scales.gap_s)))
    parents = parents[np.lexsort((-scales.peaks.height[parents], block[parents]))]
    place = np.arange(len(parents)) - np.searchsorted(block[parents], block[parents])
    parents = parents[place < STRONGEST_NEAR]
    at, place = expand_ranges(
        np.searchsorted(block[parents], block[peaks] - 1),
        np.searchsorted(block[parents], block[peaks] + 1, "right"),
    )
    return parents[place], peaks[at]


def following(
    scales: Scales, parents: Array, loose: Array, parent_mz: Array, known_ions: Array
) -> Attachments:
    """Weaker peaks that rise and fall with a parent over the samples. Co-elution alone never joins two peaks.

    `parent_mz` is, for each peak, the m/z of the leading ion of its compound so far, which has `known_ions`.
    """
    peaks = scales.peaks
    a, b = _strongest_near(scales, parents, loose)
    is_lighter = peaks.mz[b] < parent_mz[a] - LEAST_LOSS_DA
    weaker = peaks.height[b] < peaks.height[a] * np.where(
        is_lighter, MOST_FRAGMENT_RATIO, MOST_COMPANION_RATIO
    )
    a, b = a[weaker], b[weaker]
    like = peaks.likeness(a, b)
    expected = np.maximum(UNEXPLAINED_IONS, known_ions[a]) * peaks.strength[a] ** 8
    odds = expected * scales.behaviour_odds(a, b, like)
    kept = (odds >= LEAST_ODDS) & (like.correlation >= LEAST_CORRELATION)
    kept &= scales.over_samples(like.correlation) * scales.in_shape(like.shape) >= LEAST_CONTRAST
    return Attachments(a[kept], b[kept], odds[kept])
