"""MS2Analyzer's four searches (Ma et al. 2014): precursors, products, neutral losses and differences."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.ordering import first_at_least, highest_of
from mzlore.kb.spectra.scores import Packed, packed
from mzlore.kb.spectra.similarity import half_width
from mzlore.kb.spectra.spectrum import Array

KINDS = ("loss", "product", "precursor", "difference")
LOSS, PRODUCT, PRECURSOR, DIFFERENCE = range(4)
MISS = -1
NOT_TESTABLE = -2
OTHER_POLARITY = -3
TOLERANCE = Tolerance(da=0.005)


@dataclass(frozen=True, slots=True)
class Query:
    """One search. A peak counts from `min_fraction` of the base peak, `min_share` of the total, and `min_height`."""

    name: str
    kind: str
    mass: float
    tolerance: Tolerance = TOLERANCE
    polarity: int = 0
    min_fraction: float = 0.0
    min_share: float = 0.0
    min_height: float = 0.0


@kernel
def _strongest_near(mz: Array, intensity: Array, centre: float, half: float, floor: float) -> int:
    best = MISS
    at = first_at_least(mz, 0, len(mz), centre - half)
    while at < len(mz) and mz[at] <= centre + half:
        if intensity[at] >= floor and (best < 0 or intensity[at] > intensity[best]):
            best = at
        at += 1
    return best


@kernel
def _difference(
    mz: Array, intensity: Array, mass: float, da: float, ppm: float, floor: float
) -> tuple[int, int]:
    """The heavier and lighter peak of the strongest-topped pair. Both pointers only move forward."""
    best = MISS
    partner = MISS
    low = 0
    for high in range(len(mz)):
        half = half_width(mz[high], da, ppm)
        while low < high and (mz[low] < mz[high] - mass - half or intensity[low] < floor):
            low += 1
        is_pair = low < high and mz[low] <= mz[high] - mass + half and intensity[high] >= floor
        if is_pair and (best < 0 or intensity[high] > intensity[best]):
            best = high
            partner = low
    return best, partner


@kernel
def _scan(spectra: Packed, polarity: Array, charge: Array, queries: Array, out: Array) -> Array:
    masses, heights, offsets, precursors = spectra
    for row in range(len(precursors)):
        mz = masses[offsets[row] : offsets[row + 1]]
        intensity = heights[offsets[row] : offsets[row + 1]]
        base, total = highest_of(intensity, 0, len(intensity)), 0.0
        for height in intensity:
            total += height
        precursor = precursors[row]
        for n in range(len(queries)):
            kind = queries[n, 0]
            mass = queries[n, 1]
            da = queries[n, 2]
            ppm = queries[n, 3]
            floor = max(queries[n, 5] * base, queries[n, 6] * total, queries[n, 7], 1e-300)
            if queries[n, 4] * polarity[row] < 0:
                out[0, row, n] = OTHER_POLARITY
            elif np.isnan(precursor) and int(kind) in (LOSS, PRECURSOR):
                out[0, row, n] = NOT_TESTABLE
            elif kind == PRECURSOR:
                out[0, row, n] = 0 if abs(precursor - mass) <= half_width(mass, da, ppm) else MISS
            elif kind == DIFFERENCE:
                out[0, row, n], out[1, row, n] = _difference(mz, intensity, mass, da, ppm, floor)
            elif kind == LOSS:
                out[0, row, n] = _strongest_near(
                    mz, intensity, precursor - mass / charge[row], half_width(precursor, da, ppm), floor
                )
            else:
                out[0, row, n] = _strongest_near(mz, intensity, mass, half_width(mass, da, ppm), floor)
    return out


def scan_spectra(
    spectra: Spectra, queries: Sequence[Query], charge: Array | None = None
) -> tuple[Array, Array]:
    """Spectra by queries: the matching peak's place in its spectrum or a negative code, and a difference's lighter peak.

    A loss from a precursor of charge z is looked for at mass / z. A ppm window is of the precursor for
    a loss, and of the heavier peak for a difference, because those are the masses that were measured.
    """
    rows = [
        (
            KINDS.index(q.kind),
            q.mass,
            q.tolerance.da,
            q.tolerance.ppm,
            q.polarity,
            q.min_fraction,
            q.min_share,
            q.min_height,
        )
        for q in queries
    ]
    charge = np.ones(len(spectra)) if charge is None else np.maximum(np.abs(charge), 1).astype(np.float64)
    out = np.full((2, len(spectra), len(rows)), MISS, np.int32)
    peak, partner = _scan(
        packed(spectra), spectra.polarity, charge, np.array(rows, np.float64).reshape(-1, 8), out
    )
    return peak, partner
