"""Retention times and indices that are out of line with the rest of their library."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mzlore.kb.chem.formula import Formula, formula_or_none
from mzlore.kb.formats.columns import floats
from mzlore.kb.formats.record import CHROMATOGRAPHY, field_texts
from mzlore.kb.library.problems import Finding
from mzlore.kb.library.retention_curve import MANY_POINTS, fit_retention, in_order
from mzlore.kb.spectra.spectrum import Array

APART = 0.05  # of the run, for two values to disagree
LEAST_APART = {"rt_s": 20.0, "ri": 30.0}
AGREEING_SHARE = 0.75  # below it, the records are not from one chromatography, and nothing is out of line
LEAST_FOR_A_RANGE = 10
LATE_FACTOR = 4
EARLY_FACTOR = 15
LEAST_HOMOLOGUES = 5
MOST_FITTED = 1500
_CHAIN_LENGTH = re.compile(r"\d{1,3}(?=:\d)")
_METHOD_FIELDS = (CHROMATOGRAPHY, "column", "COLUMN_NAME", "FLOW_GRADIENT", "method", "standard method")
Outlier = tuple[int, str]  # a row, and why


@dataclass(frozen=True, slots=True)
class _Scale:
    """The times or the indices of one chromatography. Values over `apart` from each other disagree."""

    column: str
    rows: Array
    values: Array
    apart: float

    def text(self, value: float) -> str:
        return f"{value:.1f} s" if self.column == "rt_s" else f"index {value:.0f}"


def _groups(keys: Sequence[Hashable], rows: Array) -> list[Array]:
    members = defaultdict(list)
    for row in rows.tolist():
        if keys[row] is not None:
            members[keys[row]].append(row)
    return [np.array(group) for group in members.values()]


def _outside_the_run(scale: _Scale) -> Iterator[Outlier]:
    """As when seconds are typed among minutes."""
    distinct = np.unique(scale.values[scale.rows])
    if len(distinct) >= LEAST_FOR_A_RANGE:
        early, late = np.quantile(distinct, [0.15, 0.85], method="nearest")
        values = scale.values[scale.rows]
        for row in scale.rows[
            (values > LATE_FACTOR * late + 10 * scale.apart) | (values < early / EARLY_FACTOR)
        ]:
            yield row, f"most records lie between {scale.text(early)} and {scale.text(late)}"


def _against_own_records(scale: _Scale, compounds: Sequence[Hashable]) -> Iterator[Outlier]:
    """The fewer of a compound's records, or all of them where no value has most."""
    repeated = [rows for rows in _groups(compounds, scale.rows) if len(rows) > 1]
    split = [rows for rows in repeated if np.ptp(scale.values[rows]) > scale.apart]
    if len(split) > max((1 - AGREEING_SHARE) * len(repeated), 1):
        return
    for rows in split:
        values = scale.values[rows]
        middle = np.sort(values)[len(values) // 2]
        far = np.abs(values - middle) > scale.apart
        for row in rows[far] if 2 * far.sum() < len(rows) else rows:
            other = (
                middle if 2 * far.sum() < len(rows) else values[np.abs(values - scale.values[row]).argmax()]
            )
            yield row, f"other records of the compound have {scale.text(other)}"


def _series(name: str | None, formula_text: str | None, smiles: str | None) -> tuple[Hashable, int]:
    """What homologues share, and the number of carbons that tells them apart."""
    if name and (lengths := _CHAIN_LENGTH.findall(name)):
        return _CHAIN_LENGTH.sub("n", name), sum(map(int, lengths))
    if smiles and "CCCC" in smiles and (formula := formula_or_none(formula_text)):
        return (re.sub("C{3,}", "~", smiles), formula - Formula.parse("CH2") * formula["C"]), formula["C"]
    return None, 0


def _against_homologues(scale: _Scale, series: Sequence[Hashable], carbons: Array) -> Iterator[Outlier]:
    """In a series that elutes in order of chain length, a member far outside the place between its neighbours."""
    for rows in _groups(series, scale.rows):
        points = np.unique(np.column_stack([carbons[rows], scale.values[rows]]), axis=0)
        if len(np.unique(points[:, 0])) < LEAST_HOMOLOGUES or len(points) > MOST_FITTED:
            continue
        chain = points[in_order(points[:, 0], points[:, 1])]
        for row in rows if len(chain) >= AGREEING_SHARE * len(points) else ():
            shorter = chain[chain[:, 0] < carbons[row], 1].max(initial=-np.inf)
            longer = chain[chain[:, 0] > carbons[row], 1].min(initial=np.inf)
            if scale.values[row] < shorter - scale.apart:
                yield row, f"a homologue with a shorter chain has {scale.text(shorter)}"
            elif scale.values[row] > longer + scale.apart:
                yield row, f"a homologue with a longer chain has {scale.text(longer)}"


def _against_index(scale: _Scale, ri: Array) -> Iterator[Outlier]:
    """On one column, time rises with index."""
    rows = scale.rows[~np.isnan(ri[scale.rows])]
    points = np.unique(np.column_stack([ri[rows], scale.values[rows]]), axis=0)
    if len(points) < MANY_POINTS:
        return
    fit = fit_retention(*points[:: len(points) // MOST_FITTED + 1].T)
    expected = fit.curve(ri[rows])
    far = np.abs(scale.values[rows] - expected) > max(fit.limit, scale.apart)
    if fit.limit <= 2 * scale.apart and far.mean() <= 1 - AGREEING_SHARE:
        for row, time in zip(rows[far], expected[far], strict=True):
            yield row, f"its index of {ri[row]:.0f} belongs at {scale.text(time)}"


def _scales(records: pa.Table) -> Iterator[_Scale]:
    columns = [records[column].to_pylist() for column in ("instrument", "instrument_type", "authors")]
    methods = list(zip(*columns, *(field_texts(records, key) for key in _METHOD_FIELDS), strict=True))
    for column, least in LEAST_APART.items():
        values = floats(records, column)
        for rows in _groups(methods, np.flatnonzero(~np.isnan(values))):
            early, late = np.quantile(np.unique(values[rows]), [0.1, 0.9], method="nearest")
            yield _Scale(column, rows, values, max(APART * float(late - early), least))


def check_retention(records: pa.Table) -> list[Finding]:
    """Records are compared within one instrument, author and stated column."""
    facts = records.select(["id", "name", "formula", "smiles", "inchikey"]).to_pylist()
    compounds = [row["name"] and (row["name"].casefold(), row["inchikey"]) for row in facts]
    homologues = [_series(row["name"], row["formula"], row["smiles"]) for row in facts]
    series = [key for key, _ in homologues]
    carbons = np.array([count for _, count in homologues])
    found: dict[int, Finding] = {}
    for scale in _scales(records):
        outliers = [
            *_outside_the_run(scale),
            *(_against_index(scale, floats(records, "ri")) if scale.column == "rt_s" else ()),
            *_against_homologues(scale, series, carbons),
            *_against_own_records(scale, compounds),
        ]
        for row, why in outliers:
            detail = f"{scale.text(scale.values[row])}, but {why}"
            found.setdefault(row, Finding(facts[row]["id"], "retention-outlier", detail))
    return list(found.values())
