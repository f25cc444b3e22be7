"""The features of one polarity of a study, and how alike any two of them behave."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.formats.columns import integers, unpack_lists
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array, expand_ranges
from mzlore.kb.studies.table import State, StudyTable

MAX_SAMPLES = 64  # more add little to a correlation, and cost time
MIN_SAMPLES = 4
SHAPE_WIDTHS = np.linspace(-1.5, 1.5, 13)  # where a peak is read, in typical widths from its apex
UNIT_RESOLUTION_DA = 0.05
_PAIRS_AT_ONCE = 50_000


@dataclass(frozen=True, slots=True, eq=False)
class Likeness:
    """Of pairs of peaks; NaN where it cannot be told. `ratio_spread` is that of the log ratio over samples."""

    gap_s: Array
    correlation: Array
    ratio_spread: Array
    ratio: Array
    shape: Array


def _unit_rows(values: Array) -> Array:
    """Rows whose dot products are Pearson's r. A flat row is NaN."""
    centred = values - values.mean(axis=1, keepdims=True)
    length = np.sqrt((centred**2).sum(axis=1, keepdims=True))
    return np.asarray(centred / np.where(length > 1e-4, length, np.nan), np.float32)


def _mean(values: Array) -> Array:
    """Of each row, less its NaN."""
    count = (~np.isnan(values)).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1) / np.where(count > 0, count, np.nan))


def _compared_samples(table: StudyTable) -> Array:
    """Blanks are left out, because against them every two compounds rise together."""
    chosen = np.flatnonzero(~table.of_type("blank"))
    if not len(chosen):
        chosen = np.arange(len(table.samples))
    return np.asarray(chosen[np.linspace(0, len(chosen) - 1, min(len(chosen), MAX_SAMPLES)).astype(int)])


def _profiles(log_height: Array) -> Array:
    """A missing height counts as half of the feature's lowest."""
    if log_height.shape[1] < MIN_SAMPLES:
        return np.full((len(log_height), 1), np.nan, np.float32)
    floor = np.fmin.reduce(log_height, axis=1, keepdims=True) - np.log(2)
    return _unit_rows(np.where(np.isnan(log_height), floor, log_height))


def _shapes(table: StudyTable, rows: Array, width_s: Array) -> Array:
    """Each trace around its own apex, as two features' traces may come from two runs."""
    if "trace" not in table.features.column_names or np.isnan(width_s).all():
        return np.full((len(rows), 1), np.nan, np.float32)
    heights, offsets = unpack_lists(table.features["trace"])
    times_s = unpack_lists(table.features["trace_rt_s"])[0]
    apex_s = table.rt_s[rows, integers(table.features, "sample")[rows]]
    grid_s = SHAPE_WIDTHS * np.nanmedian(width_s)
    shapes = np.zeros((len(rows), len(grid_s)))
    for at, (start, stop) in enumerate(zip(offsets[rows].tolist(), offsets[rows + 1].tolist(), strict=True)):
        if stop > start:
            shapes[at] = np.interp(apex_s[at] + grid_s, times_s[start:stop], heights[start:stop])
    return _unit_rows(shapes)


@dataclass(frozen=True, slots=True, eq=False)
class Peaks:
    """`rows` are their places in the study's table. `strength` is the percentile of `height`, from 0 to 1."""

    rows: Array
    polarity: int
    tolerance: Tolerance
    mz: Array
    rt_s: Array
    width_s: Array
    height: Array
    strength: Array
    log_height: Array
    apex_s: Array
    profile: Array
    shape: Array

    @classmethod
    def of(cls, table: StudyTable, rows: Array, polarity: int, tolerance: Tolerance) -> "Peaks":
        cells = np.ix_(rows, _compared_samples(table))
        heights = table.height[cells]
        log_height = np.log(np.where(heights > 0, heights, np.nan))
        height = np.nan_to_num(table.height[rows]).mean(axis=1, dtype=np.float64) + np.finfo(np.float32).tiny
        width_s = table.column("fwhm_s")[rows]
        return cls(
            rows,
            polarity,
            tolerance,
            table.column("mz")[rows],
            table.column("rt_s")[rows],
            width_s,
            height,
            np.searchsorted(np.sort(height), height, "right") / len(rows),
            log_height,
            np.where(table.state[cells] == State.DETECTED, table.rt_s[cells], np.nan),
            _profiles(log_height),
            _shapes(table, rows, width_s),
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def is_accurate(self) -> bool:
        return self.tolerance.half_width(500) < UNIT_RESOLUTION_DA

    def window_da(self, mz: Array) -> Array:
        return np.maximum(half_widths(self.tolerance, mz), 1e-6)

    def _likeness(self, a: Array, b: Array) -> Array:
        within_runs_s = np.abs(_mean(self.apex_s[a] - self.apex_s[b]))
        log_ratio = self.log_height[b] - self.log_height[a]
        mean = _mean(log_ratio)
        spread = np.sqrt(_mean((log_ratio - mean[:, None]) ** 2))
        return np.stack(
            [
                np.where(np.isnan(within_runs_s), np.abs(self.rt_s[a] - self.rt_s[b]), within_runs_s),
                (self.profile[a] * self.profile[b]).sum(axis=1),
                spread,
                np.exp(mean),
                (self.shape[a] * self.shape[b]).sum(axis=1),
            ]
        )

    def likeness(self, a: Array, b: Array) -> Likeness:
        """`ratio` is b over a, and NaN if no sample has both."""
        pieces = [slice(at, at + _PAIRS_AT_ONCE) for at in range(0, len(a) + 1, _PAIRS_AT_ONCE)]
        return Likeness(*np.concatenate([self._likeness(a[piece], b[piece]) for piece in pieces], axis=1))


class Neighbours:
    """Finds peaks by mass among those that elute near a given one, whatever the length of the run."""

    def __init__(self, peaks: Peaks, reach_s: float, among: Array | None = None) -> None:
        members = np.arange(len(peaks)) if among is None else np.flatnonzero(among)
        self._rt_s, self._reach_s = peaks.rt_s, reach_s
        self._top_mz = float(peaks.mz.max(initial=0)) + 1
        # A peak is listed in both blocks of time from which it can be reached.
        earlier = np.floor(peaks.rt_s[members] / (2 * reach_s) - 0.5)
        keys = np.concatenate([self._key(block, peaks.mz[members]) for block in (earlier, earlier + 1)])
        order = np.argsort(keys)
        self._keys, self._peak = keys[order], np.tile(members, 2)[order]

    def _key(self, block: Array, mz: Array) -> Array:
        return np.asarray(block * (self._top_mz + 1) + np.clip(mz, 0, self._top_mz))

    def find(self, beside: Array, mz: Array, half_width: Array) -> tuple[Array, Array]:
        """Pairs of a position in `beside` and another peak that has the `mz` of that position."""
        block = np.floor(self._rt_s[beside] / (2 * self._reach_s))
        query, place = expand_ranges(
            np.searchsorted(self._keys, self._key(block, mz - half_width), "left"),
            np.searchsorted(self._keys, self._key(block, mz + half_width), "right"),
        )
        peak = self._peak[place]
        near = (np.abs(self._rt_s[peak] - self._rt_s[beside[query]]) <= self._reach_s) & (
            peak != beside[query]
        )
        return query[near], peak[near]
