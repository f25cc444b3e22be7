"""How closely two ions of one compound agree in this study, learned from its evident pairs.

Evident pairs are co-eluting peaks one 13C apart, or one sodium for a proton. Pairs that elute apart show what chance gives.
"""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.chem.elements import CARBON_13_SHIFT_DA, M1_PER_DA
from mzlore.kb.ions.peaks import Likeness, Neighbours, Peaks
from mzlore.kb.spectra.spectrum import Array

SODIUM_FOR_PROTON_DA = 21.981944
SEARCH_S = 30.0  # pairs in the outer half of this window are taken for chance
MIN_PAIRS = 12
PAIRS_PER_KNOT = 60
USUAL_GAP_S, USUAL_GAP_WIDTHS, USUAL_MASS_WINDOWS = 0.5, 0.05, 0.25  # where there is too little to learn from
LEAST_GAP_S, LEAST_GAP_WIDTHS, LEAST_MASS_WINDOWS = 0.2, 0.03, 0.05
REACH_SCALES, MOST_WIDTHS = 10, 0.5
MASS_SCALES, LEAST_MASS_REACH = 7, 0.4
MASS_DEFECT_CROWDING = 4  # ions of one nominal mass lie within about a quarter of a dalton
LEAST_PEAKS_PER_S, LEAST_MASS_RANGE_DA = 0.2, 300
USUAL_EXACT_SHARE = 0.05
STEADY_SPREAD, LOOSE_SPREAD, UNRELATED_R = 0.15, 0.45, 0.6
_R_EDGES = np.array([0, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997])
_USUAL_TRUE_R = np.array([0.05, 0.1, 0.08, 0.07, 0.12, 0.12, 0.15, 0.11, 0.1, 0.1])
_PRIOR_PAIRS = 10
_CONTRASTS = 0.05, 200
_CHANCE_PAIRS = 20_000


@dataclass(frozen=True, slots=True, eq=False)
class Contrast:
    """How much likelier each range of a correlation is for two ions of one compound than for two compounds."""

    ratios: Array

    @classmethod
    def between(cls, true: Array, chance: Array, usual_chance: Array) -> "Contrast":
        def shares(r: Array, usual: Array) -> Array:
            counts = np.bincount(np.searchsorted(_R_EDGES, r[~np.isnan(r)]), minlength=len(usual))
            return np.asarray((counts + _PRIOR_PAIRS * usual) / (counts.sum() + _PRIOR_PAIRS))

        ours, theirs = shares(true, _USUAL_TRUE_R), shares(chance, usual_chance)

        def pooled(first: int, last: int) -> float:
            return float(ours[first : last + 1].sum() / theirs[first : last + 1].sum())

        # Isotonic regression, by its max-min formula: a higher correlation never counts for less.
        count = len(ours)
        rising = [max(min(pooled(i, k) for k in range(j, count)) for i in range(j + 1)) for j in range(count)]
        return cls(np.clip(rising, *_CONTRASTS))

    def __call__(self, r: Array) -> Array:
        return np.where(np.isnan(r), 1, self.ratios[np.searchsorted(_R_EDGES, np.nan_to_num(r))])


def _student(error: Array, scale: Array) -> Array:
    """The density of Student's t with four degrees of freedom."""
    return np.asarray(0.375 / scale * (1 + (error / scale) ** 2 / 4) ** -2.5)


def _chance_correlations(samples: int) -> Array:
    """The share of unrelated pairs in each range of r, whose density is (1 - r^2)^((n - 4) / 2)."""
    r = np.linspace(-0.9995, 0.9995, 2000)
    density = np.bincount(np.searchsorted(_R_EDGES, r), (1 - r**2) ** (max(samples - 4, 0) / 2))
    return np.asarray(density / density.sum() + 1e-4)


