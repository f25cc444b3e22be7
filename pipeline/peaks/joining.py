"""Join the peaks of a polarity's streams, so that an ion that several streams saw is there once."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import floats
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.streams import Stream

ISOTOPE_ROOM_DA = 2.5  # a copy is better if its isotopes lie in its stream's range too
COELUTION_WIDTHS = 0.5


def coelute(peaks: pa.Table, left: Array, right: Array) -> Array:
    rt_s, fwhm_s = floats(peaks, "rt_s"), floats(peaks, "fwhm_s")
    return np.asarray(
        np.abs(rt_s[left] - rt_s[right]) <= COELUTION_WIDTHS * np.maximum(fwhm_s[left], fwhm_s[right])
    )


def _precedence(peaks: pa.Table, stream_of: Array, streams: Sequence[Stream]) -> Array:
    """Each peak's place in line: full scans before SIM, then by height, which counts half at the top of a range."""
    sim = np.array([stream.sim for stream in streams])[stream_of]
    high = np.array([stream.high for stream in streams])[stream_of]
    cramped = floats(peaks, "mz") + ISOTOPE_ROOM_DA > high
    return np.argsort(np.lexsort((-floats(peaks, "height") / (1 + cramped), sim)))


def originals(peaks: pa.Table, stream_of: Array, streams: Sequence[Stream], tolerance: Tolerance) -> Array:
    """For each peak, the row that stands for it: its own, or that of its better copy in another stream."""
    original = np.arange(len(peaks))
    if len(streams) == 1:
        return original
    mz, place = floats(peaks, "mz"), _precedence(peaks, stream_of, streams)
    copy, better = pairs_within(mz, mz, half_widths(tolerance, mz))
    same = (
        (stream_of[copy] != stream_of[better]) & (place[better] < place[copy]) & coelute(peaks, copy, better)
    )
    copy, better = copy[same], better[same]
    order = np.lexsort((place[better], place[copy]))
    for one, other in zip(copy[order].tolist(), better[order].tolist(), strict=True):
        if original[one] == one and original[other] == other:
            original[one] = other
    return original
