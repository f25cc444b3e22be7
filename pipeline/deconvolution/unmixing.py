"""Share each ion's chromatogram among a model peak, its neighbours and a baseline."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import NOMINAL_ROUNDING
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.deconvolution.least_squares import fit_trace, gram_of
from mzlore.pipeline.deconvolution.model_peaks import Models, lay_out, neighbours_of
from mzlore.pipeline.peaks.extraction import Points
from mzlore.pipeline.peaks.smoothing import smooth

STANDARD_ERRORS = 2.0  # an ion belongs to a model when its amount is this far above zero
NOMINAL_CENTRE = 0.5 - NOMINAL_ROUNDING


@kernel
def ion_traces(points: Points, scans: Array, mz: Array, half: Array) -> Array:
    """Chromatograms of ascending masses, in one walk along each scan."""
    masses, intensity, offsets = points
    out = np.zeros((len(mz), len(scans)))
    for n in range(len(scans)):
        at, stop = offsets[scans[n]], offsets[scans[n] + 1]
        for ion in range(len(mz)):
            while at + 16 < stop and masses[at + 16] < mz[ion] - half[ion]:
                at += 16
            while at < stop and masses[at] < mz[ion] - half[ion]:
                at += 1
            inside = at
            while inside < stop and masses[inside] < mz[ion] + half[ion]:
                out[ion, n] += intensity[inside]
                inside += 1
    return out


@kernel
def _apex_ions(points: Points, scans: Array, top: int, da: float, ppm: float) -> tuple[Array, Array]:
    """The masses at an apex that a neighbouring scan also has. With no tolerance, whole masses."""
    masses, intensity, offsets = points
    start, stop = offsets[scans[top]], offsets[scans[top] + 1]
    mz, half, count, height = np.empty(stop - start), np.empty(stop - start), 0, 0.0
    for at in range(start, stop):
        width = max(da, masses[at] * ppm * 1e-6)
        centre = masses[at] if width else np.floor(masses[at] + NOMINAL_ROUNDING) + NOMINAL_CENTRE
        if not count or centre - mz[count - 1] > width:
            count, height = count + 1, 0.0
        if intensity[at] > height:
            mz[count - 1], half[count - 1], height = centre, width or 0.5, intensity[at]
    beside = ion_traces(
        points,
        np.array([scans[max(top - 1, 0)], scans[min(top + 1, len(scans) - 1)]]),
        mz[:count],
        half[:count],
    )
    kept = 0
    for ion in range(count):
        if beside[ion, 0] + beside[ion, 1] > 0:
            mz[kept], half[kept], kept = mz[ion], half[ion], kept + 1
    return mz[:kept], half[:kept]


@kernel
def _unmix(
    points: Points,
    scans: Array,
    models: Models,
    targets: Array,
    weights: Array,
    da: float,
    ppm: float,
    reach_widths: float,
    under: Array,
) -> tuple[Array, Array, Array, Array]:
    offsets, alive, room = points[2], np.ones(len(models.first), np.bool_), 0
    for target in targets:
        scan = scans[int(models.apex[target] + 0.5)]
        room += offsets[scan + 1] - offsets[scan]
    out_mz, out, ends, purity = (
        np.empty(room),
        np.empty(room),
        np.zeros(len(targets) + 1, np.int64),
        np.zeros(len(targets)),
    )
    end, independent = 0, (weights * weights).sum()  # smoothing leaves this share of points independent
    for number in range(len(targets)):
        target = targets[number]
        chosen, top = neighbours_of(models, alive, target), int(models.apex[target] + 0.5)
        if not (chosen == under[number]).any():
            chosen = np.append(chosen, under[number])
        size = models.offsets[target + 1] - models.offsets[target]
        start, stop = (
            max(models.first[target] - size // 8, 0),
            min(models.first[target] + size + size // 8, len(scans)),
        )
        design, profiles = lay_out(models, chosen, start, stop, 2), len(chosen)
        for n in range(stop - start):
            design[profiles, n], design[profiles + 1, n] = n / (stop - start) - 0.5, 1.0
        gram, inverses = gram_of(design), np.full((1 << profiles, profiles + 2, profiles + 2), np.nan)
        mz, half = _apex_ions(points, scans, top, da, ppm)
        traces, amounts = ion_traces(points, scans[start:stop], mz, half), np.zeros((2, profiles + 2))
        modelled = foreign = 0.0
        reach = reach_widths * (design[0] >= 0.5).sum()
        for ion in range(len(mz)):
            y = smooth(traces[ion], weights)
            misfit, variance = fit_trace(design, gram, profiles, y, inverses, amounts)
            for k in range(1, profiles):
                if abs(models.apex[chosen[k]] - models.apex[target]) <= reach:
                    foreign += amounts[0, k] * design[k, top - start]
            error = np.sqrt(variance * misfit / max((stop - start) * independent - 1, 1.0))
            if amounts[0, 0] > STANDARD_ERRORS * error:
                out_mz[end], out[end] = mz[ion] if da or ppm else np.floor(mz[ion]), amounts[0, 0]
                modelled, end = modelled + amounts[0, 0], end + 1
        ends[number + 1], purity[number] = end, foreign / modelled
    return out_mz[:end].copy(), out[:end].copy(), ends, purity


@dataclass(frozen=True, slots=True)
class Unmixed:
    """`purity` is the neighbours' signal at the apex over the model's own, so 0 is pure."""

    spectra: Spectra
    purity: Array


def unmix(
    points: Points,
    scans: Array,
    models: Models,
    targets: Array,
    weights: Array,
    tolerance: Tolerance | None,
    reach_widths: float = np.inf,
    under: Array | None = None,
) -> Unmixed:
    """C(n) = a M(t-2) + b M(t-1) + c M(t) + d M(t+1) + e M(t+2) + f n + g; each ion's c is its intensity.

    A neighbour that tops over `reach_widths` of the model's widths away counts as baseline, not as impurity.
    `under` names one more model for each target to be fitted with: a broad peak that it rides on.
    """
    tolerance = tolerance or Tolerance()
    *peaks, purity = _unmix(
        points,
        scans,
        models,
        targets,
        weights,
        tolerance.da,
        tolerance.ppm,
        reach_widths,
        targets if under is None else under,
    )
    return Unmixed(Spectra.of_peaks(*peaks), purity)