@dataclass(frozen=True, slots=True, eq=False)
class Scales:
    """`gap_s` and `crowding`, in peaks a second, are given for each peak. `mass` is in the method's windows."""

    peaks: Peaks
    gap_s: Array
    crowding: Array
    mass: float
    loose_spread: float
    over_samples: Contrast
    in_shape: Contrast

    @property
    def reach_s(self) -> float:
        return float(min(REACH_SCALES * self.gap_s.max(), SEARCH_S / 2))

    @property
    def span_da(self) -> float:
        return max(float(np.ptp(self.peaks.mz)), LEAST_MASS_RANGE_DA)

    def reach_da(self, mz: Array) -> Array:
        return self.peaks.window_da(mz) * float(np.clip(MASS_SCALES * self.mass, LEAST_MASS_REACH, 1))

    def behaviour_odds(self, a: Array, b: Array, like: Likeness) -> Array:
        """How much likelier than chance it is that b lies there and moves so; 0 if they cannot be one compound."""
        scale_s = np.maximum(self.gap_s[a], self.gap_s[b])
        by_time = 1 / (np.pi * scale_s * (1 + (like.gap_s / scale_s) ** 2))  # Cauchy
        by_samples = self.over_samples(like.correlation)
        # Replicates do not correlate, as nothing varies. A steady ratio then says nothing against the pair.
        by_samples = np.where(like.ratio_spread < STEADY_SPREAD, np.maximum(by_samples, 1), by_samples)
        widest_s = MOST_WIDTHS * np.fmax(self.peaks.width_s[a], self.peaks.width_s[b])
        apart = like.gap_s > np.fmin(REACH_SCALES * scale_s, widest_s)
        unrelated = (like.ratio_spread > self.loose_spread) & ~(like.correlation > UNRELATED_R)
        odds = by_time * by_samples * self.in_shape(like.shape) / self.crowding[a]
        return np.where(apart | unrelated | np.isnan(like.ratio), 0, odds)

    def mass_odds(self, found: Array, expected: Array, scale_da: Array | None = None) -> Array:
        """How much likelier than for a chance peak it is to lie so near the expected m/z."""
        scale_da = self.mass * self.peaks.window_da(expected) if scale_da is None else scale_da
        density = _student(found - expected, scale_da)
        return np.asarray(density * self.span_da / (MASS_DEFECT_CROWDING if self.peaks.is_accurate else 1))

    def exact_by_chance(self, searched: Array, gaps_s: Array) -> float:
        """The share of unrelated peaks of the right nominal mass that have the exact mass too.

        Compounds often differ by water or CO2 exactly. That shows in the fits that elute too far away to be true.
        """
        far = np.count_nonzero(gaps_s > self.reach_s / 2)
        tried = self.crowding[searched].sum() * self.reach_s / self.span_da
        return float(min((far + USUAL_EXACT_SHARE * _PRIOR_PAIRS) / (tried + _PRIOR_PAIRS), 1))


def _evident_pairs(peaks: Peaks) -> tuple[Array, Array, Array]:
    """With their mass errors, in windows."""
    near, everyone, parts = Neighbours(peaks, SEARCH_S), np.arange(len(peaks)), []
    for shift_da in (CARBON_13_SHIFT_DA, SODIUM_FOR_PROTON_DA):
        window_da = peaks.window_da(peaks.mz + shift_da)
        a, b = near.find(everyone, peaks.mz + shift_da, window_da)
        if shift_da == CARBON_13_SHIFT_DA:
            likely = peaks.height[b] <= peaks.height[a] * M1_PER_DA * peaks.mz[a]
            a, b = a[likely], b[likely]
        parts.append((a, b, (peaks.mz[b] - peaks.mz[a] - shift_da) / window_da[a]))
    a, b, error = (np.concatenate(column) for column in zip(*parts, strict=True))
    return a, b, error


def _mass_scale(errors: Array) -> float:
    """The likeliest scale, where an unknown share of the pairs lie anywhere in the window by chance."""
    if len(errors) < MIN_PAIRS:
        return USUAL_MASS_WINDOWS
    scales = np.geomspace(LEAST_MASS_WINDOWS, 2 * USUAL_MASS_WINDOWS, 16)
    density = _student(errors, scales[:, None])
    fits = [np.log(share * density + (1 - share) / 2).sum(axis=1) for share in np.linspace(0.1, 0.99, 10)]
    return float(scales[np.max(fits, axis=0).argmax()])


def _cauchy_scale(gaps_s: Array) -> float:
    """From the upper quartile, as many gaps are zero where times are rounded to scans."""
    return float(np.quantile(gaps_s, 0.75) / np.tan(0.375 * np.pi))


