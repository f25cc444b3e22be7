"""Give each DDA scan to the peak that was isolated, judged by its window and the MS1 signal in it.

The stated precursor is a hint. A scan goes to the first of these that exists:

1. the peaks at its selected ion or its target, unless they are lost beside one that fills the window;
2. the strongest peak within `NEAR_DA` of those, as they may be rounded or uncalibrated;
3. the peak that holds most of the window's signal, if the file states the window.

The last two need the stated ion itself to be missing from MS1, for else it is an ion that made no peak.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.elements import M1_PER_DA
from mzlore.kb.formats.columns import floats
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.energies import energy_groups
from mzlore.pipeline.peaks.extraction import chromatograms
from mzlore.pipeline.peaks.isotopes import isotope_windows
from mzlore.pipeline.readers.run import ISOTOPE_REACH_DA, Isolations, Run

PRECURSOR_SLACK_DA = 0.01  # some instruments report the isolated mass to two decimals
NEAR_DA = 0.06  # and some to one
ASSUMED_HALF_WIDTH_DA = 0.5  # of a window that is not stated
MAX_M2_RATIO = 1.1  # one bromine
TRACE, MOST, NEARLY_ALL = 0.05, 0.5, 0.8  # shares of a window's signal
BY_SIGNAL, NEAR, STATED = 1, 2, 3


@dataclass(frozen=True, slots=True, eq=False)
class Links:
    """Pairs of peak and MS2 scan. `purity` is the peak's share of the MS1 signal that the scan let through."""

    peak: Array
    scan: Array
    purity: Array


@dataclass(frozen=True, slots=True, eq=False)
class _Survey:
    """The MS1 signal at the time of each isolation, and the bounds of its window."""

    run: Run
    scans: Array
    time_s: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, run: Run, scans: Array, isolations: Isolations) -> "_Survey":
        unstated = np.isnan(isolations.low)
        low = np.where(unstated, isolations.target_mz - ASSUMED_HALF_WIDTH_DA, isolations.low)
        high = np.where(unstated, isolations.target_mz + ASSUMED_HALF_WIDTH_DA, isolations.high)
        return cls(run, scans, run.rt_s[isolations.scan], low, high)

    def signal(self, rows: Array, mz: Array, half_width: Array) -> Array:
        """What the windows of `rows` let through around each m/z, between the MS1 scans before and after."""
        low, high = np.maximum(mz - half_width, self.low[rows]), np.minimum(mz + half_width, self.high[rows])
        place = np.interp(self.time_s[rows], self.run.rt_s[self.scans], np.arange(len(self.scans)))
        before = np.minimum(place.astype(np.int64), len(self.scans) - 2)
        traces, _ = chromatograms(
            self.run, self.scans, (low + high) / 2, (high - low) / 2, before, before + 1
        )
        return np.asarray(traces[::2] + (place - before) * (traces[1::2] - traces[::2]))

    def total(self) -> Array:
        return self.signal(np.arange(len(self.low)), self.low, self.high - self.low)


def _own_signal(survey: _Survey, rows: Array, mz: Array, height: Array, tolerance: Tolerance) -> Array:
    """A peak's signal in a window, with as much of its M+1 and M+2 as its height can explain."""
    centre, half_width = isotope_windows(mz, np.arange(3), tolerance)
    m0, m1, m2 = (survey.signal(rows, centre[:, step], half_width[:, step]) for step in range(3))
    level = np.where(m0 > 0, m0, height)
    return np.asarray(
        m0 + np.minimum(m1, level * (0.05 + M1_PER_DA * mz)) + np.minimum(m2, level * MAX_M2_RATIO)
    )


