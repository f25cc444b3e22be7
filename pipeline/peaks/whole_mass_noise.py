"""The noise of a unit-mass GC run, whose detector may have had no threshold."""

from dataclasses import replace

import numpy as np

from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.peaks.slices import Channels
from mzlore.pipeline.readers.run import Run

FLOOR_SHARE = 0.2  # of all points; a threshold's lowest value has a few percent at most
SAMPLED_POINTS = 200_000
SPIKE_RATIO = 4  # over both neighbours; a peak that is two scans wide has 2
SPIKE_QUANTILE, SPIKE_NOISES = 0.95, 3  # that quantile of the spikes is given an S/N of 3
MOSTLY_DOUBLE = 3  # spikes of two scans for each of one
LEAST_SPIKE_SHARE = 0.01
LEAST_POINTS = 40  # for a cell to have an estimate of its own
FILLED_SHARE = 0.9
MEDIAN_BEND = 0.826  # the median of |x1 - (x0 + x2) / 2| for Gaussian noise of deviation 1


def without_floor(run: Run, scans: Array) -> Run:
    """Where empty points are stored as one lowest value, take that off all points and drop the empty ones."""
    sampled = run.spectra(scans[:: len(run.mz) // SAMPLED_POINTS + 1]).intensity
    if not len(sampled):
        return run
    floor = np.quantile(sampled, 0.01, method="lower")
    if not FLOOR_SHARE <= np.mean(sampled == floor) < 1:
        return run
    kept = np.flatnonzero(run.intensity > floor)
    offsets = np.searchsorted(kept, run.offsets)
    return replace(run, mz=run.mz[kept], intensity=run.intensity[kept] - floor, offsets=offsets)


def _beside(channels: Channels, points: Array, channel: Array, step: int) -> Array:
    """The intensity of each point's mass one or two scans earlier or later; 0 if that is empty."""
    other = np.clip(points + step, channels.starts[channel], channels.starts[channel + 1] - 1)
    nearer = np.clip(other - np.sign(step), channels.starts[channel], channels.starts[channel + 1] - 1)
    at = np.where(channels.scan[other] - channels.scan[points] == step, other, nearer)
    return np.where(channels.scan[at] - channels.scan[points] == step, channels.intensity[at], 0)


def _spikes(channels: Channels, points: Array, channel: Array) -> Array:
    """Which points stand far above their neighbours.

    Spikes of two scans count only where they are by far the commoner kind, as after averaging: else many are weak peaks.
    """
    height = channels.intensity[points]
    earlier, before, after, later = (_beside(channels, points, channel, step) for step in (-2, -1, 1, 2))
    single = height > SPIKE_RATIO * np.maximum(before, after)
    around_pair = np.minimum(np.maximum(earlier, after), np.maximum(before, later))
    double = ~single & (height >= np.maximum(before, after)) & (height > SPIKE_RATIO * around_pair)
    return np.asarray(single | double if double.sum() > MOSTLY_DOUBLE * single.sum() else single)


def _medians(values: Array, cell: Array, grid: tuple[int, ...]) -> Array:
    """The median of the values in each cell of a grid; NaN where they are too few."""
    counts = np.bincount(cell, minlength=grid[0] * grid[1])
    at = np.cumsum(counts) - counts + counts // 2
    ordered = np.append(values[np.lexsort((values, cell))], np.nan)
    return np.where(counts >= LEAST_POINTS, ordered[at], np.nan).reshape(grid)


def measured_noise(channels: Channels, scans: int, cut_off: Array) -> Array:
    """Correct `cut_off`, a grid of mass by time that takes the weakest points for a threshold.

    Where nearly every point is stored there was no threshold, and the noise is the scatter from scan
    to scan. Spikes that reach far above the weakest points raise it, since some fall in a row by chance.
    """
    masses, times = cut_off.shape
    points = np.arange(0, len(channels.scan), len(channels.scan) // SAMPLED_POINTS + 1)
    channel = np.searchsorted(channels.starts, points, "right") - 1
    period = channels.scan[points].astype(np.int64) * times // scans
    cell = channel * masses // len(channels.starts) * times + period
    height = channels.intensity[points]
    before, after = (_beside(channels, points, channel, step) for step in (-1, 1))

    bend = np.abs(height - (before + after) / 2)
    scatter = _medians(bend, cell, cut_off.shape) / MEDIAN_BEND
    places = np.count_nonzero(np.diff(channels.starts)) * scans
    unthresholded = len(channels.scan) >= FILLED_SHARE * places
    noise = np.where(unthresholded & (scatter > 0), scatter, cut_off)

    spike = _spikes(channels, points, channel)
    if np.count_nonzero(spike) < max(LEAST_POINTS, LEAST_SPIKE_SHARE * len(points)):
        return noise
    # A cell has too few spikes to show how far they reach, so it gives their size and the run their spread.
    usual, highest = np.quantile(height[spike], (0.5, SPIKE_QUANTILE))
    size = np.nan_to_num(_medians(height[spike], cell[spike], cut_off.shape), nan=usual)
    return np.asarray(np.maximum(noise, size * highest / usual / SPIKE_NOISES))
