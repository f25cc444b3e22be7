"""Scans turned on their side: all points of a set of scans, grouped by narrow mass channel."""

from typing import NamedTuple

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.cleaning import NOMINAL_ROUNDING
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array, offsets_of
from mzlore.pipeline.readers.run import Run

MAX_CHANNELS = 50_000_000
Scale = tuple[float, float, float]  # a channel's width in Da, its relative width, and an offset in Da


class Channels(NamedTuple):
    """Channel `c` holds points `starts[c]:starts[c + 1]`, in order of scan. A slice is `span` channels."""

    starts: Array
    scan: Array
    mz: Array
    intensity: Array
    scale: Scale
    span: int


@kernel
def coordinate(mz: float, scale: Scale) -> float:
    """Mass in channels: linear while the absolute width is the wider, and logarithmic from there."""
    step, relative, offset = scale
    if mz * relative <= step:
        return (mz + offset) / step
    return float((1 + np.log(mz * relative / step)) / relative)


@kernel
def _place(mz: Array, offsets: Array, scans: Array, scale: Scale, places: Array, counts: Array) -> None:
    """Give each point of the scans its channel, and count the points of each channel."""
    done = 0
    for row in scans:
        for i in range(offsets[row], offsets[row + 1]):
            places[done] = int(coordinate(mz[i], scale))
            counts[places[done]] += 1
            done += 1


@kernel
def _transpose(
    points: tuple[Array, Array, Array], scans: Array, places: Array, free: Array, out: Array, whole: Array
) -> None:
    """A counting sort. Scan, m/z and intensity share a row, so that each point costs one cache miss."""
    mz, intensity, offsets = points
    done = 0
    for number in range(len(scans)):
        for i in range(offsets[scans[number]], offsets[scans[number] + 1]):
            at = free[places[done]]
            free[places[done]] = at + 1
            whole[at, 0], out[at, 1], out[at, 2] = number, mz[i], intensity[i]
            done += 1


def channels_of(run: Run, scans: Array, width: Tolerance | None) -> Channels:
    """Slices of `width` that overlap by half, or whole masses for None."""
    scale = (
        (1.0, 0.0, NOMINAL_ROUNDING)
        if width is None
        else (max(width.da, width.ppm * 1e-6) / 2, width.ppm * 5e-7, 0.0)
    )
    filled = scans[run.offsets[scans + 1] > run.offsets[scans]]
    count = int(coordinate(float(run.mz[run.offsets[filled + 1] - 1].max(initial=1)), scale)) + 3
    if count > MAX_CHANNELS:
        raise InputError(f"{run.name}: its mass range needs over {MAX_CHANNELS:,} slices; widen peaks.slice")
    # Allocated here, because numpy asks for huge pages and numba does not.
    rows = np.empty(((run.offsets[scans + 1] - run.offsets[scans]).sum(), 3), np.float32)
    places, counts = np.empty(len(rows), np.int32), np.zeros(count, np.int64)
    _place(run.mz, run.offsets, scans, scale, places, counts)
    starts = offsets_of(counts)
    _transpose(run.points, scans, places, starts.copy(), rows, rows.view(np.int32))
    return Channels(
        starts, rows.view(np.int32)[:, 0], rows[:, 1], rows[:, 2], scale, 1 if width is None else 2
    )
