"""A tailing, overloaded or saturated GC peak is one compound.

Its top is so flat that noise decides where each ion peaks, so it gives several models, and ripples
on its tail give more. Each broad peak is followed to its ends, and takes in the models that it explains.
"""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.spectra.spectrum import Array, offsets_of
from mzlore.pipeline.deconvolution.model_peaks import Models, subtract_baseline
from mzlore.pipeline.deconvolution.unmixing import ion_traces
from mzlore.pipeline.peaks import spotting as spot
from mzlore.pipeline.peaks.detection import apex_offset
from mzlore.pipeline.peaks.extraction import Points
from mzlore.pipeline.peaks.smoothing import smooth, smoothing_weights

BROAD_WIDTHS = 1.7  # times the width of the run's narrow peaks
REACH_WIDTHS = 50  # how far a peak is followed, in those widths
END_SHARE = 0.002  # of its height, at which a peak ends
VALLEY_SHARE, VALLEY_NOISES = 0.2, 3  # a rise of both sizes is another peak
SAME_SHAPE_COSINE = 0.95  # that of two Gaussians a fifth of their width apart
FLATTENED_TO = (1.0, 0.5, 0.25)  # shares of the height
SATURATED_SHARE, SATURATED_SCANS = 0.98, 3  # so near the run's highest point, for so long
APEX_SMOOTHING = 8  # a broad peak's apex is found at a level of its width over this


@dataclass(frozen=True, slots=True, eq=False)
class ModelIons:
    """The highest ion of each model, and what is needed to draw it."""

    points: Points
    scans: Array
    weights: Array
    mz: Array
    half_width: Array
    noise: Array

    def raw(self, model: int, start: int, stop: int) -> Array:
        one = slice(model, model + 1)
        return np.asarray(
            ion_traces(self.points, self.scans[start:stop], self.mz[one], self.half_width[one])[0]
        )

    def smoothed(self, model: int, start: int, stop: int) -> Array:
        return smooth(self.raw(model, start, stop), self.weights)


@dataclass(frozen=True, slots=True, eq=False)
class WholePeak:
    """A peak from end to end, above its baseline. Positions are in scans."""

    first: int
    profile: Array
    width: int

    @property
    def stop(self) -> int:
        return self.first + len(self.profile)

    @property
    def apex(self) -> float:
        calm = smooth(
            self.profile, smoothing_weights("linear-weighted", max(self.width // APEX_SMOOTHING, 1))
        )
        top = 1 + int(np.argmax(calm[1:-1]))
        return self.first + top + apex_offset(calm, top)


def _width(profile: Array) -> int:
    return int(np.count_nonzero(profile > profile.max() / 2))


def _descent(flank: Array, noise: float) -> int:
    """The scans from a top, `flank[0]`, to the baseline or to the valley before another peak."""
    lowest = np.minimum.accumulate(flank)
    rises = flank - lowest > VALLEY_SHARE * (lowest - lowest[-1]) + VALLEY_NOISES * noise
    ends = np.flatnonzero(rises | (flank - lowest[-1] <= END_SHARE * (flank[0] - lowest[-1])))
    return int(np.argmin(flank[: ends[0] + 1] if len(ends) else flank))


def _whole_peak(ions: ModelIons, model: int, apex: float, reach: int) -> WholePeak:
    start = max(round(apex) - reach, 0)
    trace = ions.smoothed(model, start, round(apex) + reach)
    top = round(apex) - start
    left = top - _descent(trace[top::-1], ions.noise[model])
    profile = trace[left : top + _descent(trace[top:], ions.noise[model]) + 1].copy()
    subtract_baseline(profile, int(np.argmax(profile)))
    return WholePeak(start + left, profile, _width(profile))


def _like_when_flattened(profile: Array, trace: Array) -> bool:
    """Whether `trace` is `profile`, or that with its top cut off: overloading flattens some ions more than others."""
    flattened = np.minimum(profile, profile.max() * np.array(FLATTENED_TO)[:, None])
    least = SAME_SHAPE_COSINE * np.linalg.norm(flattened, axis=1) * np.linalg.norm(trace)
    return bool((flattened @ trace > least).any())


def _explains(peak: WholePeak, ions: ModelIons, model: int, apex: float, least_width: float) -> bool:
    """Whether a model's ion has the shape of the whole peak, with no valley between the two tops."""
    trace = ions.smoothed(model, peak.first, peak.stop)
    own, top = round(apex) - peak.first, int(np.argmax(peak.profile))
    valley = trace[min(own, top) : max(own, top) + 1].min()
    if min(trace[own], trace[top]) - valley > VALLEY_SHARE * valley + VALLEY_NOISES * ions.noise[model]:
        return False
    subtract_baseline(trace, top)
    if _like_when_flattened(peak.profile, trace):
        return True
    return _width(trace) >= least_width and _like_when_flattened(trace, peak.profile)


def _clipped_copies(models: Models, ions: ModelIons) -> Array:
    """Models of an ion that saturates the detector, where another model tops on its plateau."""
    ceiling = SATURATED_SHARE * ions.points[1].max(initial=0)
    plateaus = {}
    for model, (first, size) in enumerate(zip(models.first, np.diff(models.offsets), strict=True)):
        clipped = first + np.flatnonzero(ions.raw(model, first, first + size) >= ceiling)
        if len(clipped) >= SATURATED_SCANS:
            plateaus[model] = clipped[0], clipped[-1]
    sound = np.delete(models.apex, list(plateaus))
    copies = np.zeros(len(models.apex), bool)
    for model, (start, end) in plateaus.items():
        copies[model] = ((sound >= start) & (sound <= end)).any()
    return copies


def _as_models(peaks: dict[int, WholePeak], models: Models) -> Models:
    return Models(
        np.array([peak.first for peak in peaks.values()]),
        offsets_of(np.array([len(peak.profile) for peak in peaks.values()])),
        np.concatenate([peak.profile / peak.profile.max() for peak in peaks.values()]),
        np.array([peak.apex for peak in peaks.values()]),
        models.spot[list(peaks)],
    )


def join_broad_peaks(models: Models, ions: ModelIons, spots: Array, narrow_width: float) -> Models:
    """One model for each broad peak, drawn from its clearest ion. `narrow_width` is in scans."""
    taken = _clipped_copies(models, ions)
    least_width = BROAD_WIDTHS * narrow_width
    broad: dict[int, WholePeak] = {}
    for model in np.argsort(-spots[models.spot, spot.HEIGHT], kind="stable").tolist():
        if taken[model]:
            continue
        peak = _whole_peak(ions, model, models.apex[model], int(REACH_WIDTHS * narrow_width))
        if peak.width < least_width:
            continue
        inside = np.flatnonzero(~taken & (models.apex > peak.first) & (models.apex < peak.stop - 1))
        parts = [
            other
            for other in inside.tolist()
            if _explains(peak, ions, other, models.apex[other], least_width)
        ]
        if model in parts:
            taken[parts] = True
            broad[model] = peak
    narrow = models.take(np.flatnonzero(~taken))
    return narrow.joined(_as_models(broad, models)) if broad else narrow
