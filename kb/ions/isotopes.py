"""Isotope peaks: each one's monoisotopic peak, and the charge that their spacing shows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA, M1_PER_DA
from mzlore.kb.ions.peaks import Neighbours
from mzlore.kb.ions.scales import Scales
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.spectrum import Array

RATIO_SLACK = 0.05
LEAST_ODDS = 1.0


class Spacing(NamedTuple):
    """`share` is how often a peak has such a partner. Without a `most_ratio`, the number of carbons sets it."""

    shift_da: float
    charge: int
    share: float
    most_ratio: float | None = None


_ACCURATE = (
    Spacing(CARBON_13_SHIFT_DA, 1, 0.5),
    Spacing(CARBON_13_SHIFT_DA, 2, 0.05),
    Spacing(CARBON_13_SHIFT_DA, 3, 0.005),
    Spacing(0.997035, 1, 0.02, 0.05),  # 15N
    Spacing(0.999568, 1, 0.003, 0.6),  # 29Si
    Spacing(1.006277, 1, 0.005, 0.02),  # 2H
    Spacing(1.995796, 1, 0.02, 0.2),  # 34S
    Spacing(1.997050, 1, 0.02, 1.4),  # 37Cl and 30Si
    Spacing(1.997953, 1, 0.005, 3.5),  # 81Br and 41K
    Spacing(2.004246, 1, 0.02, 0.06),  # 18O
)
# At unit resolution a double bond less looks like chlorine, so only a small peak counts.
_NOMINAL = (Spacing(CARBON_13_SHIFT_DA, 1, 0.5), Spacing(2.0, 1, 0.02, 0.4))


@dataclass(frozen=True, slots=True, eq=False)
class Isotopes:
    """For each peak. `charge` is that of its monoisotopic peak, unsigned, and 0 if nothing shows it."""

    parent: Array
    step: Array
    charge: Array


def _links(scales: Scales, near: Neighbours, spacing: Spacing) -> tuple[Array, ...]:
    """The lighter and the heavier peak, their odds, the charge, and their ratio as a share of what carbon allows."""
    peaks = scales.peaks
    expected = peaks.mz + spacing.shift_da / spacing.charge
    a, b = near.find(np.arange(len(peaks)), expected, scales.reach_da(expected))
    like = peaks.likeness(a, b)
    by_carbon = M1_PER_DA * peaks.mz[a] * spacing.charge
    odds = spacing.share * scales.mass_odds(peaks.mz[b], expected[a]) * scales.behaviour_odds(a, b, like)
    kept = (odds >= LEAST_ODDS) & (like.ratio <= (spacing.most_ratio or by_carbon + RATIO_SLACK))
    kept &= peaks.mz[b] > peaks.mz[a]
    filled = np.zeros(len(a)) if spacing.most_ratio else (like.ratio - RATIO_SLACK) / by_carbon
    charge = np.full(len(a), 0 if spacing.most_ratio else spacing.charge)
    return a[kept], b[kept], odds[kept], charge[kept], filled[kept]


def _followed(parent: Array, depth: Array) -> tuple[Array, Array]:
    """Each peak's first ancestor, and the sum of `depth` on the way there."""
    while (parent[parent] != parent).any():
        depth, parent = depth + depth[parent], parent[parent]
    return parent, depth


def find_isotopes(scales: Scales) -> Isotopes:
    peaks, near = scales.peaks, Neighbours(scales.peaks, scales.reach_s)
    found = [_links(scales, near, spacing) for spacing in (_ACCURATE if peaks.is_accurate else _NOMINAL)]
    a, b, odds, charge, filled = (np.concatenate(column) for column in zip(*found, strict=True))
    best = best_of_each(b, odds)
    parent, carbons = np.arange(len(peaks)), np.zeros(len(peaks), np.int64)
    parent[b[best]], carbons[b[best]] = a[best], charge[best] > 0
    # The nth 13C peak is at most 1/n as high, against the one before, as the first. A higher one is another compound.
    too_high = b[best][filled[best] * _followed(parent, carbons)[1][b[best]] > 1]
    parent[too_high] = too_high
    parent = _followed(parent, carbons)[0]

    charges = np.zeros(len(peaks), np.int64)
    first = (parent[b] == a) & (charge > 0)
    np.maximum.at(charges, a[first], charge[first])
    step = np.rint((peaks.mz - peaks.mz[parent]) * np.maximum(charges[parent], 1)).astype(np.int64)
    return Isotopes(parent, np.maximum(step, parent != np.arange(len(peaks))), charges[parent])
