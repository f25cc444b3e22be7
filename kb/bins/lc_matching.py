"""The odds that an LC feature and a bin are one ion. docs/matching.md explains each factor.

Each factor compares how likely the pair's difference is for one ion with how likely it is for two.
"""

from dataclasses import dataclass, replace
from math import gamma, pi, sqrt

import numpy as np

from mzlore.kb.bins.calibration import Calibration
from mzlore.kb.bins.candidates import Candidates
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.cleaning import entropy_weighted
from mzlore.kb.spectra.pairing import half_widths, pairs_within
from mzlore.kb.spectra.scores import Score, score_prepared
from mzlore.kb.spectra.spectrum import Array

MASS_WINDOWS = 2  # candidates lie within this many of the method's mass tolerances
TIME_SPREADS = 30  # and within this many spreads in time, where those were learned
MIN_LANDMARKS = 20  # with fewer, the method's own window holds
SIDE_WINDOWS = 4  # the crowd of other masses is counted this many tolerances to each side
ISOMERS_PER_S = 0.001  # other compounds of the same mass, for each second beside a peak
MIN_FRAGMENTS = 3  # fewer cannot show that two MS/MS spectra disagree
SPECTRUM_WEIGHT = 4  # the log odds that a similarity of 1 has over one of 0
COELUTION_S = 0.5
COELUTION_PRIOR = 3  # the study's overall scatter counts as this many co-eluting ions
MAX_WITNESSES = 20
BASE_ODDS = 3  # that a feature of middling height has a bin
RANK_POWER = 4  # the log odds that the strongest feature has over the weakest
SUPPORT_POWER = 0.5  # a bin that many studies have is likelier to be in one more
TIME_TAIL, MASS_TAIL, LEVEL_TAIL = 1, 1, 4  # Student's degrees of freedom


def student(difference: Array, spread: Array | float, freedom: int) -> Array:
    """Student's density. Real errors have far longer tails than a normal curve."""
    height = gamma((freedom + 1) / 2) / (gamma(freedom / 2) * sqrt(freedom * pi))
    return np.asarray(height / spread * (1 + (difference / spread) ** 2 / freedom) ** (-(freedom + 1) / 2))


def percentile(values: Array, among: Array) -> Array:
    """The share of `among` below each value; a half where that is unknown."""
    ordered = np.sort(among[~np.isnan(among)])
    below = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return np.where(np.isnan(values), 0.5, (below + 1) / (2 * len(ordered) + 2))


def _count_near(values: Array, among: Array, half_width: Array | float) -> Array:
    ordered = np.sort(among[~np.isnan(among)])
    return np.searchsorted(ordered, values + half_width, "right") - np.searchsorted(
        ordered, values - half_width
    )


def same_mass(features: Signatures, bins: Signatures, method: Method) -> tuple[Array, Array]:
    """All pairs of one polarity that are near in m/z, whatever their times."""
    timed_mz = np.where(np.isnan(features.rt_s), np.nan, features.mz)
    windows = MASS_WINDOWS if method.accurate_mass else 1
    left, right = pairs_within(timed_mz, bins.mz, windows * half_widths(method.ms1_tolerance, features.mz))
    same = features.spectra.polarity[left] * bins.spectra.polarity[right] >= 0
    return left[same], right[same]


def _similarity(features: Signatures, bins: Signatures, left: Array, right: Array, method: Method) -> Array:
    """Entropy similarity of the MS/MS spectra; NaN where either has too few fragments."""
    if not (features.spectra.sizes.any() and bins.spectra.sizes.any()):
        return np.full(len(left), np.nan)
    tolerance = method.identification.fragment_tolerance
    ours, theirs = (
        entropy_weighted(replace(side.spectra, precursor_mz=side.mz), 2 * tolerance.half_width(500))
        for side in (features, bins)
    )
    similarity = score_prepared(Score.ENTROPY, ours, theirs, left, right, tolerance)
    similarity[(ours.sizes[left] < MIN_FRAGMENTS) | (theirs.sizes[right] < MIN_FRAGMENTS)] = np.nan
    return similarity


