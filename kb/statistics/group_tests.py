"""Group differences: fold change, Welch's test, one-way ANOVA and adjusted p-values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mzlore.kb.errors import InputError, log
from mzlore.kb.formats.columns import INT, TEXT, nullable
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.annotation import names_of
from mzlore.kb.studies.imputation import DEFAULT_IMPUTATION
from mzlore.kb.studies.quantification import Quantification, quantified
from mzlore.kb.studies.results import Result
from mzlore.kb.studies.samples import Sample, is_blank_cell, some_of, spelling_key, usual_spellings
from mzlore.kb.studies.table import State, StudyTable

_CONTROL_WORDS = ("control", "ctrl", "wt", "wildtype", "wild type", "vehicle", "untreated", "healthy")


def _labels(samples: Sequence[Sample], by: str) -> Array:
    written = [sample.fact(by) or "" for sample in samples]
    usual = usual_spellings(by, written)
    return np.array([usual[label] for label in written])


def _chosen_groups(labels: Array, biological: Array, by: str, wanted: Sequence[str]) -> dict[str, Array]:
    """Blanks and QCs count only in a group that holds nothing else, such as one called QC."""
    known = sorted(set(labels.tolist()) - {""})
    groups = {}
    for asked in wanted:
        alike = [label for label in known if spelling_key(label) == spelling_key(asked)]
        if asked not in known and len(alike) != 1:
            raise InputError(f'no sample has {by} "{asked}"; there is {", ".join(known) or "none"}')
        label = asked if asked in known else alike[0]
        member = labels == label
        groups[label] = member & biological if (member & biological).any() else member
    return groups


def groups_of(samples: Sequence[Sample], by: str, wanted: Sequence[str] = ()) -> dict[str, Array]:
    """The biological samples of each group. The first is the reference: as given, or a control, or by name."""
    labels = _labels(samples, by)
    biological = np.array([sample.type == "sample" for sample in samples], bool)
    every = sorted(
        set(labels[biological].tolist()) - {""},
        key=lambda label: (label.casefold() not in _CONTROL_WORDS, label),
    )
    groups = _chosen_groups(labels, biological, by, wanted or every)
    if len(groups) < 2:
        raise InputError(
            f'comparing needs two groups, and "{by}" gives {len(groups)}; use a sample sheet, subfolders or --by'
        )
    if not wanted and (left_out := np.flatnonzero(biological & (labels == ""))).size:
        log.warning(f"left out for having no {by}: {some_of(samples[at].name for at in left_out.tolist())}")
    if not wanted and len(groups) > 2 and (doubtful := [label for label in groups if is_blank_cell(label)]):
        log.warning(f'"{doubtful[0]}" counts as a {by}; if it means unknown, choose the others with --group')
    if all(member.sum() < 2 for member in groups.values()) or (
        len(groups) == 2 and min(map(sum, groups.values())) < 2
    ):
        log.warning("a group has only one sample, so there are fold changes but no p-values")
    return groups


def benjamini_hochberg(p: Array) -> Array:
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.minimum.accumulate((p[order] * len(order) / np.arange(1, len(order) + 1))[::-1])[
        ::-1
    ]
    return adjusted


def _moments(values: Array) -> tuple[Array, Array, Array]:
    count = (~np.isnan(values)).sum(axis=1)
    mean = np.nansum(values, axis=1) / count
    return count, mean, np.nansum((values - mean[:, None]) ** 2, axis=1)


def compare_groups(heights: Array, groups: dict[str, Array], log: bool) -> dict[str, Array]:
    """Columns for each feature. With two groups the fold change is second over first; with more, highest over lowest."""
    from scipy.special import fdtrc, stdtr

    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.array([_moments(heights[:, member])[1] for member in groups.values()])
        count, mean, squares = np.array(
            [_moments(np.log(heights[:, m]) if log else heights[:, m]) for m in groups.values()]
        ).transpose(1, 0, 2)
        if len(groups) == 2:
            errors = squares / (count - 1) / count
            freedom = errors.sum(axis=0) ** 2 / (errors**2 / (count - 1)).sum(axis=0)
            p, fold = (
                2 * stdtr(freedom, -np.abs(mean[1] - mean[0]) / np.sqrt(errors.sum(axis=0))),
                means[1] / means[0],
            )
        else:
            total, kinds = count.sum(axis=0), (count > 0).sum(axis=0)
            between = np.nansum(count * (mean - np.nansum(count * mean, axis=0) / total) ** 2, axis=0)
            p = fdtrc(
                kinds - 1, total - kinds, between / (kinds - 1) / (squares.sum(axis=0) / (total - kinds))
            )
            fold = np.fmax.reduce(means) / np.fmin.reduce(means)
        return {"fold_change": fold, "log2_fold_change": np.log2(fold), "p_value": p} | {
            f"mean_{label}": row for label, row in zip(groups, means, strict=True)
        }


def _tested_values(table: StudyTable, value: str) -> Array:
    if value not in ("height", "area"):
        raise InputError(f'no value "{value}" to compare; choose from height, area')
    if value == "area" and np.isnan(table.area).all():
        raise InputError("this study has no areas; compare its heights")
    return np.asarray(getattr(table, value), np.float64)


def _testable(values: Array, state: Array) -> Array:
    """Features with a measured value, and not all alike: between equal values, only rounding would be tested."""
    varies = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    return np.asarray(varies & (state >= State.GAP_FILLED).any(axis=1))


def _counts(values: Array, state: Array, groups: dict[str, Array]) -> dict[str, Array]:
    """How many of each group's values were measured, and how many imputed."""
    kinds = {"measured": state >= State.GAP_FILLED, "imputed": state == State.ABSENT}
    return {
        f"{kind}_{label}": (cells & ~np.isnan(values))[:, member].sum(axis=1)
        for kind, cells in kinds.items()
        for label, member in groups.items()
    }


def group_differences(
    result: Result, by: str, groups: Sequence[str], log: bool, quantify: Quantification | None, value: str
) -> pa.Table:
    how = quantify or Quantification()
    how = replace(how, impute=how.impute or DEFAULT_IMPUTATION)
    if log and how.impute == "zero":
        raise InputError("zero has no logarithm; leave out --log, or choose another imputation")
    names = names_of(result)["name"]
    table, keep = quantified(result.table(), names.to_pylist(), how)
    values = _tested_values(table, value)
    members = groups_of(table.samples, by, groups)
    measures = compare_groups(values, members, log)
    compared = np.any(list(members.values()), axis=0)
    testable = keep & _testable(values[:, compared], table.state[:, compared])
    p = np.where(testable, measures.pop("p_value"), np.nan)
    front = {"feature": table.features["feature"], "bin": pa.array(result.bins(), INT)}
    front |= {name: table.features[name] for name in ("mz", "rt_s", "ri")} | {"name": names}
    front |= {"test": pa.array(["welch" if len(members) == 2 else "anova"] * len(p), TEXT)}
    tested = {"p_value": p, "p_adjusted": benjamini_hochberg(p)} | measures
    # With zeros imputed, a fold change may have no finite value.
    front |= {name: nullable(np.where(np.isinf(column), np.nan, column)) for name, column in tested.items()}
    return pa.table(front | _counts(values, table.state, members)).filter(keep)
