"""Peak spotting: peak detection on the base-peak chromatogram of every mass slice."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.methods.method import PeakParameters
from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.ordering import highest_of
from mzlore.kb.spectra.pairing import half_widths, pairs_within
from mzlore.kb.spectra.spectrum import Array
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
SPIKINESS = 1.5  # a top counts for at most this many times its smoothed height
WEAKEST_SNR = 2  # a lower maximum fills no gap
SLICE_MARGIN = 0.2
POINTS_PER_LEVEL = 4  # the smoothing level is the peak width in scans over this
MAX_AUTO_LEVEL = 8

# Columns of a spot. Positions are in scans; APEX and WIDTH are fractional.
# EDGE is how far the higher edge stays above the lower, as a share of the height.
MZ, LEFT, TOP, RIGHT, APEX, WIDTH, HEIGHT, AREA, SNR, SLOPE, SHARPNESS, EDGE, ACCEPTED = range(13)
COLUMNS = 13
Chromatogram = tuple[Array, Array, Array]  # intensity, m/z and time by scan
Limits = tuple[int, float, float]  # the least points, S/N and height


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
    spot[HEIGHT], spot[AREA], spot[EDGE] = (
        raw[highest] - base,
        area,
        (max(y[left], y[right]) - base) / (y[top] - base),
    )
    spot[SLOPE], spot[SHARPNESS] = ideal_slope(y, left, top, right), sharpness(y, left, top, right)
    return points if 0 < highest < len(raw) - 1 and raw[highest - 1] > 0 and raw[highest + 1] > 0 else 0


@kernel
def _extent(trace: Array, row: int, step: int) -> int:
    """The last scan with a point, going one way, before a hole that is too long."""
    at = row + step
    while 0 <= at < len(trace) and abs(at - row) <= LONGEST_HOLE + 1:
        if trace[at] > 0:
            row = at
        at += step
    return row


@kernel
def _spot_stretch(
    chromatogram: Chromatogram, low: int, high: int, weights: Array, floor: Array, limits: Limits, work: Array
) -> Array:
    """The spots of one unbroken stretch of a slice's chromatogram."""
    (trace, masses, rt_s), (min_points, min_snr, min_height) = chromatogram, limits
    scans, pad = len(trace), len(weights) // 2 + 3
    start, stop = max(low - pad, 0), min(high + pad + 1, scans)
    raw = np.zeros(stop - start)
    for row in range(low, high + 1):
        raw[row - start] = trace[row]
    y, least = smooth(raw, weights), np.inf
    for cell in range(low * len(floor) // scans, high * len(floor) // scans + 1):
        least = min(least, floor[cell])
    peaks = detect_peaks(raw, y, least)
    spots = np.zeros((len(peaks), COLUMNS))
    for at in range(len(peaks)):
        spot, left, top, right = spots[at], peaks[at, 0], peaks[at, 1], peaks[at, 2]
        base, edge = max(min(y[left], y[right]), 0.0), max(y[left], y[right])
        noise = floor[(start + top) * len(floor) // scans]
        points = _measure(spot, raw, y, masses[start:stop], rt_s[start:stop], peaks[at], base)
        if points >= min_points and spot[HEIGHT] >= max(min_height, min_snr * noise):
            beside, level = _flank_noise(trace, start + left, start + right, work)
            noise, level = max(noise, beside), max(base, min(level, edge))
            spot[HEIGHT] -= level - base
            tall = min(spot[HEIGHT], SPIKINESS * (y[top] - level)) >= min_snr * noise
            spot[ACCEPTED] = tall and y[top] - edge >= PROMINENCE_SHARE * min_snr * noise
        spot[SNR] = spot[HEIGHT] / noise
        for column in range(LEFT, APEX + 1):
            spot[column] += start
    return spots


@kernel
def _weak_maximum(spot: Array, chromatogram: Chromatogram, row: int, reach: int, noise: float) -> bool:
    """Fill in a spot if a point is the highest within `reach` scans, which is all that a gap needs."""
    trace, masses, rt_s = chromatogram
    left, right, base, total = max(row - reach, 0), min(row + reach, len(trace) - 1), np.inf, 0.0
    for i in range(left, right + 1):
        if trace[i] > trace[row] or (trace[i] == trace[row] and i < row):
            return False
        base, total = min(base, trace[i]), total + trace[i]
    spot[MZ], spot[LEFT], spot[TOP], spot[RIGHT], spot[APEX], spot[WIDTH] = (
        masses[row],
        left,
        row,
        right,
        row,
        2,
    )
    spot[HEIGHT], spot[SNR] = trace[row] - base, (trace[row] - base) / noise
    spot[AREA] = (total - base * (right - left + 1)) * (rt_s[right] - rt_s[left]) / (right - left)
    return True


@kernel
def _draw_slice(channels: Channels, channel: int, trace: Array, masses: Array) -> None:
    """Write a slice's base-peak chromatogram into an empty `trace`, and each point's m/z into `masses`."""
    starts, scan, mz, intensity, _, span = channels
    for at in range(starts[channel], starts[channel + span]):
        row = scan[at]
        if span == 1:  # whole masses add up
            trace[row], masses[row] = trace[row] + intensity[at], channel
        elif intensity[at] > trace[row]:
            trace[row], masses[row] = intensity[at], mz[at]


@kernel
def _local_maxima(trace: Array, scan: Array, first: int, end: int, tops: Array) -> int:
    """Put in `tops` the scans of `scan[first:end]` that top a point on each side. Returns their count."""
    count = 0
    for at in range(first, end):  # without a branch, since noise would make it unpredictable
        row = tops[count] = min(max(scan[at], 1), len(trace) - 2)
        count += (
            (trace[row - 1] > 0)
            & (trace[row] >= trace[row - 1])
            & (trace[row] >= trace[row + 1])
            & (trace[row + 1] > 0)
        )
    return count


@kernel
def _with_room(spots: Array, rows: int) -> Array:
    longer = np.empty((rows, COLUMNS))
    for row in range(len(spots)):
        for column in range(COLUMNS):
            longer[row, column] = spots[row, column]
    return longer


@kernel
def _spot(
    channels: Channels, rt_s: Array, weights: Array, floors: Array, limits: Limits, weak_too: bool
) -> Array:
    """Only a local maximum with a point on each side can top a peak, so the rest are never looked at."""
    starts, scan, _, intensity, scale, span = channels
    _, min_snr, min_height = limits
    scans = len(rt_s)
    trace, masses = np.zeros(scans), np.zeros(scans)
    chromatogram = trace, masses, rt_s
    done = np.zeros(scans)  # the last slice in which each scan was spotted, counted from 1
    work = np.zeros((2, scans))
    weak = np.zeros((1, COLUMNS))
    spots = np.zeros((4096, COLUMNS))
    tops, n_spots = np.empty(scans, np.int64), 0
    for channel in range(len(starts) - span):
        first, end = starts[channel], starts[channel + span]
        if end - first < 3 or not (weak_too or highest_of(intensity, first, end) >= min_height):
            continue
        _draw_slice(channels, channel, trace, masses)
        if end - first >= len(tops):
            tops = np.empty(2 * (end - first), np.int64)
        n_tops = _local_maxima(trace, scan, first, end, tops)
        floor = floors[channel * len(floors) // len(starts)]
        for strong in range(1, -1 if weak_too else 0, -1):  # peaks first, then the maxima between them
            for k in range(n_tops):
                row = tops[k]
                if done[row] > channel or (strong and trace[row] < min_height):
                    continue
                noise = floor[row * len(floor) // scans]
                if strong and trace[row] >= min_snr * noise:
                    low, high = _extent(trace, row, -1), _extent(trace, row, 1)
                    for at in range(low, high + 1):
                        done[at] = channel + 1
                    new = _spot_stretch(chromatogram, low, high, weights, floor, limits, work)
                elif not strong and _weak_maximum(weak[0], chromatogram, row, len(weights) // 2 + 2, noise):
                    new, done[row] = weak, channel + 1
                else:
                    continue
                if n_spots + len(new) > len(spots):
                    spots = _with_room(spots, 2 * len(spots) + len(new))
                for n in range(len(new)):
                    central = (
                        span == 1 or abs(coordinate(new[n, MZ], scale) - channel - 1) <= 0.5 + SLICE_MARGIN
                    )
                    if central and (new[n, ACCEPTED] or (weak_too and new[n, SNR] >= WEAKEST_SNR)):
                        for column in range(COLUMNS):
                            spots[n_spots, column] = new[n, column]
                        n_spots += 1
        for at in range(first, end):
            trace[scan[at]] = 0
    return spots[:n_spots]


@kernel
def _distinct(spots: Array, reach_da: Array, keep: Array) -> Array:
    """For spots in order of m/z: which are not a poorer copy of one from an overlapping slice."""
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
        spots = spots[
            _distinct(spots, half_widths(parameters.slice, spots[:, MZ]) / 2, np.ones(len(spots), bool))
        ]
    else:
        spots[:, MZ] = np.rint(spots[:, MZ])
    excluded = np.array(parameters.exclude_mz, np.float64)
    spots = np.delete(
        spots, pairs_within(excluded, spots[:, MZ], half_widths(tolerance, excluded))[1], axis=0
    )
    accepted = spots[:, ACCEPTED] > 0
    return Spots(spots[accepted], spots[~accepted], floors, weights)
