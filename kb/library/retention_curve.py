"""A rising curve from one retention scale to another, through a few points or many, of which some may be wrong."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.spectra.spectrum import Array

MOST_KNOTS = 40
FOLDS = 20
SIGMA_PER_MEDIAN = 1.4826
LIMIT_SIGMAS = 4.5
LEAST_LIMIT = 0.01  # of the points' span
MANY_POINTS = 15  # with fewer, a point that keeps the order of elution may be a bend, and is believed
LEAST_OF_FIRST = 0.25  # of the proportional value, so that nothing before the first knot falls to zero
INTERPOLATE = 0  # in place of a number of neighbours


@dataclass(frozen=True, slots=True)
class RetentionCurve:
    """Straight lines between knots, which go on with the overall slope beyond the outermost."""

    knots: Array
    values: Array

    def __call__(self, old: Array) -> Array:
        first, last = self.knots[0], self.knots[-1]
        slope = (self.values[-1] - self.values[0]) / (last - first) if last > first else 1.0
        line = np.interp(old, self.knots, self.values) + slope * (old - np.clip(old, first, last))
        floor = LEAST_OF_FIRST * self.values[0] * np.minimum(old / max(first, 1e-9), 1)
        return np.asarray(np.maximum(line, floor))


@dataclass(frozen=True, slots=True)
class Fit:
    """`used` marks the points that made the curve. Others lie over `limit` from it."""

    curve: RetentionCurve
    used: Array
    neighbours: int
    limit: float


def in_order(x: Array, y: Array) -> Array:
    """The most points that rise together, as a mask. Of equally many, those that lie straightest."""
    order = np.lexsort((y, x))
    across, up = ((values[order] - values.min()) / (np.ptp(values) or 1) for values in (x, y))
    worth = np.ones(len(x))
    before = np.full(len(x), -1)
    for at in range(1, len(x)):
        bend = np.abs(up[at] - up[:at] - (across[at] - across[:at])) / (4 * len(x))
        offers = np.where(up[:at] <= up[at], worth[:at] - bend, 0)
        if offers.max() > 0:
            before[at] = offers.argmax()
            worth[at] += offers.max()
    chain = np.zeros(len(x), bool)
    at = int(worth.argmax())
    while at >= 0:
        chain[order[at]] = True
        at = before[at]
    return chain


def _local_lines(x: Array, y: Array, knots: Array, neighbours: int) -> Array:
    """At each knot, the least-squares line through its nearest points, with Cleveland's tricube weights."""
    offset = x - knots[:, None]
    if neighbours >= len(x):
        weight = np.ones_like(offset)
    else:
        reach = np.partition(np.abs(offset), neighbours, axis=1)[:, neighbours, None] * 1.001 + 1e-9
        weight = np.maximum(1 - (np.abs(offset) / reach) ** 3, 0) ** 3
    weight = weight / weight.sum(axis=1, keepdims=True)
    centre = (weight * offset).sum(axis=1)
    spread = offset - centre[:, None]
    slope = (weight * spread * y).sum(axis=1) / np.maximum((weight * spread**2).sum(axis=1), 1e-12)
    return np.asarray(weight @ y - slope * centre)


def _curve(x: Array, y: Array, neighbours: int) -> RetentionCurve:
    knots, member = np.unique(x, return_inverse=True)
    if neighbours == INTERPOLATE:
        values = np.bincount(member, y) / np.bincount(member)
    else:
        knots = knots[np.unique(np.linspace(0, len(knots) - 1, MOST_KNOTS).round().astype(int))]
        values = _local_lines(x, y, knots, neighbours)
    rising = (np.maximum.accumulate(values) + np.minimum.accumulate(values[::-1])[::-1]) / 2
    return RetentionCurve(knots, np.maximum(rising, y.min() / 2))


def _held_out(x: Array, y: Array, neighbours: int, folds: int) -> Array:
    """Each point's value by the curve through the other folds. With as many folds as points, that is leave-one-out."""
    fold = np.argsort(np.argsort(x, kind="stable")) % folds
    predicted = np.empty(len(x))
    for out in (fold == number for number in np.unique(fold)):
        predicted[out] = _curve(x[~out], y[~out], neighbours)(x[out])
    return predicted


def _best_smoothing(x: Array, y: Array) -> int:
    """From one straight line to a line between every two points: whichever predicts left-out points best."""
    choices = [len(x), *(size for size in (256, 64, 32, 16, 8, 4) if size < len(x) - 1), INTERPOLATE]
    if len(x) < 4:
        return INTERPOLATE
    return min(choices, key=lambda size: round(float(np.abs(_held_out(x, y, size, FOLDS) - y).mean()), 9))


def predictions(x: Array, y: Array, fit: Fit, folds: int | None = None) -> Array:
    """Each point's value by a curve that did not use it; NaN for the two points of a line."""
    predicted = fit.curve(x)
    count = int(fit.used.sum())
    used = x[fit.used], y[fit.used]
    predicted[fit.used] = _held_out(*used, fit.neighbours, folds or count) if count > 2 else np.nan
    return predicted


def _through(x: Array, y: Array, used: Array, limit: float) -> Fit:
    neighbours = _best_smoothing(x[used], y[used])
    return Fit(_curve(x[used], y[used], neighbours), used, neighbours, limit)


def fit_retention(x: Array, y: Array) -> Fit:
    """Start from the points that keep their order, and then take all that lie near the curve."""
    ordered = in_order(x, y)
    fit = _through(x, y, ordered, np.inf)
    for _ in range(3 if ordered.sum() > 2 else 0):
        error = np.abs(predictions(x, y, fit, FOLDS) - y)
        scatter = SIGMA_PER_MEDIAN * np.median(error if len(x) >= MANY_POINTS else error[fit.used])
        limit = float(max(LIMIT_SIGMAS * scatter, LEAST_LIMIT * np.ptp(y[ordered])))
        fit = _through(x, y, ordered if len(x) < MANY_POINTS else error <= limit, limit)
        if len(x) < MANY_POINTS:  # a near miss of the order is scatter, and no mistake
            return _through(x, y, ordered | (error <= min(limit, 0.05 * np.ptp(y[ordered]))), limit)
    return fit