def _candidates(survey: _Survey, peaks: pa.Table) -> tuple[Array, Array]:
    """Pairs of isolation and peak, where the peak elutes then and lies in or just below the window."""
    reach = (survey.high - survey.low) / 2 + ISOTOPE_REACH_DA
    row, peak = pairs_within((survey.low + survey.high) / 2, floats(peaks, "mz"), reach)
    time_s = survey.time_s[row]
    eluting = (time_s >= floats(peaks, "start_s")[peak]) & (time_s <= floats(peaks, "end_s")[peak])
    return row[eluting], peak[eluting]


def _strongest(row: Array, share: Array, eligible: Array) -> Array:
    """Marks each isolation's eligible candidate of highest share."""
    chosen = np.zeros(len(row), bool)
    chosen[np.flatnonzero(eligible)[best_of_each(row[eligible], share[eligible])]] = True
    return chosen


def _certainty(
    survey: _Survey, isolations: Isolations, row: Array, mz: Array, share: Array, tolerance: Tolerance
) -> Array:
    """For each candidate, the rule that gives it the scan, or 0."""
    every, hints = np.arange(len(survey.low)), (isolations.selected_mz, isolations.target_mz)
    slack = np.maximum(half_widths(tolerance, isolations.target_mz), PRECURSOR_SLACK_DA)
    hinted_signal = np.maximum(*(survey.signal(every, hint, slack) for hint in hints))
    hint_is_an_ion = (hinted_signal > TRACE * survey.total())[row]
    distance = np.minimum(*(np.abs(mz - hint[row]) for hint in hints))
    inside = (mz >= (survey.low - slack)[row]) & (mz <= (survey.high + slack)[row])

    stated = (distance <= slack[row]) & (inside | (share >= MOST))
    swamped = np.isin(row, row[inside & (share >= NEARLY_ALL)]) & (share < TRACE)
    stated &= ~swamped
    still_open = inside & ~hint_is_an_ion & ~np.isin(row, row[stated])
    near_da = np.where(isolations.target_mz % 1 == 0, 0.5, NEAR_DA)  # or to none
    near = _strongest(row, share, still_open & (distance <= near_da[row]) & (share >= TRACE))
    still_open &= ~np.isin(row, row[near]) & ~np.isnan(isolations.low[row])
    by_signal = _strongest(row, share, still_open & (share > MOST))
    return np.asarray(STATED * stated + NEAR * near + BY_SIGNAL * by_signal)


def _ratio(part: Array, whole: Array) -> Array:
    return np.asarray(np.minimum(np.divide(part, whole, out=np.full(len(part), np.nan), where=whole > 0), 1))


def link_scans(run: Run, ms1: Array, ms2: Array, peaks: pa.Table, tolerance: Tolerance) -> Links:
    """For each peak and energy one scan: the most surely its own, and of those the nearest to its apex.

    Each window of a multiplexed scan finds its own peak, and all of them count against the purity.
    The purity is NaN where the file states no isolation width.
    """
    isolations = run.isolations_of(ms2[run.offsets[ms2 + 1] > run.offsets[ms2]])
    isolations = isolations.take(isolations.target_mz > 0)
    survey = _Survey.of(run, ms1, isolations)
    row, peak = _candidates(survey, peaks)
    mz, total = floats(peaks, "mz")[peak], survey.total()
    signal = _own_signal(survey, row, mz, floats(peaks, "height")[peak], tolerance)
    certainty = _certainty(survey, isolations, row, mz, np.nan_to_num(_ratio(signal, total[row])), tolerance)

    scan = isolations.scan[row]
    let_through = np.bincount(isolations.scan, total * isolations.distinct)
    purity = np.where(np.isnan(isolations.low[row]), np.nan, _ratio(signal, let_through[scan]))
    linked = np.flatnonzero(certainty)
    from_apex_s = np.abs(run.rt_s[scan] - floats(peaks, "rt_s")[peak])
    merit = (certainty - from_apex_s / (1 + from_apex_s))[linked]
    best = linked[best_of_each(energy_groups(peak[linked], run.energy[scan[linked]]), merit)]
    return Links(peak[best], scan[best], purity[best])
