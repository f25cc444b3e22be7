"""Pair items of two lists: by nearness, then one to one, then along a drifting time axis."""

from dataclasses import dataclass, field

import numpy as np

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array, expand_ranges, offsets_of
from mzlore.kb.spectra.tolerance import Tolerance

MIN_LANDMARKS = 5
LANDMARKS_PER_KNOT = 10
MAX_KNOTS = 30


def half_widths(tolerance: Tolerance, mz: Array) -> Array:
    return np.asarray(np.maximum(tolerance.da, mz * tolerance.ppm * 1e-6))


def gaussian(difference: Array, sigma: Array | float) -> Array:
    """MS-DIAL's similarity of two masses or times: exp(-0.5 (difference / sigma)^2)."""
    return np.asarray(np.exp(-0.5 * (difference / sigma) ** 2))


def pairs_within(left: Array, right: Array, half_width: Array | float) -> tuple[Array, Array]:
    """All index pairs whose values differ by at most `half_width`. NaN pairs with nothing."""
    order = np.argsort(right, kind="stable")[: np.count_nonzero(~np.isnan(right))]
    ordered = right[order]
    owner, position = expand_ranges(
        np.searchsorted(ordered, left - half_width, "left"),
        np.searchsorted(ordered, left + half_width, "right"),
    )
    return owner, order[position]


@kernel
def _first_come(
    left: Array, right: Array, order: Array, left_used: Array, right_used: Array, chosen: Array
) -> Array:
    for pair in order:
        if not (left_used[left[pair]] or right_used[right[pair]]):
            left_used[left[pair]] = right_used[right[pair]] = chosen[pair] = True
    return chosen


def one_to_one(left: Array, right: Array, score: Array) -> Array:
    """Positions of the pairs that remain when the best go first and nothing is used twice."""
    if not len(left):
        return np.empty(0, np.int64)
    order = np.argsort(-score, kind="stable")
    marks = (np.zeros(size, bool) for size in (left.max() + 1, right.max() + 1, len(left)))
    return np.flatnonzero(_first_come(left.astype(np.int64), right.astype(np.int64), order, *marks))


def best_of_each(owner: Array, score: Array) -> Array:
    """The position of each owner's highest score, in order of owner; the first wins a tie."""
    order = np.lexsort((-score, owner))
    return order[np.unique(owner[order], return_index=True)[1]]


def _medians(values: Array, starts: Array, stops: Array) -> Array:
    """The median of each `values[start:stop]`."""
    span, at = expand_ranges(starts, stops)
    members = values[at]
    offsets = offsets_of(stops - starts)
    ordered = members[np.lexsort((members, span))]
    twice_middle = offsets[:-1] + offsets[1:]
    return np.asarray((ordered[(twice_middle - 1) // 2] + ordered[twice_middle // 2]) / 2)


@dataclass(frozen=True, slots=True, eq=False)
class Drift:
    """A monotone, piecewise linear shift from one time axis to another. The default is none."""

    knots_s: Array = field(default_factory=lambda: np.zeros(1))
    shifts_s: Array = field(default_factory=lambda: np.zeros(1))

    def __call__(self, rt_s: Array) -> Array:
        return np.asarray(rt_s + np.interp(rt_s, self.knots_s, self.shifts_s))

    @classmethod
    def through(cls, rt_s: Array, target_s: Array) -> "Drift":
        """Fit landmarks by the medians of overlapping groups, so that wrong pairs do not pull."""
        if len(rt_s) < MIN_LANDMARKS:
            return cls()
        order = np.argsort(rt_s, kind="stable")
        pieces = np.array_split(order, min(len(order) // (LANDMARKS_PER_KNOT // 2), MAX_KNOTS + 1))
        edges = offsets_of([len(piece) for piece in pieces])
        spans = (edges[:-2], edges[2:]) if len(pieces) > 1 else (edges[:1], edges[1:])
        knots, shifts = (_medians(values[order], *spans) for values in (rt_s, target_s - rt_s))
        return cls(knots, np.maximum.accumulate(knots + shifts) - knots)


def fit_drift(
    mz: Array, rt_s: Array, target_mz: Array, target_rt_s: Array, tolerance: Tolerance, max_drift_s: float
) -> Drift:
    """The drift onto a target, from ions that have one possible partner on both sides.

    The window narrows over three rounds, which frees more landmarks each time. Where the landmarks
    do not agree with their own curve, the two lists share no chromatography and nothing is shifted.
    """
    left, right = pairs_within(mz, target_mz, half_widths(tolerance, mz))
    drift = Drift()
    for window_s in (max_drift_s, max_drift_s / 2, max_drift_s / 4):
        near = np.abs(drift(rt_s)[left] - target_rt_s[right]) <= window_s
        ours = left[near]
        theirs = right[near]
        alone = (np.bincount(ours)[ours] == 1) & (np.bincount(theirs)[theirs] == 1)
        times = rt_s[ours[alone]]
        targets = target_rt_s[theirs[alone]]
        if len(times) < MIN_LANDMARKS:
            break
        fitted = Drift.through(times, targets)
        if np.median(np.abs(fitted(times) - targets)) > window_s / 4:
            break
        drift = fitted
    return drift
