"""The noise that a trace does not show, because the instrument cut it off."""

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.ordering import first_at_least
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.peaks.detection import quantile
from mzlore.pipeline.peaks.slices import Channels, coordinate
from mzlore.pipeline.peaks.whole_mass_noise import measured_noise

SAMPLED_POINTS = 30_000
LEAST_SPIKE_SHARE = 0.01
SPIKES_PER_CELL = 15
CROWDED_SHARE = 0.25
TIME_CELLS, MASS_CELLS = 16, 6


@kernel
def _spikes(channels: Channels, stride: int) -> tuple[Array, Array]:
    """Of every `stride`-th point, those with no neighbour in time within their slice; and their channels."""
    starts, scan, mz, _, scale, span = channels
    spikes, channel = np.empty((2, len(scan) // stride + 1), np.int64), 0
    count = 0
    for i in range(0, len(scan), stride):
        while starts[channel + 1] <= i:
            channel += 1
        alone = (i == starts[channel] or scan[i - 1] < scan[i] - 1) and (
            i + 1 == starts[channel + 1] or scan[i + 1] > scan[i] + 1
        )
        beside = channel + 1 if coordinate(mz[i], scale) >= channel + 0.5 else channel - 1
        if alone and span > 1 and beside >= 0:
            at = first_at_least(scan, starts[beside], starts[beside + 1], scan[i] - 1)
            alone = at == starts[beside + 1] or scan[at] > scan[i] + 1
        if alone:
            spikes[0, count], spikes[1, count] = i, channel
            count += 1
    return spikes[0, :count], spikes[1, :count]


def noise_map(channels: Channels, scans: int) -> Array:
    """Noise on a coarse grid of mass by time: half the median height of stray points.

    A cell with few stray points takes the value of its stretch of time. Where chemical noise is so
    dense that no point is alone, the stretch's lower quartile stands in. A file with hardly any
    stray points was thinned or is free of noise, and then its weakest points do. Whole masses
    are dense enough for `measured_noise` to correct this.
    """
    stride = len(channels.scan) // SAMPLED_POINTS + 1
    points, channel = _spikes(channels, stride)
    sample, height = channels.intensity[::stride].copy(), channels.intensity[points].astype(np.float64)
    if not len(sample):
        return np.ones((MASS_CELLS, TIME_CELLS))
    has_strays = len(points) > LEAST_SPIKE_SHARE * len(sample)
    grid = np.full(
        (MASS_CELLS, TIME_CELLS), float(np.median(height) if has_strays else np.quantile(sample, 0.01))
    )
    row, column = channel * MASS_CELLS // len(channels.starts), channels.scan[points] * TIME_CELLS // scans
    sample_column = channels.scan[::stride] * TIME_CELLS // scans
    places = len(channels.starts) / channels.span * scans / TIME_CELLS  # where a stretch could have a point
    for time in range(TIME_CELLS):
        if len(stretch := sample[sample_column == time]) * stride >= CROWDED_SHARE * places and len(stretch):
            grid[:, time] = np.quantile(stretch, 0.25)
            continue
        in_period, row_in_period = height[column == time], row[column == time]
        if has_strays and len(in_period) >= SPIKES_PER_CELL:
            cells = (in_period[row_in_period == mass] for mass in range(MASS_CELLS))
            grid[:, time] = [
                quantile(cell if len(cell) >= SPIKES_PER_CELL else in_period.copy(), 0.5) for cell in cells
            ]
    return measured_noise(channels, scans, grid / 2) if channels.span == 1 else np.asarray(grid / 2)
