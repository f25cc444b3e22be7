"""Learn a GC study's shift in index or time, and its scatter, from spectra that only one bin shares."""

from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.bins.calibration import Calibration
from mzlore.kb.bins.curves import Curve, weighted_median
from mzlore.kb.bins.ei_likeness import cosines, leading_ions, on_common_scan
from mzlore.kb.bins.gc_matching import needed_similarity, places
from mzlore.kb.bins.lc_matching import student
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.methods.method import Method
from mzlore.kb.spectra.pairing import MIN_LANDMARKS, pairs_within
from mzlore.kb.spectra.spectrum import Array

UNITS_PER_S = 1000
LANDMARK_COSINE = 0.9
COPY_COSINE = 0.985  # sheets of one database repeat its entries, which says nothing of scatter
COMMON_ION = 300  # an ion that leads more bins than this marks none
INDEX_SHIFT_WINDOWS = 5  # markers have corrected an index, so one that is further off is of another column
NARROWING = (8, 4, 2, 2)  # windows around the curve, from round to round
JUDGED_LANDMARKS = 20  # fewer cannot show that a study fits no bins
LEAST_FIT, LEAST_FIT_IN_PLACE = 0.3, 0.1
SHIFT_WINDOWS, SHIFT_KNOTS = (60, 24, 10, 4), 40  # landmarks behind each knot, smoothest first
CLEARLY_BETTER = 0.85
SPREAD_WINDOW, SPREAD_KNOTS, PRIOR_LANDMARKS = 60, 10, 3
SPREAD_PER_MEDIAN = 1.35  # of Student's curve with four degrees of freedom
TAILS = {1: 1 / SPREAD_PER_MEDIAN, 4: 1.0}  # degrees of freedom, and the scale of each that has that median
LOSS_PER_MEDIAN, LEAST_LOSS, LEAST_LEVEL_SPREAD = 1.3, 0.05, 0.2
USUAL_SPREAD, LEAST_SPREAD, WIDEST_SPREAD = 1 / 3, 1 / 10, 1 / 2  # as shares of `ri_window`


@dataclass(frozen=True, slots=True, eq=False)
class _Landmarks:
    """In order of `place`, which is the study's. `gap` leads from there to the bin. Both are in index units."""

    place: Array
    gap: Array
    weight: Array
    cosine: Array
    feature: Array
    bin: Array

    def take(self, rows: Array) -> "_Landmarks":
        return _Landmarks(*(getattr(self, name)[rows] for name in self.__slots__))

    def miss(self, shift: Curve) -> Array:
        return np.asarray(np.abs(self.gap - shift(self.place)))

    def near(self, shift: Curve, width: float) -> "_Landmarks":
        return self.take(self.miss(shift) <= width)

    def curve(self, window: float) -> Curve:
        return Curve.running_median(self.place, self.gap, self.weight, window, SHIFT_KNOTS).keeping_order()

    @property
    def count(self) -> float:
        return float(self.weight.sum())


def unlearned_gc(method: Method) -> Calibration:
    return Calibration(retention_spread=Curve.level(USUAL_SPREAD * method.bins.ri_window))


def look_alikes(features: Signatures, bins: Signatures, method: Method) -> tuple[Array, Array, Array]:
    """Pairs of like spectra, wherever they elute, and their cosines."""
    spectra = on_common_scan(features.spectra, bins.spectra, method)
    ours, theirs = map(leading_ions, spectra)
    left, right = pairs_within(ours, theirs, method.ms1_tolerance.half_width(300))
    telling = np.bincount(left)[left] <= COMMON_ION
    left, right = left[telling], right[telling]
    cosine = cosines(*spectra, left, right, method)
    alike = cosine >= LANDMARK_COSINE
    return left[alike], right[alike], cosine[alike]


def _landmarks(features: Signatures, bins: Signatures, method: Method, by_index: bool) -> _Landmarks:
    """A spectrum that has several look-alikes counts for less."""
    left, right, cosine = look_alikes(features, bins, method)
    ours, theirs = (side.placed("gc") & (np.isnan(side.ri) != by_index) for side in (features, bins))
    left, right, cosine = (values[ours[left] & theirs[right]] for values in (left, right, cosine))
    place, bin_place = np.abs(places(features)[left]), np.abs(places(bins)[right])
    weight = 1 / (np.bincount(left)[left] * np.bincount(right)[right])
    return _Landmarks(place, bin_place - place, weight, cosine, left, right).take(
        np.argsort(place, kind="stable")
    )


def _followed(start: Curve, marks: _Landmarks, window: float) -> Curve:
    """Draw a curve through the landmarks near the last one, in an ever narrower band."""
    shift = start
    for width in NARROWING:
        near = marks.near(shift, width * window)
        if near.count < MIN_LANDMARKS - 0.5:
            break
        shift = _smoothest(near, window)
    return shift


