"""Robust curves through weighted points, and the monotone ridge that two chromatograms share."""

from dataclasses import dataclass

import numpy as np

from mzlore.kb.spectra.spectrum import Array

MAX_CELLS = 100
POINTS_PER_CELL = 4
STEP_COST = 0.15  # a ridge goes on only through cells that hold more than chance gives
RIDGE_REACH = 1  # cells on either side of the ridge that count as on it


def weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values, kind="stable")
    below = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, below, values[order]))


@dataclass(frozen=True, slots=True)
class Curve:
    """Straight lines between knots, and level beyond the outermost."""

    knots: tuple[float, ...] = (0.0,)
    values: tuple[float, ...] = (0.0,)

    def __call__(self, x: Array) -> Array:
        return np.asarray(np.interp(x, self.knots, self.values))

    @classmethod
    def of(cls, knots: Array, values: Array) -> "Curve":
        return cls(tuple(knots.tolist()), tuple(values.tolist()))

    @classmethod
    def level(cls, value: float) -> "Curve":
        return cls(values=(value,))

    @classmethod
    def running_median(cls, x: Array, y: Array, weights: Array, window: float, max_knots: int) -> "Curve":
        """Medians of half-overlapping groups that each weigh `window` or more, so wrong points do not pull."""
        order = np.argsort(x, kind="stable")
        x, y, weights = x[order], y[order], weights[order]
        count = int(np.clip(2 * weights.sum() / window - 1, 1, max_knots))
        edges = np.searchsorted(np.cumsum(weights), np.linspace(0, weights.sum(), count + 2))
        groups = [slice(start, stop + 1) for start, stop in zip(edges[:-2], edges[2:], strict=True)]
        knots = np.array([weighted_median(x[group], weights[group]) for group in groups])
        values = np.array([weighted_median(y[group], weights[group]) for group in groups])
        return cls.of(np.maximum.accumulate(knots), values)

    def keeping_order(self) -> "Curve":
        """As a shift, the nearest curve under which nothing overtakes what eluted before it."""
        knots = np.array(self.knots)
        shifted = knots + self.values
        rising = np.maximum.accumulate(shifted) + np.minimum.accumulate(shifted[::-1])[::-1]
        return Curve.of(knots, rising / 2 - knots)

    @property
    def typical(self) -> float:
        return float(np.median(self.values))


def _cells(times: Array, weights: Array, count: int) -> Array:
    """Cells that are half even in time and half even in points, so crowded stretches get more of them."""
    distinct, member = np.unique(times, return_inverse=True)
    by_rank = np.cumsum(np.bincount(member, weights)) / weights.sum()
    by_time = (distinct - distinct[0]) / max(np.ptp(distinct), 1e-9)
    return np.asarray(np.minimum((by_rank + by_time) / 2 * count, count - 1), np.int64)[member]


def _best_path(gain: Array) -> Array:
    """Local alignment: the cells of the rising path with the highest sum, as a mask."""
    total = np.pad(gain, ((1, 0), (1, 0))).tolist()
    for row in range(1, len(total)):
        above, here = total[row - 1], total[row]
        for column in range(1, len(here)):
            here[column] += max(0.0, above[column - 1], above[column], here[column - 1])
    path = np.zeros(gain.shape, bool)
    row, column = divmod(int(np.argmax(total)), len(total))
    while total[row][column] > 0:
        path[row - 1, column - 1] = True
        steps = (row - 1, column - 1), (row - 1, column), (row, column - 1)
        row, column = max(steps, key=lambda step: total[step[0]][step[1]])
    return path


def on_ridge(x: Array, y: Array, weights: Array) -> Array:
    """Which points lie along the rising curve where far more gather than chance would put there."""
    weights = weights * weights.sum() / (weights**2).sum()  # as counts of equally good points
    count = int(np.clip(weights.sum() / POINTS_PER_CELL, 4, MAX_CELLS))
    row, column = _cells(x, weights, count), _cells(y, weights, count)
    seen = np.bincount(row * count + column, weights, count * count).reshape(count, count)
    by_chance = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / seen.sum()
    path = np.pad(
        _best_path(np.sqrt(seen) - np.sqrt(by_chance) - STEP_COST * np.sqrt(seen.sum()) / count * 4),
        RIDGE_REACH,
    )
    reach = range(2 * RIDGE_REACH + 1)
    return np.asarray(np.any([path[row + RIDGE_REACH, column + step] for step in reach], axis=0))
