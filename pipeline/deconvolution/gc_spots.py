"""The ion peaks of a GC run: smoothed to suit its narrow peaks, and without noise spikes."""

from dataclasses import replace

import numpy as np

from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import half_widths
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.deconvolution.unmixing import NOMINAL_CENTRE
from mzlore.pipeline.peaks import spotting as spot
from mzlore.pipeline.peaks.extraction import chromatograms
from mzlore.pipeline.peaks.slices import Channels, channels_of
from mzlore.pipeline.readers.run import Run

STRONG_QUANTILE, CLEAR_SNR, WHOLE_EDGE = 0.8, 20.0, 0.25  # the peaks whose widths are surveyed
SAMPLED_POINTS = 100_000
SURVEYED_PEAKS, NARROW_QUANTILE = 60, 0.25
SPIKE_RATIO = 3  # of a top over the next highest point; a peak that is two scans wide has 2
SPIKE_LIKE_WIDTH = 4.2  # a run with narrower peaks has real ones of one scan, which the survey measures as 3


def ion_windows(peaks: Array, method: Method) -> tuple[Array, Array]:
    """The centre and the half width of each spot's mass window."""
    if method.accurate_mass:
        return peaks[:, spot.MZ].copy(), half_widths(method.ms1_tolerance, peaks[:, spot.MZ])
    return peaks[:, spot.MZ] + NOMINAL_CENTRE, np.full(len(peaks), 0.5)


def _narrow_width(channels: Channels, rt_s: Array, method: Method) -> float:
    """The width in scans of the run's narrower peaks. A compound counts once, however many ions it has."""
    sample = channels.intensity[:: len(channels.intensity) // SAMPLED_POINTS + 1]
    strong = float(np.quantile(sample, STRONG_QUANTILE)) if len(sample) else 0.0
    survey = method.peaks.model_copy(
        update={"smoothing_level": 2, "min_snr": CLEAR_SNR, "min_height": strong}
    )
    peaks = spot.spot_peaks(channels, rt_s, survey, method.ms1_tolerance, maxima=False).peaks
    peaks = peaks[peaks[:, spot.EDGE] < WHOLE_EDGE]
    widths: list[float] = []
    while len(peaks) and len(widths) < SURVEYED_PEAKS:
        apex, width = peaks[np.argmax(peaks[:, spot.HEIGHT]), [spot.APEX, spot.WIDTH]]
        if (
            np.count_nonzero(np.abs(peaks[:, spot.APEX] - apex) <= width / 2) > 1
        ):  # one ion alone may be a spike
            widths.append(width)
        peaks = peaks[np.abs(peaks[:, spot.APEX] - apex) > width]
    return float(np.quantile(widths, NARROW_QUANTILE, method="lower")) if widths else 0.0


def _without_spikes(run: Run, scans: Array, spots: spot.Spots, method: Method) -> spot.Spots:
    """Smoothing makes a peak of one high point that has a little noise on each side."""
    mz, half_width = ion_windows(spots.peaks, method)
    top = np.clip(spots.peaks[:, spot.TOP].astype(np.int64), 2, len(scans) - 3)
    around = np.sort(chromatograms(run, scans, mz, half_width, top - 2, top + 2)[0].reshape(-1, 5))
    return replace(spots, peaks=spots.peaks[around[:, -1] <= SPIKE_RATIO * around[:, -2]])


def gc_spots(run: Run, scans: Array, method: Method) -> tuple[spot.Spots, float]:
    """The ions' peaks, smoothed to suit the narrow ones; and the width of those in scans."""
    rt_s = run.rt_s[scans]
    channels = channels_of(run, scans, method.peaks.slice if method.accurate_mass else None)
    width = _narrow_width(channels, rt_s, method)
    parameters = method.peaks
    if width and not parameters.smoothing_level:
        level = int(np.clip(round(width / spot.POINTS_PER_LEVEL), 1, spot.MAX_AUTO_LEVEL))
        parameters = parameters.model_copy(update={"smoothing_level": level})
    spots = spot.spot_peaks(channels, rt_s, parameters, method.ms1_tolerance)
    if not 0 < width < SPIKE_LIKE_WIDTH:
        spots = _without_spikes(run, scans, spots, method)
    return spots, width or spot.POINTS_PER_LEVEL * len(spots.weights) / 2
