"""Learn an LC study's retention map, mass offset and their spreads from the bins themselves."""

from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.bins.calibration import Calibration
from mzlore.kb.bins.curves import Curve, on_ridge, weighted_median
from mzlore.kb.bins.lc_matching import LcMatcher, percentile, same_mass
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import MIN_LANDMARKS, fit_drift, half_widths
from mzlore.kb.spectra.spectrum import Array

ROUNDS = 4
RIDGE_LANDMARKS = 40  # fewer cannot show a curve of any shape, or that there is none
LEAST_FIT, LEAST_FIT_IN_PLACE = 0.25, 0.08
STANDARD_ERRORS = 3
HALVING_DA = 7  # stripes of m/z; an ion and its isotopes mostly fall in one
SHIFT_WINDOW, SPREAD_WINDOW, MASS_WINDOW = 12, 60, 100  # matches behind each knot
SHIFT_KNOTS, SPREAD_KNOTS, MASS_KNOTS = 150, 30, 10
PRIOR_MATCHES = 3  # the method's tolerances count as this many matches
LEAST_SPREAD_S, LEAST_SPREAD_SHARE, LEAST_LEVEL_SPREAD = 0.4, 0.01, 0.15
WIDEST_SPREAD_SHARE = 0.004  # of the whole run; a wider spread would take any two isomers for one
SPREADS_IN_TOLERANCE = 4
LEVEL_SPREAD_PER_MEDIAN = 1.35


@dataclass(frozen=True, slots=True, eq=False)
class _Pairs:
    """Features as measured, each beside a bin, and how much each pair is believed."""

    feature: Array
    bin: Array
    weight: Array

    def take(self, rows: Array) -> "_Pairs":
        return _Pairs(self.feature[rows], self.bin[rows], self.weight[rows])


def unlearned(method: Method) -> Calibration:
    """No shifts, and the spreads that the method's tolerances imply."""
    mz = np.array([50.0, 300.0, 2000.0])
    return Calibration(
        retention_spread=Curve.level(method.bins.rt_tolerance_s / SPREADS_IN_TOLERANCE),
        mass_spread_da=Curve.of(mz, half_widths(method.ms1_tolerance, mz) / SPREADS_IN_TOLERANCE),
    )


def _landmarks(features: Signatures, bins: Signatures, method: Method) -> _Pairs:
    """Pairs of one mass. Those count most that are strong, and the only ones of their mass on both sides."""
    left, right = same_mass(features, bins, method)
    strength = percentile(features.level, features.level)[left] * percentile(bins.level, bins.level)[right]
    return _Pairs(left, right, 4 * strength / (np.bincount(left)[left] * np.bincount(right)[right]))


def _time_shift(rt_s: Array, target_s: Array, weight: Array) -> Curve:
    return Curve.running_median(rt_s, target_s - rt_s, weight, SHIFT_WINDOW, SHIFT_KNOTS).keeping_order()


def _spread(x: Array, residual: Array, weight: Array, default: Curve, limits: tuple[float, float]) -> Curve:
    """The running median of the residuals' size, drawn towards the default where matches are few."""
    measured = Curve.running_median(x, np.abs(residual), weight, SPREAD_WINDOW, SPREAD_KNOTS)
    knots, trust = np.array(measured.knots), weight.sum() / (weight.sum() + PRIOR_MATCHES)
    return Curve.of(knots, np.clip(trust * np.array(measured.values) + (1 - trust) * default(knots), *limits))


def _fitted(features: Signatures, bins: Signatures, pairs: _Pairs, method: Method) -> Calibration:
    default, weight = unlearned(method), pairs.weight
    rt_s, bin_rt_s = features.rt_s[pairs.feature], bins.rt_s[pairs.bin]
    mz, bin_mz = features.mz[pairs.feature], bins.mz[pairs.bin]
    time = _time_shift(rt_s, bin_rt_s, weight)
    mass = Curve.running_median(mz, bin_mz - mz, weight, MASS_WINDOW, MASS_KNOTS)
    least_da = LEAST_SPREAD_SHARE * method.ms1_tolerance.half_width(300)
    widest_s = max(default.retention_spread.typical, WIDEST_SPREAD_SHARE * float(np.ptp(bins.rt_s)))
    level_shift, level_spread = _levels(rt_s, bins.level[pairs.bin] - features.level[pairs.feature], weight)
    return Calibration(
        time_shift_s=time,
        mass_shift_da=mass,
        level_shift=level_shift,
        retention_spread=_spread(
            bin_rt_s,
            rt_s + time(rt_s) - bin_rt_s,
            weight,
            default.retention_spread,
            (LEAST_SPREAD_S, widest_s),
        ),
        mass_spread_da=_spread(
            bin_mz, mz + mass(mz) - bin_mz, weight, default.mass_spread_da, (least_da, np.inf)
        ),
        level_spread=level_spread,
        landmarks=round(weight.sum()),
    )


