"""The joint aligner for LC (Tsugawa et al. 2015), after correction of retention drift.

Runs are read from their stored peaks one at a time, so memory follows the table and not the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.formats.columns import conform, floats, polarity_column
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import Drift, fit_drift, gaussian, half_widths, one_to_one, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.table import FEATURE_SCHEMA, StudyTable
from mzlore.pipeline.alignment.ions import group_ions
from mzlore.pipeline.quant.heights import (
    StoredRun,
    fill_gaps,
    filtered,
    record_peaks,
    reference_first,
    representatives,
)

LANDMARK_PEAKS = 1500
WIDTH_SHARE = 1.0  # the time tolerance is at least this share of the typical peak width


@dataclass(slots=True)
class Positions:
    mz: Array
    rt_s: Array
    polarity: Array


def _positions(run: StoredRun, drift: Drift) -> Positions:
    peaks = run.peaks(["mz", "rt_s", "polarity"])
    return Positions(floats(peaks, "mz"), drift(floats(peaks, "rt_s")), floats(peaks, "polarity"))


def _landmarks(run: StoredRun) -> tuple[Array, Array]:
    peaks = run.peaks(["mz", "rt_s", "snr"])
    best = np.argsort(-floats(peaks, "snr"), kind="stable")[:LANDMARK_PEAKS]
    return floats(peaks, "mz")[best], floats(peaks, "rt_s")[best]


def _fit(peaks: Positions, table: Positions, method: Method, tolerance_s: float) -> Array:
    """Each peak's row, or -1: one to one by a exp(-0.5 (dt / tolerance)^2) + b exp(-0.5 (dm / tolerance)^2)."""
    width, weight = half_widths(method.ms1_tolerance, peaks.mz), method.alignment.rt_weight
    left, right = pairs_within(peaks.mz, table.mz, width)
    gap_s = peaks.rt_s[left] - table.rt_s[right]
    near = (np.abs(gap_s) <= tolerance_s) & (peaks.polarity[left] == table.polarity[right])
    left, right = left[near], right[near]
    score = weight * gaussian(gap_s[near], tolerance_s) + (1 - weight) * gaussian(
        peaks.mz[left] - table.mz[right], width[left]
    )
    chosen, rows = one_to_one(left, right, score), np.full(len(peaks.mz), -1)
    rows[left[chosen]] = right[chosen]
    return rows


def align_lc(runs: Sequence[StoredRun], method: Method) -> StudyTable:
    order = reference_first(runs, method)
    reference = _landmarks(runs[order[0]])
    drifts = [
        fit_drift(*_landmarks(run), *reference, method.ms1_tolerance, method.alignment.max_drift_s)
        for run in runs
    ]
    widths = floats(runs[order[0]].peaks(["fwhm_s"]), "fwhm_s")
    tolerance_s = max(
        method.alignment.rt_tolerance_s, WIDTH_SHARE * float(np.median(widths)) if len(widths) else 0
    )

    centres, members = Positions(np.empty(0), np.empty(0), np.empty(0)), np.empty(0)
    for at in order:  # the reference table: a peak that fits no row makes one
        peaks = _positions(runs[at], drifts[at])
        rows = _fit(peaks, centres, method, tolerance_s)
        old, new = rows >= 0, rows < 0
        members[rows[old]] += 1
        for name in Positions.__slots__:
            values, own = getattr(centres, name), getattr(peaks, name)
            values[rows[old]] += (own[old] - values[rows[old]]) / members[rows[old]]
            setattr(centres, name, np.concatenate([values, own[new]]))
        members = np.concatenate([members, np.ones(new.sum())])

    fits = []
    for run, drift in zip(runs, drifts, strict=True):  # every run is fitted to the finished table
        peaks = _positions(run, drift)
        rows = _fit(peaks, centres, method, tolerance_s)
        lost = rows < 0  # the row that it made has moved away, or a neighbour took it
        rows[lost] = len(centres.mz) + np.arange(lost.sum())
        centres = Positions(
            *(
                np.concatenate([getattr(centres, name), getattr(peaks, name)[lost]])
                for name in Positions.__slots__
            )
        )
        fits.append(rows.astype(np.int32))

    kept, fits = filtered(runs, fits, np.lexsort((centres.mz, centres.rt_s)), method)
    mz, rt_s, polarity = centres.mz[kept], centres.rt_s[kept], centres.polarity[kept].astype(np.int8)
    own = {
        "feature": np.arange(1, len(kept) + 1),
        "mz": mz,
        "rt_s": rt_s,
        "polarity": polarity_column(polarity),
    }
    table = StudyTable.blank([run.sample for run in runs], conform(own, FEATURE_SCHEMA, len(kept)))
    for at, (run, rows, drift) in enumerate(zip(runs, fits, drifts, strict=True)):
        record_peaks(table, at, run, rows)
        fill_gaps(table, at, run, (mz, rt_s, polarity), drift, method, tolerance_s)
    features = conform(representatives(table, runs, fits) | own, FEATURE_SCHEMA, len(kept))
    return group_ions(replace(table, features=features), method.ms1_tolerance)