@dataclass(frozen=True, slots=True, eq=False)
class LcMatcher:
    """Weighs calibrated features against bins. `crowd` is every bin that a feature could meet by chance."""

    method: Method
    errors: Calibration
    crowd: Signatures

    def pairs(self, features: Signatures, bins: Signatures) -> Candidates:
        plain = self.without_spectra(features, bins)
        similarity = _similarity(features, bins, plain.feature, plain.bin, self.method)
        odds = plain.odds * np.exp(SPECTRUM_WEIGHT * np.nan_to_num(similarity - 0.5))
        pairs = Candidates(plain.feature, plain.bin, odds, similarity)
        return pairs.take(~(similarity < self.method.bins.min_msms_similarity))

    def candidates(self, features: Signatures, bins: Signatures) -> Candidates:
        pairs = self.pairs(features, bins)
        return replace(pairs, odds=pairs.odds * self._coelution_factor(pairs, features, bins))

    def without_spectra(self, features: Signatures, bins: Signatures) -> Candidates:
        left, right = same_mass(features, bins, self.method)
        near = np.abs(features.rt_s[left] - bins.rt_s[right]) <= self._window_s(bins.rt_s[right])
        left, right = left[near], right[near]
        time = student(
            features.rt_s[left] - bins.rt_s[right], self.errors.retention_spread(bins.rt_s[right]), TIME_TAIL
        )
        mass = student(
            features.mz[left] - bins.mz[right], self.errors.mass_spread_da(bins.mz[right]), MASS_TAIL
        )
        by_chance = self._strangers(features)[left] + ISOMERS_PER_S * mass
        odds = (
            self._prior_odds(features)[left]
            * bins.support[right] ** SUPPORT_POWER
            * (time * mass / by_chance)
            * self._height_factor(features.level[left], bins.level[right])
        )
        return Candidates(left, right, odds, np.full(len(left), np.nan))

    def _window_s(self, rt_s: Array) -> Array:
        learned = TIME_SPREADS * self.errors.retention_spread(rt_s) * (self.errors.landmarks >= MIN_LANDMARKS)
        return np.asarray(np.maximum(self.method.bins.rt_tolerance_s, learned))

    def _prior_odds(self, features: Signatures) -> Array:
        """A strong feature has more often been seen before than a weak one."""
        return np.asarray(
            BASE_ODDS * np.exp(RANK_POWER * (percentile(features.level, self.crowd.level) - 0.5))
        )

    def _strangers(self, features: Signatures) -> Array:
        """Unrelated bins for each dalton and second at a feature's place."""
        near = half_widths(self.method.ms1_tolerance, features.mz)
        beside = _count_near(features.mz, self.crowd.mz, SIDE_WINDOWS * near)
        per_da = (beside - _count_near(features.mz, self.crowd.mz, near) + 1) / (
            2 * (SIDE_WINDOWS - 1) * near
        )
        half_s = 3 * self.method.bins.rt_tolerance_s
        share_per_s = (
            (_count_near(features.rt_s, self.crowd.rt_s, half_s) + 1) / (len(self.crowd) + 10) / (2 * half_s)
        )
        return np.asarray(per_da * share_per_s)

    def _height_factor(self, level: Array, bin_level: Array) -> Array:
        known = self.crowd.level[~np.isnan(self.crowd.level)]
        if self.errors.landmarks < MIN_LANDMARKS or len(known) < MIN_LANDMARKS:
            return np.ones(len(level))
        spread = self.errors.level_spread
        any_bin = student(bin_level - np.median(known), max(float(np.std(known)), spread), LEVEL_TAIL)
        return np.asarray(np.nan_to_num(student(level - bin_level, spread, LEVEL_TAIL) / any_bin, nan=1.0))

    def _coelution_factor(self, pairs: Candidates, features: Signatures, bins: Signatures) -> Array:
        """Ions that elute together move together, so a pair that is off by as much as its neighbours gains."""
        rt_s = features.rt_s[pairs.feature]
        gap_s = rt_s - bins.rt_s[pairs.bin]
        spread_s = self.errors.retention_spread(bins.rt_s[pairs.bin])
        sure = np.flatnonzero(pairs.probabilities() > 0.5)
        crowded = np.maximum(_count_near(rt_s, rt_s[sure], COELUTION_S) / MAX_WITNESSES, 1)
        pair, witness = pairs_within(rt_s, rt_s[sure], COELUTION_S / crowded)
        witness = sure[witness]
        other = (pairs.feature[pair] != pairs.feature[witness]) & (pairs.bin[pair] != pairs.bin[witness])
        pair, witness = pair[other], witness[other]
        agreeing = student(
            gap_s[pair] - gap_s[witness], np.maximum(spread_s[pair] / 2, COELUTION_S), TIME_TAIL
        )
        overall = student(gap_s, spread_s, TIME_TAIL)
        local = COELUTION_PRIOR * overall + np.bincount(pair, agreeing, len(pairs))
        return np.asarray(local / (COELUTION_PRIOR + np.bincount(pair, minlength=len(pairs))) / overall)
