"""Model peaks: the elution profile of each compound, taken from its purest ions.

Ion peaks are grouped by the matched filter, as in MS-DIAL. A shared ion tops between its
compounds and makes a group of its own, so a model that its neighbours explain is then dropped.
"""

from typing import NamedTuple

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array, expand_ranges, offsets_of
from mzlore.pipeline.deconvolution.least_squares import fit_trace, gram_of
from mzlore.pipeline.peaks import spotting as spot
from mzlore.pipeline.peaks.detection import apex_offset
from mzlore.pipeline.peaks.extraction import Points, intensity_at
from mzlore.pipeline.peaks.smoothing import smooth

MIDDLE_QUALITY = 0.9  # the least ideal slope of a model ion
KERNEL_REACH = 10
CELLS_PER_WIDTH = 16  # at high scan rates the filter works on cells of several scans
LIKE_THE_BEST = 1.06  # ions whose blur is within this factor of the best one's join the model
MODEL_IONS = 8
NEIGHBOURS_PER_SIDE = 2
LONE_ION_SNR = 15  # a group of one ion must be this clear
LEAST_MISFIT, MISFIT_NOISES = 0.03, 3  # a model must differ from its neighbours by both
MOST_FLICKER = 0.02
MOST_NOISE = 0.15  # of the part of a neighbour that overlaps a model
SEPARATION_WIDTHS = 0.1
DWARFING = 20  # a model this much higher than one that is too near is the one that stays


class Models(NamedTuple):
    """Model `i` is `profile[offsets[i]:offsets[i + 1]]` from scan `first[i]`, with its top at 1.

    Models are in order of `apex`. `spot` is the row of the highest ion that made each.
    """

    first: Array
    offsets: Array
    profile: Array
    apex: Array
    spot: Array

    def take(self, rows: Array) -> "Models":
        _, at = expand_ranges(self.offsets[rows], self.offsets[rows + 1])
        return Models(
            self.first[rows],
            offsets_of(np.diff(self.offsets)[rows]),
            self.profile[at],
            self.apex[rows],
            self.spot[rows],
        )

    def joined(self, other: "Models") -> "Models":
        first, profile, apex, spots = (
            np.concatenate([getattr(self, name), getattr(other, name)])
            for name in ("first", "profile", "apex", "spot")
        )
        offsets = np.concatenate([self.offsets, self.offsets[-1] + other.offsets[1:]])
        return Models(first, offsets, profile, apex, spots).take(np.argsort(apex, kind="stable"))


def matched_filter(sharpness: Array, sigma: float) -> Array:
    """Convolve with (1 - (x / sigma)^2) exp(-x^2 / 2 sigma^2), the Gaussian's second derivative."""
    x = np.arange(-KERNEL_REACH, KERNEL_REACH + 1) / sigma
    return np.convolve(sharpness, (1 - x**2) * np.exp(-(x**2) / 2))[KERNEL_REACH:-KERNEL_REACH]


def peak_groups(spots: Array, sigma: float) -> Array:
    """Each spot's group: a positive maximum of the filtered sums of sharpness, at most one cell away.

    Spots that no maximum claims are filtered again among themselves.
    """
    place = spots[:, spot.APEX] / max(1.0, float(np.median(spots[:, spot.WIDTH])) / CELLS_PER_WIDTH)
    group, left = np.full(len(spots), -1), np.arange(len(spots))
    while len(left):
        filtered = np.pad(
            matched_filter(
                np.bincount(np.rint(place[left]).astype(np.int64), spots[left, spot.SHARPNESS]), sigma
            ),
            1,
        )
        tops = np.flatnonzero(
            (filtered[1:-1] > 0) & (filtered[1:-1] >= filtered[:-2]) & (filtered[1:-1] > filtered[2:])
        )
        top = (
            tops[np.searchsorted((tops[1:] + tops[:-1]) / 2, place[left])]
            if len(tops)
            else np.rint(place[left])
        )
        near = np.abs(top - place[left]) <= 2 * max(sigma, 0.5)
        near |= not near.any()
        group[left[near]], left = top[near], left[~near]
    return group


