"""BinVestigate's question: where, how often and how strongly has a bin been seen?"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, select

from mzlore.kb.bins.rollup import BIOLOGICAL, Positions, Strata
from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import TEXT, nullable
from mzlore.kb.formats.text import plain_key
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.models import assignments, results
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import Result, select_results
from mzlore.kb.studies.table import State
from mzlore.kb.studies.tally import DETECTED, LOOKED_FOR, RAW_SUM, SUM, TALLY_WIDTH, totals
from mzlore.kb.studies.vocabulary import KINDS

CAUTION = (
    "Intensities are means over studies of different design: a twofold difference is noise; look for tenfold."
)
_RESULT_COLUMNS = ("samples", "detected", "frequency", "mean_intensity", "raw_intensity", "studies")


def _summary(
    by: Sequence[str], labels: list[list[Any]], codes: list[Array], study: Array, values: Array
) -> pa.Table:
    kept = values[:, LOOKED_FOR] > 0
    codes, study, values, member = (
        [own[kept] for own in codes],
        study[kept],
        values[kept],
        np.zeros(kept.sum(), np.int64),
    )
    for own, names in zip(codes, labels, strict=True):
        member = np.unique(member * len(names) + own, return_inverse=True)[1]
    first = np.unique(member, return_index=True)[1]
    sums = np.stack([np.bincount(member, column, len(first)) for column in values.T], 1)
    width = study.max(initial=0) + 1
    seen_in = np.bincount(
        np.unique((member * width + study)[values[:, DETECTED] > 0]) // width, minlength=len(first)
    )
    with np.errstate(invalid="ignore"):
        means = sums[:, [SUM, RAW_SUM]] / sums[:, [DETECTED]]
    order = np.argsort(-np.nan_to_num(means[:, 0]), kind="stable")
    first, sums, means, seen_in = first[order], sums[order], means[order], seen_in[order]
    facts = {
        name: pa.array([names[code] for code in own[first].tolist()], TEXT)
        for name, names, own in zip(by, labels, codes, strict=True)
    }
    counts = sums[:, [LOOKED_FOR, DETECTED]].astype(np.int64).T
    measures = *counts, counts[1] / counts[0], nullable(means[:, 0]), nullable(means[:, 1]), seen_in
    return pa.table(facts | dict(zip(_RESULT_COLUMNS, measures, strict=True)))


def _by_sample(
    storage: Storage, db: Connection, strata: Strata, held: Sequence[Any], looked: Array, by: Sequence[str]
) -> pa.Table:
    """For columns that the roll-ups do not keep apart, each study's observations are read."""
    wanted = set(strata.result_id[looked].tolist()) | {row.result_id for row in held}
    facts: list[tuple[Any, ...]] = []
    values, study, known = [np.empty((0, TALLY_WIDTH))], list[int](), set[str]()
    for result in (
        Result(storage, row)
        for row in db.execute(select_results().where(results.c.current)).all()
        if row.id in wanted
    ):
        samples, rows = result.samples(), [row.feature - 1 for row in held if row.result_id == result.id]
        state, height = np.full((1, len(samples)), State.ABSENT), np.zeros((1, len(samples)))
        if rows:
            table = result.table()
            state, height = table.state[rows].max(axis=0)[None], np.nansum(table.height[rows], axis=0)[None]
        own = totals(state, height, result.scales(), np.arange(len(samples)))[0]
        values.append(own * np.array([s.type in BIOLOGICAL or "type" in by for s in samples])[:, None])
        study += [result.id] * len(samples)
        facts += [
            tuple(
                result.row.study
                if name == "study"
                else strata.terms.term(name, s.fact(name))
                if name in KINDS
                else s.fact(name)
                for name in by
            )
            for s in samples
        ]
        known |= {key for sample in samples for key in sample.facts}
    columns = list(zip(*facts, strict=True)) or [() for _ in by]
    labels = [list(dict.fromkeys(column)) for column in columns]
    if unknown := [
        name
        for name, own in zip(by, labels, strict=True)
        if own == [None] and name not in (*strata.codes, "batch", "order")
    ]:
        offered = ", ".join([*strata.codes, "sample", "batch", "order", *sorted(known)])
        raise InputError(f'no sample has a column "{unknown[0]}"; there is {offered}')
    numbers = [{label: code for code, label in enumerate(own)} for own in labels]
    codes = [
        np.array([number[label] for label in column], np.int64)
        for number, column in zip(numbers, columns, strict=True)
    ]
    return _summary(by, labels, codes, np.array(study, np.int64), np.concatenate(values))


def occurrence(storage: Storage, db: Connection, strata: Strata, own: Any, by: Sequence[str]) -> pa.Table:
    by = list(
        dict.fromkeys(plain_key(name) if plain_key(name) in strata.codes else name.strip() for name in by)
    )
    if not by or set(by) & set(_RESULT_COLUMNS):
        raise InputError("name the sample columns to group by, such as species, organ or study")
    query = select(assignments.c.result_id, assignments.c.feature, assignments.c.tally).select_from(
        assignments.join(results)
    )
    held = db.execute(query.where(assignments.c.bin_id == own.id, results.c.current)).all()
    looked = strata.looked(Positions.of({name: [value] for name, value in own._asdict().items()}))[0]
    if not set(by) <= set(strata.codes):
        return _by_sample(storage, db, strata, held, looked, by)
    values = strata.totals(looked, np.array([row[0] for row in held], np.int64), [row[2] for row in held])
    values *= (strata.of_type(*BIOLOGICAL) | ("type" in by))[:, None]
    return _summary(
        by,
        [strata.labels[name] for name in by],
        [strata.codes[name] for name in by],
        strata.result_of,
        values,
    )