def _smoothest(marks: _Landmarks, window: float) -> Curve:
    """No shift, unless a curve through half of the landmarks foretells the others clearly better; and so on."""
    even = np.arange(len(marks.place)) % 2 == 0
    halves = marks.take(even), marks.take(~even)

    def error(curves: list[Curve]) -> float:
        misses = (
            np.minimum(half.miss(curve), 4 * window) for half, curve in zip(halves, curves, strict=True)
        )
        return float(sum(miss @ half.weight for miss, half in zip(misses, halves, strict=True)))

    best, least = Curve(), error([Curve(), Curve()])
    for size in SHIFT_WINDOWS:
        tried = error([half.curve(size / 2) for half in reversed(halves)])
        if tried < CLEARLY_BETTER * least:
            best, least = marks.curve(size), tried
    return best


def _shift(marks: _Landmarks, window: float) -> Curve:
    """Starts from the commonest gap, and from the running median, which also follows a steep drift."""
    if marks.count < MIN_LANDMARKS - 0.5:
        return Curve()
    one, other = pairs_within(marks.gap, marks.gap, window)
    commonest = Curve.level(float(marks.gap[np.bincount(one, marks.weight[other]).argmax()]))
    curves = [_followed(start, marks, window) for start in (commonest, marks.curve(SHIFT_WINDOWS[-2]))]
    return max(curves, key=lambda curve: marks.near(curve, window).count)


def _spread(marks: _Landmarks, shift: Curve, window: float) -> Curve:
    """Over the bins' places, and drawn towards the method's own where landmarks are few."""
    median = Curve.running_median(
        marks.place + marks.gap, marks.miss(shift), marks.weight, SPREAD_WINDOW, SPREAD_KNOTS
    )
    trust = marks.count / (marks.count + PRIOR_LANDMARKS)
    share = trust * SPREAD_PER_MEDIAN * np.array(median.values) / window + (1 - trust) * USUAL_SPREAD
    return Curve.of(np.array(median.knots), window * np.clip(share, LEAST_SPREAD, WIDEST_SPREAD))


def _scatter(marks: _Landmarks, shift: Curve, features: Signatures, method: Method) -> Calibration:
    """How far true matches differ in retention and in spectrum."""
    default, window = unlearned_gc(method), method.bins.ri_window
    copied = (marks.cosine >= COPY_COSINE) & np.isnan(features.purity[marks.feature])
    marks = marks.take(~copied).near(shift, NARROWING[-1] * window)
    if not marks.count:
        return default
    allowed = np.maximum(1 - needed_similarity(features, method.bins)[marks.feature], 0.01)
    loss = LOSS_PER_MEDIAN * weighted_median((1 - marks.cosine) / allowed, marks.weight)
    trust = marks.count / (marks.count + PRIOR_LANDMARKS)
    spread = _spread(marks, shift, window)
    misses = marks.miss(shift) / spread(marks.place + marks.gap)
    tail = max(
        TAILS, key=lambda freedom: float(marks.weight @ np.log(student(misses, TAILS[freedom], freedom)))
    )
    return replace(
        default,
        retention_spread=spread,
        index_tail=tail,
        spectrum_loss=max(trust * loss + (1 - trust) * default.spectrum_loss, LEAST_LOSS),
    )


def _with_levels(
    errors: Calibration, marks: _Landmarks, features: Signatures, bins: Signatures
) -> Calibration:
    gap = bins.level[marks.bin] - features.level[marks.feature]
    gap, weight = gap[~np.isnan(gap)], marks.weight[~np.isnan(gap)]
    if weight.sum() < MIN_LANDMARKS - 0.5:
        return errors
    shift = weighted_median(gap, weight)
    spread = SPREAD_PER_MEDIAN * weighted_median(np.abs(gap - shift), weight)
    return replace(errors, level_shift=Curve.level(shift), level_spread=max(spread, LEAST_LEVEL_SPREAD))


def calibrate_gc(features: Signatures, bins: Signatures, method: Method) -> Calibration:
    """Samples of another kind share few compounds. Those few suffice if they elute where they should."""
    by_index, window = bool((~np.isnan(features.ri)).any()), method.bins.ri_window
    marks = _landmarks(features, bins, method, by_index)
    judged = marks.count >= JUDGED_LANDMARKS
    by_time = np.inf if judged else UNITS_PER_S * method.bins.max_drift_s
    possible = marks.near(Curve(), INDEX_SHIFT_WINDOWS * window if by_index else by_time)
    shift = _shift(possible, window)
    on_curve = possible.near(shift, window).count
    if on_curve < max(MIN_LANDMARKS - 0.5, LEAST_FIT * marks.count):
        shift, on_curve = Curve(), marks.near(Curve(), window).count
    fit = on_curve / marks.count if judged else None
    if fit is not None and fit < LEAST_FIT_IN_PLACE:
        return replace(unlearned_gc(method), fit=fit, fits=False)
    learned = replace(_scatter(marks, shift, features, method), landmarks=round(on_curve), fit=fit)
    learned = _with_levels(learned, marks.near(shift, window), features, bins)
    if by_index:
        return replace(learned, index_shift=shift)
    in_seconds = Curve.of(np.array(shift.knots) / UNITS_PER_S, np.array(shift.values) / UNITS_PER_S)
    return replace(learned, time_shift_s=in_seconds)
