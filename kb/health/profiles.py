"""The heights of a study's runs, made comparable."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.table import State, StudyTable

LEAST_FEATURES, MOST_FEATURES = 10, 2000
LEAST_PEERS = 3
MAD_TO_SD = 1.4826


def median_of(values: Array, axis: int) -> Array:
    """Without NaN, and NaN where there is nothing else."""
    ordered = np.moveaxis(np.sort(values, axis=axis), axis, 0)
    if not len(ordered):
        return np.full(ordered.shape[1:], np.nan)
    count = (~np.isnan(ordered)).sum(axis=0, keepdims=True)
    lower, upper = (
        np.take_along_axis(ordered, at, 0)[0] for at in (np.maximum(count - 1, 0) // 2, count // 2)
    )
    return np.asarray((lower + upper) / 2)


def spread_of(deviations: Array) -> float:
    """A standard deviation that outliers do not move. Exact zeros are the peers' own medians, and say nothing."""
    sizes = np.abs(deviations[np.isfinite(deviations) & (deviations != 0)])
    return MAD_TO_SD * float(np.median(sizes)) if len(sizes) else 0.0


def members_by(keys: Sequence[Hashable], among: Array) -> list[Array]:
    """The positions of each key, among some."""
    members: dict[Hashable, list[int]] = {}
    for at in np.flatnonzero(among).tolist():
        members.setdefault(keys[at], []).append(at)
    return [np.array(positions) for positions in members.values()]


@dataclass(frozen=True, slots=True, eq=False)
class Profiles:
    """`logs` is features by runs: natural logs of the strongest features that are no background."""

    samples: list[Sample]
    real: Array  # the samples and QCs
    classes: list[Array]  # the real runs of each species, organ, group and type that has enough of them
    logs: Array
    level: Array  # each run's median log ratio to the study
    detected: Array

    @property
    def usable(self) -> bool:
        return len(self.logs) >= LEAST_FEATURES and self.real.sum() >= LEAST_PEERS

    @property
    def order(self) -> Array:
        return np.array([sample.order for sample in self.samples], np.float64)

    def of_type(self, name: str) -> Array:
        return np.array([sample.type == name for sample in self.samples], bool)

    def against_class(self, values: Array) -> Array:
        """Each run's value less the median of its class, along the last axis. NaN for a run without a class."""
        deviations = np.full(values.shape, np.nan)
        for members in self.classes:
            deviations[..., members] = values[..., members] - median_of(values[..., members], -1)[..., None]
        return deviations


def _classes(samples: Sequence[Sample], real: Array) -> list[Array]:
    """Runs of classes too small to judge each other are put with the others of their species and organ."""
    classes = members_by([sample.class_key for sample in samples], real)
    rest = real.copy()
    for members in classes:
        rest[members] = len(members) < LEAST_PEERS
    pooled = members_by([(sample.species, sample.organ, sample.type) for sample in samples], rest)
    return [members for members in classes + pooled if len(members) >= LEAST_PEERS]


def profiles_of(table: StudyTable, background: Array) -> Profiles:
    real = table.of_type("sample", "qc")
    logs = np.log(np.where(table.height > 0, table.height, np.nan))
    typical = median_of(logs[:, real], 1)
    common = np.flatnonzero(~background & (2 * (~np.isnan(logs[:, real])).sum(axis=1) >= max(real.sum(), 1)))
    rows = common[np.argsort(-typical[common], kind="stable")[:MOST_FEATURES]]
    logs = logs[rows].astype(np.float64)
    return Profiles(
        samples=table.samples,
        real=real,
        classes=_classes(table.samples, real),
        logs=logs,
        level=median_of(logs - typical[rows, None], 0),
        detected=(table.state == State.DETECTED).sum(axis=0),
    )