def _typical_gap_s(gaps_s: Array) -> float | None:
    """The median gap of the pairs that are in excess of chance."""
    inner = np.sort(gaps_s[gaps_s <= SEARCH_S / 2])
    chance_per_s = (len(gaps_s) - len(inner)) / (SEARCH_S / 2)
    excess = np.arange(1, len(inner) + 1) - chance_per_s * inner
    if not len(inner) or excess.max() < max(MIN_PAIRS, 3 * np.sqrt(len(gaps_s) - len(inner))):
        return None
    return float(inner[np.argmax(excess >= 0.5 * excess.max())])


def _least_gap_s(peaks: Peaks) -> Array:
    steps_s = np.diff(np.unique(peaks.rt_s))
    is_rounded = 0 < len(steps_s) < len(peaks) / 2
    rounding_s = min(float(steps_s.min()), SEARCH_S / REACH_SCALES) / 3 if is_rounded else 0
    return np.asarray(np.fmax(LEAST_GAP_WIDTHS * peaks.width_s, max(LEAST_GAP_S, rounding_s)))


def _along_the_run(peaks: Peaks, rt_s: Array, gaps_s: Array, typical_s: float) -> Array:
    """Peaks are wider in some parts of a gradient, and their apexes less sure."""
    if len(rt_s) < 2 * PAIRS_PER_KNOT:
        return np.full(len(peaks), typical_s)
    pieces = np.array_split(np.argsort(rt_s, kind="stable"), len(rt_s) // PAIRS_PER_KNOT)
    local_s = np.clip([_cauchy_scale(gaps_s[piece]) for piece in pieces], typical_s / 2, typical_s * 2)
    return np.asarray(np.interp(peaks.rt_s, [np.median(rt_s[piece]) for piece in pieces], local_s))


def _crowding(peaks: Peaks, half_window_s: Array) -> Array:
    times_s = np.sort(peaks.rt_s)
    last, first = (np.searchsorted(times_s, peaks.rt_s + side * half_window_s) for side in (1, -1))
    return np.asarray(np.maximum((last - first) / (2 * half_window_s), LEAST_PEAKS_PER_S))


def _chance_pairs(peaks: Peaks, like_these: Array, reach_s: float) -> Likeness:
    """Of peaks like the evident ones, so that strong and clean peaks are compared with their kind."""
    pool = like_these if len(like_these) >= 2 * MIN_PAIRS else np.arange(len(peaks))
    a, b = np.random.default_rng(0).choice(pool, (2, min(_CHANCE_PAIRS, len(pool) ** 2)))
    apart = np.abs(peaks.rt_s[a] - peaks.rt_s[b]) > reach_s
    return peaks.likeness(a[apart], b[apart])


def learn_scales(peaks: Peaks) -> Scales:
    a, b, error = _evident_pairs(peaks)
    gaps_s, least_s = peaks.likeness(a, b).gap_s, _least_gap_s(peaks)
    mass = _mass_scale(error[gaps_s <= SEARCH_S / 10])
    exact = np.abs(error) <= 3 * mass
    a, b, gaps_s = a[exact], b[exact], gaps_s[exact]
    typical_s = _typical_gap_s(gaps_s)
    if typical_s is None:
        gap_s = np.where(np.isnan(peaks.width_s), USUAL_GAP_S, USUAL_GAP_WIDTHS * peaks.width_s)
    else:
        typical_s = max(typical_s, float(np.median(least_s)))
        near = gaps_s <= REACH_SCALES * typical_s
        gap_s = _along_the_run(peaks, peaks.rt_s[a[near]], gaps_s[near], typical_s)
    gap_s = np.maximum(gap_s, least_s)

    close = gaps_s <= REACH_SCALES / 2 * gap_s[a]
    true = peaks.likeness(a[close], b[close])
    chance = _chance_pairs(
        peaks, np.concatenate([a[close], b[close]]), REACH_SCALES * float(np.median(gap_s))
    )
    spreads = true.ratio_spread[~np.isnan(true.ratio_spread)]
    is_learned = len(spreads) >= MIN_PAIRS
    return Scales(
        peaks,
        gap_s,
        _crowding(peaks, 2 * REACH_SCALES * gap_s),
        mass,
        max(LOOSE_SPREAD, 2 * float(np.median(spreads)) if is_learned else 0),
        Contrast.between(true.correlation, chance.correlation, _chance_correlations(peaks.profile.shape[1])),
        Contrast.between(true.shape, chance.shape, _USUAL_TRUE_R),
    )
