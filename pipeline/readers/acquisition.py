"""How a run's MS2 scans were acquired, read from the scans themselves."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.methods.method import AcquisitionParameters
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.run import Run

WIDEST_DDA_DA = 4.5
ALL_ION_DA = 300
REGULAR_SHARE = 0.5  # a DIA window recurs in at least this share of cycles
MIN_CYCLES = 3


@dataclass(frozen=True, slots=True)
class Window:
    low: float
    high: float
    scans: Array


@dataclass(frozen=True, slots=True)
class Acquisition:
    """`mode` is ms1, dda, swath or all-ion. All-ion data may have several windows, to be summed."""

    mode: str
    windows: tuple[Window, ...] = ()
    note: str | None = None

    def window_of(self, mz: Array) -> Array:
        """For each precursor, the window that holds it with the nearest centre, or -1."""
        low, high = np.array([(window.low, window.high) for window in self.windows]).T
        distance = np.where(
            (mz[:, None] >= low) & (mz[:, None] <= high), np.abs(mz[:, None] - (low + high) / 2), np.inf
        )
        return np.where(np.isfinite(distance.min(axis=1)), distance.argmin(axis=1), -1)


def _from_table(run: Run, groups: list[Array], table: tuple[tuple[float, float], ...]) -> list[Window]:
    if len(groups) != len(table):
        raise InputError(f"{run.name}: has {len(groups)} windows, but acquisition.windows lists {len(table)}")
    return [Window(low, high, scans) for (low, high), scans in zip(sorted(table), groups, strict=True)]


def acquisition_of(run: Run, polarity: int, parameters: AcquisitionParameters) -> Acquisition:
    ms1, ms2, forced = run.scans(1, polarity), run.scans(2, polarity), parameters.mode
    if not len(ms2) or forced in ("ms1", "dda"):
        return Acquisition("dda" if len(ms2) and forced == "dda" else "ms1")
    low, high = run.window_low[ms2], run.window_high[ms2]
    label = np.round(np.nan_to_num(np.where(np.isnan(low), run.precursor_mz[ms2], (low + high) / 2)), 2)
    if not label.any() and len(parameters.windows) > 1:  # no precursors either, so go by place in the cycle
        cycle = np.searchsorted(run.rt_s[ms1], run.rt_s[ms2], "right")
        label = (np.arange(len(ms2)) - np.searchsorted(cycle, cycle))[cycle > 0]
        ms2 = ms2[cycle > 0]
    _, member, counts = np.unique(label, return_inverse=True, return_counts=True)
    widths = (high - low)[~np.isnan(low)]
    regular = counts >= max(MIN_CYCLES, REGULAR_SHARE * len(ms1))
    independent = (
        np.median(widths) > WIDEST_DDA_DA and counts.max() > 1
        if len(widths)
        else counts[regular].sum() > 0.9 * len(ms2)
    )
    if forced == "auto" and not independent:
        return Acquisition("dda")
    groups = [ms2[member == number] for number in range(len(counts))]
    if parameters.windows and forced != "all-ion":
        return Acquisition("swath", tuple(_from_table(run, groups, parameters.windows)))
    if len(widths) < len(ms2) or forced == "all-ion":
        note = "its DIA scans state no isolation width, so it is treated as all-ion; give acquisition.windows if it is SWATH"
        return Acquisition(
            "all-ion",
            tuple(Window(0, 1e6, scans) for scans in groups),
            None if forced == "all-ion" or not label.any() else note,
        )
    windows = tuple(
        Window(float(run.window_low[scans[0]]), float(run.window_high[scans[0]]), scans) for scans in groups
    )
    return Acquisition("all-ion" if len(windows) == 1 and widths[0] > ALL_ION_DA else "swath", windows)
