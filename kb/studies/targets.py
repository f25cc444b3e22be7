"""Stored results of targeted extraction, and how they compare with untargeted names."""

from collections.abc import Mapping
from typing import Any, TypedDict, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mzlore.kb.errors import NotFoundError
from mzlore.kb.formats.columns import BOOL, FLOAT, INT, TEXT, floats, table_of, with_columns
from mzlore.kb.formats.details import Detail
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.spectra.pairing import best_of_each, half_widths, pairs_within
from mzlore.kb.studies.annotation import annotation_rows, commit_annotation, last_annotation, names_of
from mzlore.kb.studies.results import Result

TARGET_SCHEMA = pa.schema(
    {
        "name": TEXT,
        "sample": TEXT,
        **dict.fromkeys(("rt_s", "ppc", "ssm", "mci"), FLOAT),
        "identified": BOOL,
        "feature": INT,
        **dict.fromkeys(("mz", "height"), FLOAT),
        "fragments": INT,
        "inchikey": TEXT,
        "record": INT,
    }
)
SAME_PEAK_S = 0.5


class TargetDetail(TypedDict):
    """What targeted results were made with. `threshold` is the MCI from which a compound is identified."""

    library: str
    threshold: float
    false_positive_rate: float | None
    parameters: Detail


def commit_targets(result: Result, by_sample: dict[str, pa.Table], detail: TargetDetail) -> None:
    """Store each sample's rows with their features. Samples done before with the same library stay."""
    table, tables = result.table(), []
    earlier = last_annotation(result.storage, result.row.study, "target")
    same = earlier and (earlier.detail["library"], earlier.detail["parameters"]) == (
        detail["library"],
        detail["parameters"],
    )
    before = result.storage.files.get(earlier.file) if earlier and same else TARGET_SCHEMA.empty_table()
    for at, sample in enumerate(table.samples):
        rows = by_sample.get(sample.name, before.filter(pc.equal(before["sample"], sample.name)))
        mz = floats(rows, "mz")
        left, right = pairs_within(mz, table.column("mz"), half_widths(result.method.ms1_tolerance, mz))
        gap_s = np.nan_to_num(np.abs(floats(rows, "rt_s")[left] - table.rt_s[right, at]), nan=np.inf)
        best, feature = best_of_each(left, -gap_s), np.full(len(rows), np.nan)
        feature[left[best]] = np.where(gap_s[best] <= SAME_PEAK_S, right[best] + 1, np.nan)
        rows = with_columns(rows, feature=feature, identified=floats(rows, "mci") >= detail["threshold"])
        tables.append(rows.take(np.argsort(-floats(rows, "mci"), kind="stable")))
    commit_annotation(result, "target", pa.concat_tables(tables), cast(Detail, detail))


def target_rows(result: Result) -> pa.Table:
    if not (rows := annotation_rows(result, "target")):
        raise NotFoundError(f"{result} has no targeted results; `mzlore target` makes them")
    return result.storage.files.get(rows[-1].file)


def agreement(result: Result) -> pa.Table:
    """A row for each feature that either approach named from fragments."""
    untargeted = {
        row["feature"]: row
        for row in names_of(result).to_pylist()
        if (row["evidence"] or "").startswith(("spectrum", "standard"))
    }
    targeted: dict[int, list[Mapping[str, Any]]] = {}
    for row in target_rows(result).sort_by([("mci", "descending")]).to_pylist():
        if row["identified"] and row["feature"]:
            targeted.setdefault(row["feature"], []).append(row)
    rows, places = [], result.features(["feature", "mz", "rt_s"]).to_pylist()
    for feature in sorted(untargeted.keys() | targeted.keys()):
        named, hits = untargeted.get(feature), targeted.get(feature, [])
        verdict, hit = "targeted only" if hits else "untargeted only", hits[0] if hits else {}
        if named and hits:
            keys = compound_keys(table_of([named, *hits], name=TEXT, inchikey=TEXT))
            verdict, hit = (
                ("agree", hits[keys[1:].tolist().index(keys[0])]) if keys[0] in keys[1:] else ("differ", hit)
            )
        names = {
            "untargeted": named and named["name"],
            "score": named and named["score"],
            "targeted": hit.get("name"),
            "mci": hit.get("mci"),
        }
        rows.append(places[feature - 1] | names | {"verdict": verdict})
    return table_of(
        rows,
        feature=INT,
        mz=FLOAT,
        rt_s=FLOAT,
        verdict=TEXT,
        untargeted=TEXT,
        score=FLOAT,
        targeted=TEXT,
        mci=FLOAT,
    )