def _levels(rt_s: Array, gap: Array, weight: Array) -> tuple[Curve, float]:
    known = ~np.isnan(gap)
    if not known.any():
        return Curve(), 1.0
    rt_s, gap, weight = rt_s[known], gap[known], weight[known]
    shift = Curve.running_median(rt_s, gap, weight, MASS_WINDOW, MASS_KNOTS)
    spread = LEVEL_SPREAD_PER_MEDIAN * weighted_median(np.abs(gap - shift(rt_s)), weight)
    return shift, max(spread, LEAST_LEVEL_SPREAD)


def _refined(first: Calibration, features: Signatures, bins: Signatures, method: Method) -> Calibration:
    """Match with what is known of the errors, learn them from the matches, and do so again."""
    errors = first
    for _ in range(ROUNDS):
        candidates = LcMatcher(method, errors, bins).without_spectra(errors.apply(features), bins)
        pairs = _Pairs(candidates.feature, candidates.bin, candidates.probabilities())
        if pairs.weight.sum() < MIN_LANDMARKS - 0.5:
            break
        errors = _fitted(features, bins, pairs.take(pairs.weight > 0.05), method)
    return errors


def _along_ridge(features: Signatures, bins: Signatures, method: Method, max_drift_s: float) -> Calibration:
    pairs = _landmarks(features, bins, method)
    pairs = pairs.take(np.abs(features.rt_s[pairs.feature] - bins.rt_s[pairs.bin]) <= max_drift_s)
    if len(pairs.weight):
        pairs = pairs.take(on_ridge(features.rt_s[pairs.feature], bins.rt_s[pairs.bin], pairs.weight))
    first = _fitted(features, bins, pairs, method) if len(pairs.weight) else unlearned(method)
    return _refined(first, features, bins, method)


def _share_on_curve(
    rt_s: Array, bin_rt_s: Array, weight: Array, least_window_s: float
) -> tuple[float, float]:
    """The share of landmarks whose times agree, beyond what shuffled times give, and its standard error."""
    low, high = max(rt_s.min(), bin_rt_s.min()), min(rt_s.max(), bin_rt_s.max())
    window_s = max(least_window_s, (high - low) / 100)
    shared = (np.minimum(rt_s, bin_rt_s) >= low - window_s) & (np.maximum(rt_s, bin_rt_s) <= high + window_s)
    if not shared.any():
        return 0.0, 0.0
    rt_s, bin_rt_s, weight = rt_s[shared], bin_rt_s[shared], weight[shared]
    on_curve, by_chance = (
        float(np.average(np.abs(rt_s - times) <= window_s, weights=weight))
        for times in (bin_rt_s, np.random.default_rng(0).permutation(bin_rt_s))
    )
    error = np.sqrt(on_curve * (1 - on_curve) * (weight**2).sum()) / weight.sum()
    room = max(1 - by_chance, 1e-9)
    return max(on_curve - by_chance, 0) / room, float(error) / room


def _fit(features: Signatures, bins: Signatures, method: Method, max_drift_s: float) -> tuple[float, float]:
    """How well the study fits the bins. A free curve passes through much that is chance, so it is learned
    from half of the masses and judged on the other half."""
    first_half = np.nan_to_num(features.mz) // HALVING_DA % 2 == 0
    learning, judging = (features.take(np.flatnonzero(half)) for half in (first_half, ~first_half))
    errors, pairs = _along_ridge(learning, bins, method, max_drift_s), _landmarks(judging, bins, method)
    if not len(pairs.weight):
        return 0.0, 0.0
    rt_s = errors.time(judging.rt_s[pairs.feature])
    return _share_on_curve(rt_s, bins.rt_s[pairs.bin], pairs.weight, method.bins.rt_tolerance_s)


def calibrate_lc(features: Signatures, bins: Signatures, method: Method) -> Calibration:
    """Samples of another kind share few compounds. Those few suffice if they elute about where they should."""
    if _landmarks(features, bins, method).weight.sum() < RIDGE_LANDMARKS:
        drift = fit_drift(
            features.mz, features.rt_s, bins.mz, bins.rt_s, method.ms1_tolerance, method.bins.max_drift_s
        )
        first = replace(unlearned(method), time_shift_s=Curve.of(drift.knots_s, drift.shifts_s))
        return _refined(first, features, bins, method)
    for max_drift_s, least_fit in ((np.inf, LEAST_FIT), (method.bins.max_drift_s, LEAST_FIT_IN_PLACE)):
        fit, error = _fit(features, bins, method, max_drift_s)
        if fit >= max(least_fit, STANDARD_ERRORS * error):
            return replace(_along_ridge(features, bins, method, max_drift_s), fit=fit)
    return replace(unlearned(method), fit=fit, fits=False)