@kernel
def subtract_baseline(y: Array, top: int) -> None:
    """Subtract the line through the lowest point on each side of the top, and clip at zero."""
    left, right = np.argmin(y[: top + 1]), top + np.argmin(y[top:])
    base, slope = y[left], (y[right] - y[left]) / max(right - left, 1)
    for n in range(len(y)):
        y[n] = max(y[n] - base - slope * (n - left), 0.0) if left < n < right else 0.0


@kernel
def _build(
    points: Points, scans: Array, ions: Array, bounds: Array, first: Array, offsets: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Sum each model's ions, given as rows of (m/z, half width). Returns profiles, apexes and noise."""
    profile, apex, noise = np.zeros(offsets[-1]), np.zeros(len(first)), np.zeros(len(first))
    gain = np.sqrt((weights * weights).sum())
    for model in range(len(first)):
        raw = np.zeros(offsets[model + 1] - offsets[model])
        for ion in range(bounds[model], bounds[model + 1]):
            for n in range(len(raw)):
                raw[n] += intensity_at(points, scans[first[model] + n], ions[ion, 0], ions[ion, 1])
        y = smooth(raw, weights)
        subtract_baseline(y, 1 + int(np.argmax(y[1:-1])))
        top, squares = 1 + int(np.argmax(y[1:-1])), 0.0
        if y[top] > 0:
            for n in range(2, len(raw) - 2):  # a fourth difference has 70 times the variance of the noise
                squares += (raw[n - 2] - 4 * raw[n - 1] + 6 * raw[n] - 4 * raw[n + 1] + raw[n + 2]) ** 2 / 70
            for n in range(len(y)):
                profile[offsets[model] + n] = y[n] / y[top]
            apex[model], noise[model] = (
                first[model] + top + apex_offset(y, top),
                gain * np.sqrt(squares) / y[top],
            )
    return profile, apex, noise


def models_from(
    points: Points,
    scans: Array,
    spots: Array,
    half_width: Array,
    members: Array,
    owner: Array,
    weights: Array,
) -> tuple[Models, Array]:
    """Models, unsorted, and their noise. `members` are spot rows by `owner`, the purest first."""
    bounds = offsets_of(np.bincount(owner))
    purest, margin = spots[members[bounds[:-1]]], len(weights) // 2
    first = np.maximum(purest[:, spot.LEFT].astype(np.int64) - margin, 0)
    offsets = offsets_of(np.minimum(purest[:, spot.RIGHT].astype(np.int64) + margin + 1, len(scans)) - first)
    ions = np.stack([spots[members, spot.MZ], half_width[members]], 1)
    profile, apex, noise = _build(points, scans, ions, bounds, first, offsets, weights)
    highest = members[np.lexsort((-spots[members, spot.HEIGHT], owner))[bounds[:-1]]]
    return Models(first, offsets, profile, apex, highest), noise


@kernel
def neighbours_of(models: Models, alive: Array, target: int) -> Array:
    """The target, and then up to two overlapping models on each side."""
    first, offsets = models.first, models.offsets
    start, stop = first[target], first[target] + offsets[target + 1] - offsets[target]
    chosen, count = np.full(1 + 2 * NEIGHBOURS_PER_SIDE, target), 1
    for step in (-1, 1):
        other, taken, passed = target + step, 0, 0
        while 0 <= other < len(first) and taken < NEIGHBOURS_PER_SIDE and passed < 2 * NEIGHBOURS_PER_SIDE:
            if (
                alive[other]
                and first[other] < stop - 2
                and first[other] + offsets[other + 1] - offsets[other] > start + 2
            ):
                chosen[count], count, taken = other, count + 1, taken + 1
            else:
                passed += alive[other]
            other += step
    return chosen[:count]


@kernel
def lay_out(models: Models, chosen: Array, start: int, stop: int, extra_rows: int) -> Array:
    """Some models' profiles as rows over a range of scans."""
    design = np.zeros((len(chosen) + extra_rows, stop - start))
    for row in range(len(chosen)):
        first, offset = models.first[chosen[row]], models.offsets[chosen[row]]
        for scan in range(max(first, start), min(first + models.offsets[chosen[row] + 1] - offset, stop)):
            design[row, scan - start] = models.profile[offset + scan - first]
    return design


@kernel
def _distinct(models: Models, noise: Array, height: Array, separation: Array, order: Array) -> Array:
    """Going from the most blurred: drop a model that is too near a neighbour, or is a sum of them."""
    alive, out = np.ones(len(noise), np.bool_), np.zeros((2, 2 * NEIGHBOURS_PER_SIDE))
    for target in order:
        chosen = neighbours_of(models, alive, target)
        if len(chosen) == 1:
            continue
        start = models.first[target]
        rows = lay_out(models, chosen, start, start + models.offsets[target + 1] - models.offsets[target], 0)
        design, others = rows[1:], len(chosen) - 1
        misfit, _ = fit_trace(
            design, gram_of(design), others, rows[0], np.full((1 << others, others, others), np.nan), out
        )
        variance = noise[target] ** 2
        for k in range(others):
            inside = np.sqrt((design[k] ** 2).sum())  # a far tail brings little of its model's noise along
            variance += (out[0, k] * min(noise[chosen[k + 1]], MOST_NOISE * inside)) ** 2
            near = abs(models.apex[chosen[k + 1]] - models.apex[target]) < separation[target]
            if near and height[target] < DWARFING * height[chosen[k + 1]]:
                alive[target] = False
        if misfit < max(LEAST_MISFIT**2 * (rows[0] ** 2).sum(), MISFIT_NOISES**2 * variance):
            alive[target] = False
    return alive


def blur_of(spots: Array) -> Array:
    """A peak's width, made larger by noise and by edges that stop short of the baseline."""
    return np.asarray(
        spots[:, spot.WIDTH]
        * (1 + 6 / spots[:, spot.SNR] + 2 * spots[:, spot.EDGE] + 2 * (1 - spots[:, spot.SLOPE]))
    )


def model_peaks(
    points: Points,
    scans: Array,
    spots: Array,
    half_width: Array,
    weights: Array,
    sigma: float,
    min_scans_apart: float,
) -> Models:
    """The models of one series of scans, from its spots."""
    good = np.flatnonzero(spots[:, spot.SLOPE] > MIDDLE_QUALITY)
    group = peak_groups(spots[good], sigma) if len(good) else good
    clear = (np.bincount(group)[group] > 1) | (spots[good, spot.SNR] >= LONE_ION_SNR)
    good, group, blur = good[clear], np.unique(group[clear], return_inverse=True)[1], blur_of(spots)
    order = np.lexsort((blur[good], group))
    good, group = good[order], group[order]
    starts = offsets_of(np.bincount(group))[:-1]
    best = good[starts][group]
    alike = (blur[good] <= LIKE_THE_BEST * blur[best]) & (np.arange(len(good)) - starts[group] < MODEL_IONS)
    alike &= np.abs(spots[good, spot.APEX] - spots[best, spot.APEX]) <= np.maximum(
        0.3, 0.03 * spots[best, spot.WIDTH]
    )
    models, noise = models_from(points, scans, spots, half_width, good[alike], group[alike], weights)
    order = np.argsort(models.apex, kind="stable")[np.count_nonzero(models.apex == 0) :]
    models, purest = models.take(order), good[starts][order]
    separation = np.maximum(min_scans_apart, SEPARATION_WIDTHS * spots[purest, spot.WIDTH])
    # A peak only two or three scans wide looks rough, which is not noise.
    norm = np.sqrt(np.add.reduceat(models.profile**2, models.offsets[:-1])) if len(order) else np.empty(0)
    noise = np.minimum(noise[order], norm * (MOST_FLICKER + 1 / spots[purest, spot.SNR]))
    worst_first = np.argsort(-blur[purest], kind="stable")
    return models.take(
        np.flatnonzero(_distinct(models, noise, spots[models.spot, spot.HEIGHT], separation, worst_first))
    )
