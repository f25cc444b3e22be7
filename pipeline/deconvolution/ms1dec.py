"""MS1Dec (Lai et al. 2018): one GC-MS run to its compounds, each with a clean spectrum."""

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import conform, list_column, peak_columns
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import above_fraction, to_nominal
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array, expand_ranges
from mzlore.pipeline.deconvolution.model_peaks import Models, model_peaks
from mzlore.pipeline.deconvolution.unmixing import NOMINAL_CENTRE, unmix
from mzlore.pipeline.peaks import spotting as spot
from mzlore.pipeline.peaks.slices import channels_of
from mzlore.pipeline.peaks.table import MAXIMA_SCHEMA, PEAK_SCHEMA, RunPeaks, spot_columns
from mzlore.pipeline.readers.run import MAX_MZ, Run

MIN_SCANS = 5
MIN_SCANS_APART = 1.5  # a scanning quadrupole skews one compound's apexes by up to a scan
QUANT_FRACTION, UNIQUE_SHARE = 0.03, 0.8
TMS_IONS = (45, 73, 74, 75, 147, 148, 149)
KEPT_FRACTION = 0.0005
SAME_COMPOUND_COSINE, SAME_BASE_COSINE = 0.9, 0.8


def _split_peaks(spectra: Spectra, models: Models, width: Array, tolerance: Tolerance) -> Array:
    """Models that are the lesser part of a neighbour: an overloaded peak's ions top at different times."""
    left = np.arange(max(len(spectra) - 1, 0))
    rooted = Spectra.of_peaks(spectra.mz, np.sqrt(spectra.intensity), spectra.offsets)
    cosine, base = (
        score_pairs(Score.COSINE, rooted, rooted, left, left + 1, tolerance),
        np.zeros(len(spectra)),
    )
    base[spectra.sizes > 0] = np.rint(spectra.mz[best_of_each(spectra.owners, spectra.intensity)])
    one_base = (np.diff(base) == 0) & ~np.isin(base[1:], TMS_IONS)
    same = (cosine >= SAME_COMPOUND_COSINE) | (one_base & (cosine >= SAME_BASE_COSINE))
    same &= np.diff(models.apex) < 0.7 * np.maximum(np.maximum(width[1:], width[:-1]), 4)
    size = spectra.base_intensity
    return np.asarray(np.unique((left + (size[1:] < size[:-1]))[same]))


def quant_peaks(spectra: Spectra, raw: Spectra, tolerance: Tolerance) -> Array:
    """Each compound's highest ion that is nearly all its own, and is not common to all TMS derivatives."""
    owners = spectra.owners
    left, right = pairs_within(
        spectra.mz + owners * MAX_MZ, raw.mz + raw.owners * MAX_MZ, half_widths(tolerance, spectra.mz)
    )
    share = spectra.intensity / np.maximum(
        np.bincount(left, raw.intensity[right], len(owners)), spectra.intensity
    )
    strong = spectra.intensity >= QUANT_FRACTION * spectra.base_intensity[owners]
    unique = strong & (share >= UNIQUE_SHARE * share[best_of_each(owners, share * strong)][owners])
    specific = unique & ~np.isin(np.rint(spectra.mz), TMS_IONS)
    return best_of_each(
        owners, 1.0 * unique + specific + spectra.intensity / spectra.base_intensity[owners] / 2
    )


def ms1dec(run: Run, method: Method) -> RunPeaks:
    """`mz` is each compound's quant mass, and `height` that ion's deconvoluted height."""
    scans, accurate, tolerance = run.scans(1), method.accurate_mass, method.ms1_tolerance
    if len(scans) < MIN_SCANS:
        return RunPeaks.too_few_scans(len(scans))
    rt_s, polarity = run.rt_s[scans], -1 if run.polarity[scans[0]] < 0 else 1
    found = spot.spot_peaks(
        channels_of(run, scans, method.peaks.slice if accurate else None), rt_s, method.peaks, tolerance
    )
    spots, centred = found.peaks, found.peaks.copy()
    centred[:, spot.MZ] += 0 if accurate else NOMINAL_CENTRE
    half_width = half_widths(tolerance, spots[:, spot.MZ]) if accurate else np.full(len(spots), 0.5)
    models = model_peaks(
        run.points, scans, centred, half_width, found.weights, method.deconvolution.sigma, MIN_SCANS_APART
    )
    while True:
        unmixed = unmix(
            run.points,
            scans,
            models,
            np.arange(len(models.apex)),
            found.weights,
            tolerance if accurate else None,
        )
        if not len(split := _split_peaks(unmixed.spectra, models, spots[models.spot, spot.WIDTH], tolerance)):
            break
        models = models.take(np.delete(np.arange(len(models.apex)), split))

    spectra, excluded = above_fraction(unmixed.spectra, KEPT_FRACTION), np.array(method.peaks.exclude_mz)
    spectra = spectra.select_peaks(
        ~(np.abs(spectra.mz[:, None] - excluded) <= half_widths(tolerance, excluded)).any(axis=1)
    )
    kept = np.flatnonzero(spectra.sizes >= method.deconvolution.min_ions)
    models, spectra = models.take(kept), spectra.take(kept)
    raw = run.spectra(scans[np.rint(models.apex).astype(np.int64)])
    raw = raw if accurate else to_nominal(raw)
    quant, own = quant_peaks(spectra, raw, tolerance), spots[models.spot]
    height = spectra.intensity[quant]
    own[:, spot.SNR] *= (
        np.maximum(height / own[:, spot.HEIGHT], 1) ** 0.5
    )  # noise grows with the root of a signal
    own[:, spot.MZ], own[:, spot.APEX] = spectra.mz[quant], models.apex
    owner, scan = expand_ranges(models.first, models.first + np.diff(models.offsets))
    trace = models.profile * height[owner]
    columns = spot_columns(own, rt_s, polarity) | peak_columns(spectra) | peak_columns(raw, "raw")
    columns |= {
        "height": height,
        "area": np.bincount(owner, trace * np.gradient(rt_s)[scan], len(kept)),
        "purity": unmixed.purity[kept],
        "trace": list_column(trace, models.offsets),
        "trace_rt_s": list_column(rt_s[scan].round(3), models.offsets),
    }
    maxima = [
        conform(spot_columns(part, rt_s, polarity), MAXIMA_SCHEMA, len(part))
        for part in (spots, found.maxima)
    ]
    detail = {
        "acquisition": "gc",
        "noise": float(np.median(found.noise)),
        "polarity": [polarity],
        "notes": [],
    }
    return RunPeaks(conform(columns, PEAK_SCHEMA, len(kept)), pa.concat_tables(maxima), detail)
