"""Prepare spectra for scoring."""

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.ordering import highest_of, stable_order
from mzlore.kb.spectra.spectrum import Array, Spectra, offsets_of

# The defaults of the entropy method's reference program, ms-entropy.
PRECURSOR_CLEARANCE_DA = 1.6
NOISE_FRACTION = 0.01
MIN_SPACING_DA = 0.05
HIGHEST_SCAN_START = 85  # of EI methods; a spectrum that starts later just has no light ions
NOMINAL_ROUNDING = 0.325  # fractions from .7 round up, since mass defects are mostly positive
Peaks = tuple[Array, Array, Array]  # m/z, intensity and offsets


@kernel
def merge_close(mz: Array, intensity: Array, spacing: float) -> int:
    """In place: the highest peaks absorb neighbours until all are `spacing` apart. Returns the count."""
    count = len(mz)
    while True:
        crowded = False
        for i in range(1, count):
            crowded |= mz[i] - mz[i - 1] < spacing
        if not crowded:
            return count
        merged_mz = np.zeros(count)
        merged = np.zeros(count)
        order = stable_order(intensity[:count], 1.0)
        for place in range(count - 1, -1, -1):
            top = order[place]
            if intensity[top] > 0:
                near = top
                while near > 0 and mz[top] - mz[near - 1] <= spacing:
                    near -= 1
                while near < count and mz[near] - mz[top] <= spacing:
                    merged[top] += intensity[near]
                    merged_mz[top] += intensity[near] * mz[near]
                    intensity[near] = 0
                    near += 1
        kept = 0
        for i in range(count):
            if merged[i] > 0:
                mz[kept] = merged_mz[i] / merged[i]
                intensity[kept] = merged[i]
                kept += 1
        count = kept


@kernel
def _entropy_ready(peaks: Peaks, max_mz: Array, spacing: float, noise: float, ready: Peaks) -> None:
    (mz, intensity, offsets), (out_mz, out, ends) = peaks, ready
    end = 0
    for row in range(len(offsets) - 1):
        start = end
        for i in range(offsets[row], offsets[row + 1]):
            if mz[i] > 0 and intensity[i] > 0 and not mz[i] > max_mz[row]:
                out_mz[end] = mz[i]
                out[end] = intensity[i]
                end += 1
        merged = start + merge_close(out_mz[start:end], out[start:end], spacing)
        highest = highest_of(out, start, merged)
        total = 0.0
        end = start
        for i in range(start, merged):
            if out[i] >= noise * highest:
                out_mz[end] = out_mz[i]
                out[end] = out[i]
                total += out[i]
                end += 1
        entropy = 0.0
        for i in range(start, end):
            entropy -= out[i] / total * np.log(out[i] / total)
        if entropy < 3:
            total = 0.0
            for i in range(start, end):
                out[i] **= 0.25 + 0.25 * entropy
                total += out[i]
        for i in range(start, end):
            out[i] /= total
        ends[row + 1] = end


def entropy_weighted(
    spectra: Spectra,
    spacing_da: float = MIN_SPACING_DA,
    clearance_da: float = PRECURSOR_CLEARANCE_DA,
    noise: float = NOISE_FRACTION,
) -> Spectra:
    """Drop the precursor and noise, merge close peaks, and flatten spectra of entropy S < 3.

    Intensities are raised to the power 0.25 + 0.25 S, and then sum to 1.
    """
    limits = spectra.precursor_mz - clearance_da
    mz, intensity, ends = (
        np.empty(len(spectra.mz)),
        np.empty(len(spectra.mz)),
        np.zeros(len(spectra) + 1, np.int64),
    )
    peaks = spectra.mz, spectra.intensity, spectra.offsets
    _entropy_ready(peaks, limits, float(spacing_da), float(noise), (mz, intensity, ends))
    return Spectra(mz[: ends[-1]], intensity[: ends[-1]], ends, spectra.precursor_mz, spectra.polarity)


def nominal_mass(mz: Array) -> Array:
    return np.asarray(np.floor(mz + NOMINAL_ROUNDING))


def to_nominal(spectra: Spectra) -> Spectra:
    """Sum peaks into whole masses."""
    owners = spectra.owners
    whole = nominal_mass(spectra.mz)
    first = np.ones(len(whole), bool)
    first[1:] = (whole[1:] != whole[:-1]) | (owners[1:] != owners[:-1])
    summed = np.bincount(np.cumsum(first) - 1, spectra.intensity).astype(np.float64)
    return Spectra(
        whole[first], summed, offsets_of(first)[spectra.offsets], spectra.precursor_mz, spectra.polarity
    )


def is_nominal(spectra: Spectra) -> Array:
    """Which spectra have masses written to one decimal at most."""
    finer = np.abs(spectra.mz * 10 - np.round(spectra.mz * 10)) > 1e-3
    return np.asarray((np.diff(offsets_of(finer)[spectra.offsets]) == 0) & (spectra.sizes > 0))


def above_fraction(spectra: Spectra, fraction: float) -> Spectra:
    """Keep the peaks that have signal and reach a fraction of their base peak."""
    floor = fraction * spectra.base_intensity[spectra.owners]
    return spectra.select_peaks((spectra.intensity >= floor) & (spectra.intensity > 0))


@kernel
def _among_strongest(intensity: Array, offsets: Array, count: int, keep: Array) -> Array:
    for row in range(len(offsets) - 1):
        if offsets[row + 1] - offsets[row] > count:  # np.partition would take eight seconds to compile
            for at in stable_order(intensity[offsets[row] : offsets[row + 1]], -1.0)[count:]:
                keep[offsets[row] + at] = False
    return keep


def strongest(spectra: Spectra, count: int) -> Spectra:
    """Keep each spectrum's `count` highest peaks; of equal ones, the lightest."""
    keep = np.ones(len(spectra.intensity), bool)
    return spectra.select_peaks(_among_strongest(spectra.intensity, spectra.offsets, count, keep))


def dense_nominal(spectra: Spectra, highest_mass: int) -> Array:
    """A row of whole masses for each spectrum, with its highest at 1."""
    dense = np.zeros((len(spectra), highest_mass + 1), np.float32)
    whole = nominal_mass(spectra.mz).astype(np.int64)
    inside = whole <= highest_mass
    np.add.at(dense, (spectra.owners[inside], whole[inside]), spectra.intensity[inside].astype(np.float32))
    return np.asarray(dense / np.maximum(dense.max(axis=1, keepdims=True), 1e-30))


def common_range(ours: Spectra, theirs: Spectra) -> tuple[Spectra, Spectra]:
    """Two collections from the mass at which both have begun to scan."""
    starts = [side.mz[side.offsets[:-1][side.sizes > 0]] for side in (ours, theirs)]
    low = max((float(np.quantile(start, 0.1, method="lower")) for start in starts if len(start)), default=0)
    low = min(low, HIGHEST_SCAN_START) - 0.5
    return ours.select_peaks(ours.mz >= low), theirs.select_peaks(theirs.mz >= low)
