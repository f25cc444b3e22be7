"""One LC run to its peaks, with isotope ratios and MS/MS spectra."""

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA
from mzlore.kb.chem.formula import ISOTOPE_PEAKS
from mzlore.kb.formats.columns import conform, list_column, peak_columns
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.deconvolution.ms2dec import ms2dec
from mzlore.pipeline.peaks import spotting as spot
from mzlore.pipeline.peaks.extraction import chromatograms
from mzlore.pipeline.peaks.slices import channels_of
from mzlore.pipeline.peaks.table import (
    MAXIMA_SCHEMA,
    PEAK_SCHEMA,
    PeakDetail,
    RunPeaks,
    spot_columns,
    trace_columns,
)
from mzlore.pipeline.readers import Run
from mzlore.pipeline.readers.acquisition import acquisition_of

# Isotopologues of N, O, S and Cl lie up to 6 mDa a step below those of carbon.
ISOTOPE_SPREAD_DA = 0.006
PRECURSOR_SLACK_DA = 0.01  # some instruments report the isolated mass to two decimals
MIN_SCANS = 5


def isotope_ratios(run: Run, scans: Array, spots: Array, tolerance: Tolerance) -> Array:
    """M+1 to M+5 over M, summed over the three scans at each apex. The series ends at its first gap."""
    steps = np.arange(ISOTOPE_PEAKS + 1)
    mz = spots[:, [spot.MZ]] + steps * (CARBON_13_SHIFT_DA - ISOTOPE_SPREAD_DA / 2)
    width = half_widths(tolerance, mz) + steps * ISOTOPE_SPREAD_DA / 2
    top = np.repeat(spots[:, spot.TOP].astype(np.int64), len(steps))
    sums = (
        chromatograms(run, scans, mz.ravel(), width.ravel(), top - 1, top + 1)[0]
        .reshape(-1, len(steps), 3)
        .sum(axis=2)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(sums[:, 1:] / sums[:, :1] * np.cumprod(sums[:, 1:] > 0, axis=1))


def dda_scans(run: Run, polarity: int, peaks: dict[str, Array], tolerance: Tolerance) -> Array:
    """For each peak the MS2 scan of its precursor that is nearest its apex, or -1."""
    ms2 = run.scans(2, polarity)
    ms2 = ms2[run.offsets[ms2 + 1] > run.offsets[ms2]]
    width = np.maximum(half_widths(tolerance, peaks["mz"]), PRECURSOR_SLACK_DA)
    peak, scan = pairs_within(peaks["mz"], run.precursor_mz[ms2], width)
    time = run.rt_s[ms2[scan]]
    inside = (time >= peaks["start_s"][peak]) & (time <= peaks["end_s"][peak])
    peak, scan, time = peak[inside], scan[inside], time[inside]
    nearest = best_of_each(peak, -np.abs(time - peaks["rt_s"][peak]))
    chosen = np.full(len(peaks["mz"]), -1)
    chosen[peak[nearest]] = ms2[scan[nearest]]
    return chosen


def lc_peaks(run: Run, method: Method) -> RunPeaks:
    """Each polarity is processed as a run of its own."""
    peaks, maxima, notes, modes, noise = [], [], [], [], []
    signs = [sign for sign in (1, -1, 0) if len(run.scans(1, sign)) >= MIN_SCANS]
    if not signs:
        return RunPeaks.too_few_scans(len(run.scans(1)))
    for polarity in signs:
        scans, acquisition = run.scans(1, polarity), acquisition_of(run, polarity, method.acquisition)
        rt_s = run.rt_s[scans]
        spots = spot.spot_peaks(
            channels_of(run, scans, method.peaks.slice), rt_s, method.peaks, method.ms1_tolerance
        )
        columns = spot_columns(spots.peaks, rt_s, polarity)
        ratios = isotope_ratios(run, scans, spots.peaks, method.ms1_tolerance)
        columns["isotopes"] = list_column(ratios.ravel(), np.arange(len(ratios) + 1) * ISOTOPE_PEAKS)
        if acquisition.mode == "dda":
            spectra = run.spectra(dda_scans(run, polarity, columns, method.ms1_tolerance))
            columns |= peak_columns(spectra) | peak_columns(spectra, "raw")
        elif acquisition.windows:
            spectra, raw, columns["purity"] = ms2dec(run, scans, spots, acquisition, method)
            columns |= peak_columns(spectra) | peak_columns(raw, "raw")
        columns |= trace_columns(run, scans, spots.peaks, method.ms1_tolerance)
        peaks.append(conform(columns, PEAK_SCHEMA, len(spots.peaks)))
        maxima.append(conform(spot_columns(spots.maxima, rt_s, polarity), MAXIMA_SCHEMA, len(spots.maxima)))
        modes.append(acquisition.mode)
        noise.append(float(np.median(spots.noise)))
        notes += [acquisition.note] if acquisition.note else []
    detail: PeakDetail = {
        "acquisition": "+".join(dict.fromkeys(modes)),
        "noise": max(noise),
        "polarity": signs,
        "notes": notes,
    }
    return RunPeaks(pa.concat_tables(peaks), pa.concat_tables(maxima), detail)
