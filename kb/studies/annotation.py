"""Annotations: the names that given library versions give to a stored result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Row, select

from mzlore.kb.errors import NotFoundError
from mzlore.kb.formats.columns import (
    BOOL,
    FLOAT,
    INT,
    TEXT,
    columns_of,
    conform,
    integers,
    table_of,
    take,
    with_columns,
)
from mzlore.kb.formats.details import Detail
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import annotations, results, studies
from mzlore.kb.storage.provenance import digest, record_event, stamp
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.results import Result

SCORE_PARTS = (
    "spectrum_score",
    "mass_score",
    "retention_score",
    "isotope_score",
    "dot",
    "reverse_dot",
    "matched_ratio",
)
ANNOTATION_SCHEMA = pa.schema(
    {
        "feature": INT,
        **dict.fromkeys(("name", "inchikey", "formula", "smiles", "adduct", "evidence", "library"), TEXT),
        "record": INT,
        **dict.fromkeys(("score", *SCORE_PARTS), FLOAT),
        "rival": TEXT,
        "margin": FLOAT,
        "probability": FLOAT,
        "doubt": TEXT,
        "is_candidate": BOOL,
        **dict.fromkeys(("retention_error", "retention_limit"), FLOAT),
        "retention_unit": TEXT,
    }
)


def identifies(hit: Mapping[str, object]) -> bool:
    """Whether a row of `names_of` says what its feature is. Early annotations gave names by mass alone."""
    return not hit["is_candidate"] and hit["evidence"] not in (None, "mass", "isomer")


def annotation_rows(result: Result, kind: str = "library") -> list[Row[Any]]:
    query = select(annotations).where(annotations.c.result_id == result.id, annotations.c.kind == kind)
    with result.storage.read() as db:
        return list(db.execute(query.order_by(annotations.c.id)))


def last_annotation(storage: Storage, study: str, kind: str = "library") -> Row[Any] | None:
    """A study's newest annotation, of whichever result."""
    query = (
        select(annotations)
        .select_from(annotations.join(results).join(studies))
        .where(studies.c.name == study, annotations.c.kind == kind)
    )
    with storage.read() as db:
        return db.execute(query.order_by(annotations.c.id.desc()).limit(1)).first()


def names_of(result: Result, number: int | None = None) -> pa.Table:
    """A row for each feature from one annotation, by default the newest; nulls where it gave no name.

    A hit that is only a candidate has its name under `candidate`, and no structure.
    """
    rows = annotation_rows(result)
    if number is not None and not 1 <= number <= len(rows):
        raise NotFoundError(f"{result} has {len(rows)} annotations, so there is no number {number}")
    named = (
        result.storage.files.get(rows[(number or 0) - 1].file) if rows else ANNOTATION_SCHEMA.empty_table()
    )
    return shown_names(result, named)


def shown_names(result: Result, named: pa.Table) -> pa.Table:
    """As `names_of`, for an annotation that need not be stored."""
    place = np.full(result.row.n_features, -1)
    place[integers(named, "feature") - 1] = np.arange(len(named))
    hits = conform(
        columns_of(take(named, place)) | {"feature": np.arange(1, len(place) + 1)},
        ANNOTATION_SCHEMA,
        len(place),
    )
    weak = np.array([bool(flag) for flag in hits["is_candidate"].to_pylist()], bool)
    sure = take(hits, np.where(weak, -1, np.arange(len(hits))))
    shown = with_columns(
        hits, **{name: sure[name] for name in ("name", "inchikey", "formula", "smiles", "adduct")}
    )
    return shown.append_column("candidate", take(hits, np.where(weak, np.arange(len(hits)), -1))["name"])


def commit_annotation(result: Result, kind: str, table: pa.Table, detail: Detail) -> bool:
    """Add an annotation, unless the newest of its kind is the same."""
    file = result.storage.files.put(table)
    key = digest(file, detail)
    with result.storage.write() as db:
        if [row.key for row in annotation_rows(result, kind)][-1:] == [key]:
            return False
        insert_row(
            db, annotations, result_id=result.id, kind=kind, key=key, **stamp(), detail=detail, file=file
        )
        record_event(db, f"{kind} annotation", result, **detail)
    return True


def name_changes(result: Result, before: pa.Table, after: pa.Table) -> pa.Table:
    """The features that gained, lost or changed a name between two tables from `names_of`."""
    rows = [
        place
        | new
        | {
            "bin": bin_id,
            "old_name": old["name"],
            "new_name": new["name"],
            "old_score": old["score"],
            "new_score": new["score"],
        }
        | {"change": "lost" if new["name"] is None else "gained" if old["name"] is None else "changed"}
        for place, bin_id, old, new in zip(
            result.features(["mz", "rt_s"]).to_pylist(),
            result.bins(),
            before.to_pylist(),
            after.to_pylist(),
            strict=True,
        )
        if (old["name"], old["inchikey"]) != (new["name"], new["inchikey"])
    ]
    return table_of(
        rows,
        feature=INT,
        bin=INT,
        mz=FLOAT,
        rt_s=FLOAT,
        change=TEXT,
        old_name=TEXT,
        new_name=TEXT,
        old_score=FLOAT,
        new_score=FLOAT,
        evidence=TEXT,
    )
