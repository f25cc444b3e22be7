"""Ions of the solvent or the source, which are there all through an LC run."""

import numpy as np

from mzlore.kb.ions.scales import Scales
from mzlore.kb.spectra.spectrum import Array

CONSTANT, NO_PEAK = "constant over the run", "no peak shape"
MIN_REPEATS = 8  # few compounds have this many isomers of like height
TIMES_USUAL_REPEATS = 3
LEAST_SHARE_OF_RUN = 0.3
LIKE_HEIGHT = 4.0
HUMP_WIDTHS, HUMP_SHARE_OF_RUN = 10, 0.15


def repeated(scales: Scales) -> Array:
    """One m/z that comes again and again at a like height. A peak that stands well above the others is spared."""
    peaks = scales.peaks
    order = np.argsort(peaks.mz, kind="stable")
    mz = peaks.mz[order]
    starts = np.flatnonzero(np.diff(mz, prepend=-np.inf) > scales.reach_da(mz) / 2)
    sizes = np.diff(starts, append=len(mz))
    enough = max(MIN_REPEATS, TIMES_USUAL_REPEATS * sizes.mean())
    least_span_s = LEAST_SHARE_OF_RUN * np.ptp(peaks.rt_s)
    flagged = np.zeros(len(peaks), bool)
    for start, size in zip(starts[sizes >= enough], sizes[sizes >= enough], strict=True):
        same = order[start : start + size]
        centre = np.median(peaks.mz[same], keepdims=True)
        same = same[np.abs(peaks.mz[same] - centre) <= scales.reach_da(centre)]
        ratio = peaks.height[same] / np.median(peaks.height[same]) if len(same) else np.empty(0)
        alike = same[(ratio <= LIKE_HEIGHT) & (ratio >= 1 / LIKE_HEIGHT)]
        if len(alike) >= enough and np.ptp(np.quantile(peaks.rt_s[alike], [0.1, 0.9])) > least_span_s:
            flagged[same[ratio <= LIKE_HEIGHT]] = True
    return flagged


def humps(scales: Scales) -> Array:
    """Far wider than the study's peaks, and a good part of the run."""
    width_s = scales.peaks.width_s
    if np.isnan(width_s).all():
        return np.zeros(len(width_s), bool)
    widest_s = max(HUMP_WIDTHS * np.nanmedian(width_s), HUMP_SHARE_OF_RUN * np.ptp(scales.peaks.rt_s))
    return np.asarray(width_s > widest_s)
