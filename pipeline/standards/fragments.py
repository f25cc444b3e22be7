"""From the MS2 scans of one peak to a clean spectrum for each energy."""

from collections.abc import Sequence

import numpy as np

from mzlore.kb.spectra import Spectra, Spectrum, Tolerance
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.energies import energy_groups
from mzlore.pipeline.peaks.isolation import NEAR_DA, PRECURSOR_SLACK_DA
from mzlore.pipeline.readers.run import Isolations, Run
from mzlore.pipeline.standards.sightings import Fragments
from mzlore.pipeline.standards.subformulas import Precursor, isotope_peaks

SCAN_PEAKS = 500  # the strongest of each scan; some instruments write thousands of points of noise
TOP, FLANK = 0.3, 0.2  # of the precursor's highest level
FLANK_SHARE = 0.7  # a fragment that is this high on the flanks as at the top does not follow the peak
LEAST_SHARE = 0.003  # of the strongest fragment
NOISE_TIMES, FEWEST_STRAYS = 3, 20  # the noise is read from the peaks that have no sub-formula


def isolating(isolations: Isolations, mz: float, tolerance: Tolerance) -> Array:
    """Which isolations were aimed at an ion. A target may have been typed with one decimal or none."""
    target = isolations.target_mz
    slack = max(tolerance.half_width(mz), PRECURSOR_SLACK_DA)
    rounding = np.where(target % 1 == 0, 0.5, np.where(np.abs(target - target.round(1)) < 1e-4, NEAR_DA, 0))
    is_near = np.abs(target - mz) <= np.maximum(slack, rounding)
    return np.asarray(is_near | (np.abs(isolations.selected_mz - mz) <= slack))


def strongest_peaks(spectra: Spectra, count: int = SCAN_PEAKS) -> Spectra:
    if spectra.sizes.max(initial=0) <= count:
        return spectra
    order = np.lexsort((-spectra.intensity, spectra.owners))
    keep = np.zeros(len(order), bool)
    keep[order] = np.arange(len(order)) - spectra.offsets[spectra.owners] < count
    return spectra.select_peaks(keep)


def aligned(spectra: Spectra, tolerance: Tolerance) -> tuple[Array, Array]:
    """The masses of several spectra, and a row of intensities for each. The strongest peak gathers first."""
    order = np.argsort(spectra.mz, kind="stable")
    order = order[spectra.intensity[order] > 0]
    mz, intensity, owner = spectra.mz[order], spectra.intensity[order], spectra.owners[order]
    half = half_widths(tolerance, mz)
    starts, stops = np.searchsorted(mz, mz - half), np.searchsorted(mz, mz + half, "right")
    leader = np.where(stops - starts == 1, np.arange(len(mz)), -1)
    crowded = np.flatnonzero(leader < 0)
    for at in crowded[np.argsort(-intensity[crowded], kind="stable")].tolist():
        if leader[at] < 0:
            near = leader[starts[at] : stops[at]]
            near[near < 0] = at
    leaders, ion = np.unique(leader, return_inverse=True)
    heights = np.zeros((len(leaders), len(spectra)))
    np.add.at(heights, (ion, owner), intensity)
    mean_mz = np.bincount(ion, mz * intensity) / heights.sum(axis=1)
    rising = np.argsort(mean_mz, kind="stable")
    return mean_mz[rising], heights[rising]


def summed(spectra: Sequence[Spectrum], tolerance: Tolerance) -> Spectrum:
    """The mean of replicates, in which a stronger one counts for more."""
    if len(spectra) == 1:
        return spectra[0]
    mz, heights = aligned(Spectra.pack(spectra), tolerance)
    return Spectrum(mz, heights.mean(axis=1))


def with_subformulas(
    spectrum: Spectrum, fits: Array, precursor: Precursor, noise: float = 0
) -> tuple[Spectrum, float]:
    """The peaks that `fits` marks as explained, and their share of the fragments' intensity above the noise."""
    mz, intensity = spectrum.mz, spectrum.intensity
    is_fragment = (mz < precursor.mz - 1.5) | ((mz > precursor.mz + 3) & (abs(precursor.charge) > 1))
    keep = fits & (intensity > 0) & (intensity >= LEAST_SHARE * intensity[fits & is_fragment].max(initial=0))
    counted = is_fragment & (intensity > noise)
    if (counted & ~fits).any():
        counted &= fits | ~isotope_peaks(mz, intensity, fits, precursor.tolerance)
    total = intensity[counted].sum()
    share = intensity[counted & fits].sum() / total if total else 1.0
    keep &= ~precursor.heavy_twins(mz, intensity, keep)
    keep &= bool((keep & (intensity > noise)).any())
    return Spectrum(mz[keep], intensity[keep]), float(share)


def _coeluting(heights: Array, level: Array) -> Array:
    """Which ions are in most scans near the top, and fall away from it as the precursor does."""
    top, flank = level >= TOP * level.max(), level < FLANK * level.max()
    recurs = np.count_nonzero(heights[:, top], axis=1) >= min((top.sum() + 1) // 2 + (top.sum() == 2), 3)
    if not flank.any():
        return np.asarray(recurs)
    return np.asarray(recurs & (heights[:, flank].mean(axis=1) < FLANK_SHARE * heights[:, top].mean(axis=1)))


def _merged(run: Run, scans: Array, level: Array, precursor: Precursor, purity: float) -> Fragments:
    spectra = strongest_peaks(run.spectra(scans))
    mz, heights = aligned(spectra, precursor.tolerance)
    top, follows = level >= TOP * level.max(), _coeluting(heights, level)
    best, fits = int(level.argmax()), precursor.explains(mz)
    stray = heights[~fits & (heights[:, best] > 0), best]
    noise = NOISE_TIMES * float(np.median(stray)) if len(stray) >= FEWEST_STRAYS else 0.0
    merged = Spectrum(mz[follows], heights[follows][:, top].mean(axis=1))
    clean, explained = with_subformulas(merged, fits[follows], precursor, noise)
    energy, raw = float(run.energy[scans[best]]), spectra[best]
    return Fragments(energy, clean, raw, [run.native_id[scan] for scan in scans[top]], explained, purity)


def by_energy(energy: Array) -> list[Array]:
    """The places of each collision energy. Those that are not stated count as one."""
    stated = np.isfinite(energy)
    if not stated.any():
        return [np.arange(len(energy))] if len(energy) else []
    group = energy_groups(np.zeros(len(energy), np.int64), np.where(stated, energy, np.nan))
    return [np.flatnonzero(group == number) for number in range(group.max() + 1)]


def merged_scans(
    run: Run, scans: Array, level: Array, precursor: Precursor, purity: float = np.nan
) -> list[Fragments]:
    """`level` is the precursor's intensity at the time of each scan."""
    filled = run.offsets[scans + 1] > run.offsets[scans]
    scans, level = scans[filled], level[filled]
    return [
        _merged(run, scans[rows], level[rows], precursor, purity) for rows in by_energy(run.energy[scans])
    ]
