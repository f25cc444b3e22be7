"""Heights made comparable: the blank filter, four normalisations, and imputation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.imputation import IMPUTATIONS, imputed
from mzlore.kb.studies.table import State, StudyTable

NORMALISATIONS = ("none", "standards", "fames", "known", "qc")
BLANK_FOLD = 5.0  # MS-DIAL's default
MIN_QCS = 3
QC_SPAN, LEAST_QC_NEIGHBOURS = 0.5, 5


@dataclass(frozen=True, slots=True)
class Quantification:
    """`standards` are feature numbers or names. `blank_fold` drops features not that far above the blanks.

    `impute` fills absent peaks. Without it, tables leave them empty and tests use `half-minimum`.
    """

    normalise: str = "none"
    standards: Sequence[str | int] = ()
    blank_fold: float | None = None
    impute: str | None = None

    def __post_init__(self) -> None:
        if self.normalise not in NORMALISATIONS:
            raise InputError(f'no normalisation "{self.normalise}"; choose from {", ".join(NORMALISATIONS)}')
        if self.impute not in (None, *IMPUTATIONS):
            raise InputError(f'no imputation "{self.impute}"; choose from {", ".join(IMPUTATIONS)}')
        if self.standards and self.normalise not in ("none", "standards"):
            raise InputError(f"standards cannot be combined with the normalisation {self.normalise}")


def above_blanks(table: StudyTable, fold: float) -> Array:
    """Features whose highest sample is at least `fold` times the mean of the blanks."""
    blanks, heights = table.of_type("blank"), np.nan_to_num(table.height)
    if not blanks.any():
        raise InputError("the blank filter needs samples of type blank; give them in the sample sheet")
    return np.asarray(
        heights[:, table.of_type("sample", "qc")].max(axis=1, initial=0)
        >= fold * heights[:, blanks].mean(axis=1)
    )


def standard_levels(heights: Array) -> Array:
    """Each sample's sum of standards. A missing standard counts in proportion to those that are there."""
    present = ~np.isnan(heights)
    typical = np.nansum(heights, axis=1, dtype=np.float64) / np.maximum(present.sum(axis=1), 1)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(heights, axis=0, dtype=np.float64) * typical.sum() / (typical @ present))


def _loess_weights(at: Array, known: Array) -> Array:
    """The matrix that takes values at `known` to a local linear fit at `at`, with tricube weights."""
    gap = known - np.clip(at, known.min(), known.max())[:, None]  # no extrapolation past the outer QCs
    neighbours = min(len(known), max(LEAST_QC_NEIGHBOURS, int(QC_SPAN * len(known))))
    reach = 1.2 * np.sort(np.abs(gap), axis=1)[:, [neighbours - 1]] + 1e-9
    weight = np.clip(1 - (np.abs(gap) / reach) ** 3, 0, None) ** 3
    first, second = ((weight * gap**power).sum(axis=1, keepdims=True) for power in (1, 2))
    linear = weight * (second + 1e-9 - gap * first)
    return np.asarray(linear / linear.sum(axis=1, keepdims=True))


def _qc_factors(table: StudyTable) -> Array:
    """Per feature and batch, a LOESS curve through the QCs' log heights over injection order."""
    if unordered := [sample.name for sample in table.samples if sample.order is None]:
        raise InputError(f"QC drift needs every sample's injection order, and {unordered[0]} has none")
    order, qcs = np.array([sample.order for sample in table.samples], np.float64), table.of_type("qc")
    logs, factors = np.log(table.height.astype(np.float64)), np.ones(table.height.shape)
    level = np.nansum(logs[:, qcs], axis=1) / np.maximum((~np.isnan(logs[:, qcs])).sum(axis=1), 1)
    for batch in dict.fromkeys(sample.batch for sample in table.samples):
        member = np.array([sample.batch == batch for sample in table.samples])
        if (member & qcs).sum() < MIN_QCS:
            raise InputError(
                f"QC drift needs {MIN_QCS} samples of type qc in a batch; batch {batch or 1} has {(member & qcs).sum()}"
            )
        patterns, which = np.unique(~np.isnan(logs) & member & qcs, axis=0, return_inverse=True)
        for number, seen in enumerate(patterns):
            if seen.sum() >= MIN_QCS:
                rows = np.flatnonzero(which == number)
                curve = logs[np.ix_(rows, seen)] @ _loess_weights(order[member], order[seen]).T
                factors[np.ix_(rows, member)] = np.exp(level[rows, None] - curve)
    return factors


def _standard_rows(wanted: Sequence[str | int], table: StudyTable, names: Sequence[str | None]) -> Array:
    chosen = np.array(
        [role == "standard" and not wanted for role in table.features["role"].to_pylist()], bool
    )
    for item in map(str, wanted):
        meant = np.array(
            [
                item == str(at) or item.casefold() == (name or "").casefold()
                for at, name in enumerate(names, 1)
            ],
            bool,
        )
        if not meant.any():
            raise InputError(f'the standard "{item}" is neither a feature number nor a name in this study')
        chosen |= meant
    return chosen


def factors(table: StudyTable, names: Sequence[str | None], how: Quantification) -> Array:
    """What to multiply heights by. Sums are brought to their median over samples, so the unit stays."""
    kind = "standards" if how.standards else how.normalise
    if kind == "none":
        return np.ones((1, len(table.samples)))
    if kind == "qc":
        return _qc_factors(table)
    roles = np.array(table.features["role"].to_pylist(), object)
    rows, remedy = {
        "standards": (_standard_rows(how.standards, table, names), "name them with --standard"),
        "fames": (roles == "fame", "no FAME markers were found in its runs"),
        "known": (np.array([bool(name) for name in names], bool) & ~roles.astype(bool), "annotate it first"),
    }[kind]
    if not rows.any():
        raise InputError(f"this study has nothing to normalise by {kind}: {remedy}")
    levels: Any = (
        np.nansum(table.height[rows], axis=0, dtype=np.float64)
        if kind == "known"
        else standard_levels(table.height[rows])
    )
    real = table.of_type("sample", "qc") | ~table.of_type("sample", "qc").any()
    if lacking := [
        sample.name
        for sample, level, counts in zip(table.samples, levels, real, strict=True)
        if counts and not level > 0
    ]:
        raise InputError(f"cannot normalise by {kind}: none was found in {', '.join(lacking[:5])}")
    return np.asarray(np.median(levels[real]) / np.where(levels > 0, levels, np.nan))[None, :]


def quantified(
    table: StudyTable, names: Sequence[str | None], how: Quantification | None
) -> tuple[StudyTable, Array]:
    """The table with heights and areas normalised and then imputed, and which features pass the blank filter.

    An imputed cell keeps the state absent.
    """
    how = how or Quantification()
    keep = above_blanks(table, how.blank_fold) if how.blank_fold else np.ones(len(table.features), bool)
    scale = factors(table, names, how).astype(np.float32)
    absent = table.state == State.ABSENT
    real = table.of_type("sample", "qc")

    def comparable(values: Array) -> Array:
        if how.impute is None or np.isnan(values).all():  # a table of heights has no areas to fill
            return np.asarray(values * scale)
        return imputed(values * scale, absent, real, how.impute)

    return replace(table, height=comparable(table.height), area=comparable(table.area)), keep
