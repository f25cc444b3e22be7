"""The joint aligner for LC (Tsugawa et al. 2015), after correction of retention drift.

Runs are read from their stored peaks one at a time, so memory follows the table and not the data.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from mzlore.kb.formats.columns import floats
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import Drift, fit_drift, gaussian, half_widths, one_to_one, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.table import StudyTable
from mzlore.pipeline.alignment.energies import with_other_energies
from mzlore.pipeline.alignment.ions import group_ions
from mzlore.pipeline.quant.heights import (
    Positions,
    StoredRun,
    blank_table,
    fill_gaps,
    filtered,
    record_peaks,
    reference_first,
    with_representatives,
)

LANDMARK_PEAKS = 1500
WIDTH_SHARE = 1.0  # the time tolerance is at least this share of the typical peak width


def _positions(run: StoredRun, drift: Drift) -> Positions:
    peaks = run.peaks(["mz", "rt_s", "polarity"])
    return Positions(floats(peaks, "mz"), drift(floats(peaks, "rt_s")), floats(peaks, "polarity"))


def _landmarks(run: StoredRun) -> tuple[Array, Array]:
    peaks = run.peaks(["mz", "rt_s", "snr"])
    best = np.argsort(-floats(peaks, "snr"), kind="stable")[:LANDMARK_PEAKS]
    return floats(peaks, "mz")[best], floats(peaks, "rt_s")[best]


def _fit(peaks: Positions, table: Positions, method: Method, tolerance_s: float) -> Array:
    """Each peak's row, or -1: one to one by a exp(-0.5 (dt / tolerance)^2) + b exp(-0.5 (dm / tolerance)^2)."""
    width = half_widths(method.ms1_tolerance, peaks.mz)
    left, right = pairs_within(peaks.mz, table.mz, width)
    gap_s = peaks.rt_s[left] - table.rt_s[right]
    near = (np.abs(gap_s) <= tolerance_s) & (peaks.polarity[left] == table.polarity[right])
    left, right = left[near], right[near]
    by_time = gaussian(gap_s[near], tolerance_s)
    by_mass = gaussian(peaks.mz[left] - table.mz[right], width[left])
    weight = method.alignment.rt_weight
    chosen = one_to_one(left, right, weight * by_time + (1 - weight) * by_mass)
    rows = np.full(len(peaks.mz), -1)
    rows[left[chosen]] = right[chosen]
    return rows


def _drifts(runs: Sequence[StoredRun], reference: StoredRun, method: Method) -> list[Drift]:
    """For each run, the correction from its times to the reference run's."""
    landmarks = _landmarks(reference)
    return [
        fit_drift(*_landmarks(run), *landmarks, method.ms1_tolerance, method.alignment.max_drift_s)
        for run in runs
    ]


def _time_tolerance_s(reference: StoredRun, method: Method) -> float:
    widths_s = floats(reference.peaks(["fwhm_s"]), "fwhm_s")
    typical_s = float(np.median(widths_s)) if len(widths_s) else 0
    return max(method.alignment.rt_tolerance_s, WIDTH_SHARE * typical_s)


def _reference_table(peaks_by_run: Iterable[Positions], method: Method, tolerance_s: float) -> Positions:
    """A peak that fits no row makes one. A row lies at the mean of its members."""
    centres = Positions(np.empty(0), np.empty(0), np.empty(0))
    members = np.empty(0)
    for peaks in peaks_by_run:
        rows = _fit(peaks, centres, method, tolerance_s)
        fitted = rows >= 0
        joined = rows[fitted]
        members[joined] += 1
        centres.mz[joined] += (peaks.mz[fitted] - centres.mz[joined]) / members[joined]
        centres.rt_s[joined] += (peaks.rt_s[fitted] - centres.rt_s[joined]) / members[joined]
        centres = centres.joined(peaks.take(~fitted))
        members = np.concatenate([members, np.ones(len(rows) - len(joined))])
    return centres


def _fit_runs(
    peaks_by_run: Iterable[Positions], centres: Positions, method: Method, tolerance_s: float
) -> tuple[Positions, list[Array]]:
    """Fit every run to the finished table. Returns the table, with any further rows, and each run's rows."""
    fits = []
    for peaks in peaks_by_run:
        rows = _fit(peaks, centres, method, tolerance_s)
        lost = rows < 0  # the row that it made has moved away, or a neighbour took it
        rows[lost] = len(centres.mz) + np.arange(lost.sum())
        centres = centres.joined(peaks.take(lost))
        fits.append(rows.astype(np.int32))
    return centres, fits


def align_lc(runs: Sequence[StoredRun], method: Method) -> StudyTable:
    """Correct drift, build the reference table, fit the runs to it, filter, and fill gaps."""
    order = reference_first(runs, method)
    drifts = _drifts(runs, runs[order[0]], method)
    tolerance_s = _time_tolerance_s(runs[order[0]], method)

    centres = _reference_table((_positions(runs[at], drifts[at]) for at in order), method, tolerance_s)
    centres, fits = _fit_runs(map(_positions, runs, drifts), centres, method, tolerance_s)
    kept, fits = filtered(runs, fits, np.lexsort((centres.mz, centres.rt_s)), method)
    centres = centres.take(kept)

    table = blank_table(runs, centres)
    for at, (run, rows, drift) in enumerate(zip(runs, fits, drifts, strict=True)):
        record_peaks(table, at, run, rows)
        fill_gaps(table, at, run, centres, drift, method, tolerance_s)
    table = with_other_energies(with_representatives(table, runs, fits), runs, fits)
    return group_ions(table, method)
