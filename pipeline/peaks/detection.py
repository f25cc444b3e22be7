"""Peak detection on one chromatogram, by derivatives and noise filters (Tsugawa et al. 2015)."""

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.ordering import highest_of
from mzlore.kb.spectra.spectrum import Array

QUIET_FRACTION = 0.05
LEAST_FILTER = 0.0001
EDGE_SEARCH_POINTS = 5
VALLEY_FRACTION = 0.04  # a dip shallower than this share of the lower top does not part two peaks


@kernel
def quantile(values: Array, share: float) -> float:
    """The value at a share of the way through `values`, by selection. It reorders them."""
    wanted, low, high = int(share * (len(values) - 1) + 0.5), 0, len(values) - 1
    while low < high:
        pivot, i, j = values[wanted], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < wanted else low), (j if wanted < i else high)
    return float(values[wanted])


@kernel
def derivatives(y: Array) -> tuple[Array, Array]:
    """Five-point weights (-2, -1, 0, 1, 2) / 10 and (2, -1, -2, -1, 2) / 14; zero at the ends."""
    first, second = np.zeros(len(y)), np.zeros(len(y))
    for i in range(2, len(y) - 2):
        first[i] = (2 * (y[i + 2] - y[i - 2]) + y[i + 1] - y[i - 1]) / 10
        second[i] = (2 * (y[i + 2] + y[i - 2] - y[i]) - y[i + 1] - y[i - 1]) / 14
    return first, second


@kernel
def _quiet_median(values: Array) -> float:
    """The median of the positive values under 5% of the largest. It overwrites them."""
    limit, count = QUIET_FRACTION * highest_of(values, 0, len(values)), 0
    for value in values:
        if 0 < value < limit:
            values[count] = value
            count += 1
    return quantile(values[:count], 0.5) if count else LEAST_FILTER


@kernel
def noise_filters(y: Array, first: Array, second: Array) -> tuple[float, float, float]:
    """AF, FF and SF: the typical step, slope and negative curvature of a trace's quiet parts."""
    steps, slopes, bends = np.zeros(len(y)), np.zeros(len(y)), np.zeros(len(y))
    for i in range(len(y)):
        steps[i], slopes[i], bends[i] = abs(y[i] - y[max(i - 1, 0)]), abs(first[i]), -second[i]
    return _quiet_median(steps), _quiet_median(slopes), _quiet_median(bends)


@kernel
def _scatter(raw: Array, y: Array, start: int, stop: int) -> float:
    gaps = np.zeros(stop + 1 - start)
    for i in range(len(gaps)):
        gaps[i] = abs(raw[start + i] - y[start + i])
    return quantile(gaps, 0.5)


@kernel
def _extreme(y: Array, first: int, last: int, sign: float) -> int:
    """Where `sign * y` is first at its highest."""
    best = first
    for i in range(first + 1, last + 1):
        if sign * y[i] > sign * y[best]:
            best = i
    return best


@kernel
def detect_peaks(raw: Array, y: Array, noise: float) -> Array:
    """Rows of (left edge, top, right edge) in the smoothed trace `y`.

    A peak starts where the slope exceeds 2 FF twice, tops where the slope changes sign, and ends
    where the fall has flattened twice. Edges then move to the nearest minimum. The filters are
    capped by `noise`, since a short trace has no quiet part and would hide a small peak beside a
    large one. Neighbours that only noise parts are joined.
    """
    count = len(y)
    peaks, n_peaks = np.empty((count // 2 + 1, 3), np.int64), 0
    if count < 5:
        return peaks[:0]
    first, second = derivatives(y)
    amplitude, slope, curvature = noise_filters(y, first, second)
    amplitude = min(amplitude, noise / 4)
    slope = 2 * min(slope, noise / 20)
    curvature = min(curvature, noise / 200)
    i = previous = 0
    while i < count - 2:
        if not (first[i] > slope and first[i + 1] > slope):
            i += 1
            continue
        left = max(i, previous)
        while left > max(previous, i - EDGE_SEARCH_POINTS) and y[left - 1] < y[left]:
            left -= 1
        while i < count - 2 and (first[i] > 0 or (first[i] > -slope and second[i] > -curvature)):
            i += 1
        while (
            i < count - 2
            and first[i] <= 0
            and (min(first[i], first[i + 1]) < -slope or second[i] < -curvature)
        ):
            i += 1
        right = min(i, count - 1)
        top = _extreme(y, left, right, 1.0)
        while right < min(count - 1, i + EDGE_SEARCH_POINTS) and y[right + 1] < y[right]:
            right += 1
        right = _extreme(y, top, right, -1.0)
        if not (left < top < right) or y[top] - min(y[left], y[right]) < 4 * amplitude:
            continue
        previous, i = right, max(i, right - 1)
        while n_peaks and left - peaks[n_peaks - 1, 2] <= 2:
            last = n_peaks - 1
            other_left, other_top, other_right = peaks[last, 0], peaks[last, 1], peaks[last, 2]
            lower, valley = min(y[top], y[other_top]), min(y[left], y[other_right])
            scatter = (
                _scatter(raw, y, left, right)
                if y[top] < y[other_top]
                else _scatter(raw, y, other_left, other_right)
            )
            rise = max(y[top], y[other_top]) - min(y[other_left], y[right])
            depth = lower - valley
            if depth > max(VALLEY_FRACTION * lower, noise, scatter) or depth > 0.35 * rise:
                break
            left, top, n_peaks = other_left, top if y[top] > y[other_top] else other_top, last
        peaks[n_peaks, 0], peaks[n_peaks, 1], peaks[n_peaks, 2] = left, top, right
        n_peaks += 1
    return peaks[:n_peaks]


@kernel
def ideal_slope(y: Array, left: int, top: int, right: int) -> float:
    """(G - B) / G, where G sums the steps that go the right way and B the others."""
    good = bad = 0.0
    for i in range(left, right):
        step = y[i + 1] - y[i] if i < top else y[i] - y[i + 1]
        good, bad = good + max(step, 0.0), bad + max(-step, 0.0)
    return max(0.0, (good - bad) / good) if good > 0 else 0.0


@kernel
def sharpness(y: Array, left: int, top: int, right: int) -> float:
    """The mean over both sides of the largest (I_top - I_j) / (|top - j| sqrt(I_top))."""
    before = after = 0.0
    for j in range(left, top):
        before = max(before, (y[top] - y[j]) / (top - j))
    for j in range(top + 1, right + 1):
        after = max(after, (y[top] - y[j]) / (j - top))
    return float((before + after) / 2 / np.sqrt(y[top])) if y[top] > 0 else 0.0


@kernel
def apex_offset(y: Array, top: int) -> float:
    """Where a parabola through the top three points peaks, in scans from `top`."""
    bend = y[top - 1] - 2 * y[top] + y[top + 1]
    return float(min(0.5, max(-0.5, (y[top - 1] - y[top + 1]) / (2 * bend)))) if bend < 0 else 0.0


@kernel
def half_height_points(y: Array, left: int, top: int, right: int, base: float) -> tuple[float, float]:
    """Where the trace crosses half height on each side, or else the peak's edges."""
    half, a, b = (y[top] + base) / 2, top, top
    while a > left and y[a - 1] > half:
        a -= 1
    while b < right and y[b + 1] > half:
        b += 1
    start = a - (y[a] - half) / (y[a] - y[a - 1]) if a > left else float(a)
    return start, b + (y[b] - half) / (y[b] - y[b + 1]) if b < right else float(b)
