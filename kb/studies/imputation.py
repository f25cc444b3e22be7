"""Values for absent peaks. Each comes from its own feature, so a sample's noise level cannot make a difference."""

import numpy as np

from mzlore.kb.spectra.spectrum import Array

_SHARE_OF_MINIMUM = {"half-minimum": 0.5, "fifth-minimum": 0.2, "minimum": 1.0}
IMPUTATIONS = (*_SHARE_OF_MINIMUM, "zero", "mean", "median", "knn", "none")
DEFAULT_IMPUTATION = "half-minimum"
NEIGHBOURS = 5


def _donors(values: Array, real: Array) -> Array:
    """The values to impute from: those of the `real` samples, or of any where a feature is in none of those."""
    in_real = (~np.isnan(values[:, real])).any(axis=1, keepdims=True)
    return np.where(real | ~in_real, values, np.nan)


def _of_each_feature(donors: Array, method: str) -> Array:
    if method in _SHARE_OF_MINIMUM:
        return np.asarray(np.fmin.reduce(donors, axis=1, initial=np.nan) * _SHARE_OF_MINIMUM[method])
    seen = (~np.isnan(donors)).any(axis=1)
    level = np.full(len(donors), np.nan)
    level[seen] = np.nanmean(donors[seen], axis=1) if method == "mean" else np.nanmedian(donors[seen], axis=1)
    return level


def _sample_distances(values: Array) -> Array:
    """The mean squared difference of logarithms, over the features that both samples have."""
    present = (values > 0).astype(np.float64)
    logs = np.log(np.where(values > 0, values, 1), dtype=np.float64)
    squares = (logs**2).T @ present
    shared = present.T @ present
    return np.where(shared > 0, (squares + squares.T - 2 * logs.T @ logs) / np.maximum(shared, 1), np.inf)


def _of_nearest_samples(values: Array, donors: Array, absent: Array) -> Array:
    """For each absent peak, the feature's mean in the most similar samples that have it."""
    distances = _sample_distances(values)
    estimates = np.full(values.shape, np.nan)
    for sample in np.flatnonzero(absent.any(axis=0)).tolist():
        rows = np.flatnonzero(absent[:, sample])
        nearest_first = donors[np.ix_(rows, np.argsort(distances[sample], kind="stable"))]
        present = ~np.isnan(nearest_first)
        chosen = present & (present.cumsum(axis=1) <= NEIGHBOURS)
        with np.errstate(invalid="ignore"):
            estimates[rows, sample] = np.where(chosen, nearest_first, 0).sum(axis=1) / chosen.sum(axis=1)
    return estimates


def imputed(values: Array, absent: Array, real: Array, method: str) -> Array:
    """Features by samples, with the `absent` cells filled. `real` marks the samples that are no blanks.

    A feature with no value in any sample stays empty, unless the method is `zero`.
    """
    if method == "none":
        return values
    if method == "zero":
        return np.where(absent, 0, values).astype(values.dtype)
    donors = _donors(values, real)
    if method == "knn":
        return np.where(absent, _of_nearest_samples(values, donors, absent), values).astype(values.dtype)
    return np.where(absent, _of_each_feature(donors, method)[:, None], values).astype(values.dtype)
