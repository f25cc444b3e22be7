"""Peak spotting: peak detection on the base-peak chromatogram of every mass slice."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.pairing import half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.method import PeakParameters
from mzlore.pipeline.peaks.detection import (
    apex_offset,
    detect_peaks,
    half_height_points,
    ideal_slope,
    quantile,
    sharpness,
)
from mzlore.pipeline.peaks.noise import noise_map
from mzlore.pipeline.peaks.slices import Channels, coordinate
from mzlore.pipeline.peaks.smoothing import smooth, smoothing_weights

LONGEST_HOLE = 2  # scans without a point that do not end a trace
FLANK_SCANS = 25
PROMINENCE_SHARE = 0.4  # of the S/N limit, by which a peak must also clear its higher edge
SLICE_MARGIN = 0.2
POINTS_PER_LEVEL = 4  # the smoothing level is the peak width in scans over this
MAX_AUTO_LEVEL = 8

# Columns of a spot. Positions are in scans; APEX and WIDTH are fractional.
MZ, LEFT, TOP, RIGHT, APEX, WIDTH, HEIGHT, AREA, SNR, SLOPE, SHARPNESS, BASE, ACCEPTED = range(13)
COLUMNS = 13


@kernel
def _flank_noise(trace: Array, left: int, right: int, work: Array) -> tuple[float, float]:
    """Noise and level beside a peak, from low quantiles so that neighbouring peaks do not count."""
    reach = max(FLANK_SCANS, 2 * (right - left))
    start, stop, count = max(left - reach, 1), min(right + reach, len(trace) - 2), 0
    for i in range(start, stop + 1):
        if i < left or i > right:
            work[0, count], work[1, count] = trace[i], abs(trace[i] - (trace[i - 1] + trace[i + 1]) / 2)
            count += 1
    if count < 8:
        return 0.0, 0.0
    # For Gaussian noise these two quantiles are 1.03 and 1.41 standard deviations.
    level = quantile(work[0, :count], 0.4)
    return max((level - quantile(work[0, :count], 0.1)) / 1.03, quantile(work[1, :count], 0.75) / 1.41), level


@kernel
def _measure(spot: Array, raw: Array, y: Array, masses: Array, rt_s: Array, peak: Array, base: float) -> int:
    """Fill in a spot. Returns its count of real points, or 0 if its top has none on both sides."""
    left, top, right = peak[0], peak[1], peak[2]
    start, end = half_height_points(y, left, top, right, base)
    highest, moment, weight, area, points = top, 0.0, 0.0, 0.0, 0
    for i in range(left, right + 1):
        points += raw[i] > 0
        if abs(i - top) <= max(1.0, (end - start) / 4) and raw[i] > raw[highest]:
            highest = i
        if start - 1 <= i <= end + 1:
            moment, weight = moment + masses[i] * raw[i] ** 2, weight + raw[i] ** 2
        if i < right:
            area += (max(raw[i] - base, 0.0) + max(raw[i + 1] - base, 0.0)) / 2 * (rt_s[i + 1] - rt_s[i])
    spot[MZ], spot[APEX], spot[WIDTH] = moment / weight, top + apex_offset(y, top), end - start
    spot[LEFT], spot[TOP], spot[RIGHT] = left, top, right
    spot[HEIGHT], spot[AREA], spot[BASE] = raw[highest] - base, area, base
    spot[SLOPE], spot[SHARPNESS] = ideal_slope(y, left, top, right), sharpness(y, left, top, right)
    return points if 0 < highest < len(raw) - 1 and raw[highest - 1] > 0 and raw[highest + 1] > 0 else 0


@kernel
def _spot(
    channels: Channels,
    rt_s: Array,
    weights: Array,
    floors: Array,
    limits: tuple[int, float, float],
    weak_too: bool,
) -> Array:
    starts, scan, mz, intensity, scale, span = channels
    min_points, min_snr, min_height = limits
    scans, pad = len(rt_s), len(weights) // 2 + 3
    trace, masses, filled, work = (
        np.zeros(scans),
        np.zeros(scans),
        np.empty(scans + 1, np.int64),
        np.empty((2, scans)),
    )
    spots, found = np.empty((4096, COLUMNS)), 0
    for channel in range(len(starts) - span):
        i, middle, j, end = starts[channel], starts[channel + 1], starts[channel + 1], starts[channel + span]
        if end - i < 3 or (not weak_too and intensity[i:end].max() < min_height):
            continue
        count, floor = 0, floors[channel * len(floors) // len(starts)]
        while i < middle or j < end:
            if j == end or (i < middle and scan[i] <= scan[j]):
                at, i = i, i + 1
            else:
                at, j = j, j + 1
            row = scan[at]
            if trace[row] == 0:
                filled[count] = row
                count += 1
            if span == 1:  # whole masses add up
                trace[row], masses[row] = trace[row] + intensity[at], channel
            elif intensity[at] > trace[row]:
                trace[row], masses[row] = intensity[at], mz[at]
        filled[count], first, highest = scans + LONGEST_HOLE + 2, 0, 0.0
        for last in range(count):
            highest = max(highest, trace[filled[last]])
            if filled[last + 1] - filled[last] <= LONGEST_HOLE + 1:
                continue
            low, high = filled[first], filled[last]
            wanted = last - first >= 2 and (weak_too or highest >= min_height)
            first, highest = last + 1, 0.0
            if not wanted:
                continue
            start, stop = max(low - pad, 0), min(high + pad + 1, scans)
            raw = np.zeros(stop - start)
            for row in range(low, high + 1):
                raw[row - start] = trace[row]
            y = smooth(raw, weights)
            least = floor[low * len(floor) // scans : high * len(floor) // scans + 1].min()
            for peak in detect_peaks(raw, y, least):
                if found == len(spots):
                    spots = np.concatenate((spots, np.empty_like(spots)))
                spot, left, top, right = spots[found], peak[0], peak[1], peak[2]
                base, edge = max(min(y[left], y[right]), 0.0), max(y[left], y[right])
                noise = floor[(start + top) * len(floor) // scans]
                points = _measure(spot, raw, y, masses[start:stop], rt_s[start:stop], peak, base)
                central = span == 1 or abs(coordinate(spot[MZ], scale) - channel - 1) <= 0.5 + SLICE_MARGIN
                if not (central and spot[HEIGHT] > 0):
                    continue
                accepted = points >= min_points and spot[HEIGHT] >= max(min_height, min_snr * noise)
                if accepted:
                    beside, level = _flank_noise(trace, start + left, start + right, work)
                    noise, level = max(noise, beside), max(base, min(level, edge))
                    spot[HEIGHT] -= level - base
                    accepted = min(spot[HEIGHT], 1.5 * (y[top] - level)) >= min_snr * noise
                    accepted &= y[top] - edge >= PROMINENCE_SHARE * min_snr * noise
                if accepted or (weak_too and spot[HEIGHT] > 0):
                    spot[SNR], spot[ACCEPTED] = spot[HEIGHT] / noise, accepted
                    spot[LEFT : APEX + 1] += start
                    found += 1
        for row in filled[:count]:
            trace[row] = 0
    return spots[:found]


@kernel
def _distinct(spots: Array, reach_da: Array) -> Array:
    """For spots in order of m/z: which are not a poorer copy of one from an overlapping slice."""
    keep = np.ones(len(spots), np.bool_)
    for i in range(len(spots)):
        j = i + 1
        while j < len(spots) and spots[j, MZ] - spots[i, MZ] <= reach_da[i]:
            if abs(spots[i, APEX] - spots[j, APEX]) <= max(1.0, max(spots[i, WIDTH], spots[j, WIDTH]) / 2):
                better = (spots[i, ACCEPTED], spots[i, AREA]) >= (spots[j, ACCEPTED], spots[j, AREA])
                keep[j if better else i] = False
            j += 1
    return keep


@dataclass(frozen=True, slots=True, eq=False)
class Spots:
    """Peaks in order of m/z, and the weaker local maxima that gap filling may use."""

    peaks: Array
    maxima: Array
    noise: Array
    weights: Array


def _typical_width(channels: Channels, rt_s: Array, floors: Array) -> float:
    """The width in scans of the strongest peaks."""
    sample = channels.intensity[:: len(channels.intensity) // 100_000 + 1]
    for share in (0.995, 0.9) if len(sample) else ():
        limits = 4, 10.0, float(np.quantile(sample, share))
        spots = _spot(channels, rt_s, smoothing_weights("linear-weighted", 2), floors, limits, False)
        if len(spots) >= 10 or (share < 0.95 and len(spots)):
            return float(np.median(spots[np.argsort(-spots[:, SNR])[:200], WIDTH]))
    return 0.0


def spot_peaks(
    channels: Channels, rt_s: Array, parameters: PeakParameters, tolerance: Tolerance, maxima: bool = True
) -> Spots:
    """Spot the peaks of one series of scans. The noise and the smoothing level come from the data."""
    floors = noise_map(channels, len(rt_s))
    level = parameters.smoothing_level or int(
        np.clip(round(_typical_width(channels, rt_s, floors) / POINTS_PER_LEVEL), 1, MAX_AUTO_LEVEL)
    )
    weights = smoothing_weights(parameters.smoother, level)
    limits = (
        parameters.min_points,
        float(parameters.min_snr),
        max(parameters.min_height, parameters.min_snr * float(floors.min())),
    )
    spots = _spot(channels, rt_s, weights, floors, limits, maxima)
    if channels.span > 1:
        spots = spots[np.argsort(spots[:, MZ], kind="stable")]
        spots = spots[_distinct(spots, half_widths(parameters.slice, spots[:, MZ]) / 2)]
    excluded = np.array(parameters.exclude_mz, np.float64)
    spots = np.delete(
        spots, pairs_within(excluded, spots[:, MZ], half_widths(tolerance, excluded))[1], axis=0
    )
    accepted = spots[:, ACCEPTED] > 0
    return Spots(spots[accepted], spots[~accepted], floors, weights)
