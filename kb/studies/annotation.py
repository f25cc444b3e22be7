"""Annotations: the names that given library versions give to a stored result."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from sqlalchemy import Row, select

from mzlore.kb.errors import NotFoundError
from mzlore.kb.formats.columns import (
    FLOAT,
    INT,
    TEXT,
    columns_of,
    conform,
    floats,
    integers,
    spectra_of,
    table_of,
    take,
)
from mzlore.kb.library.compounds import compound_keys
from mzlore.kb.methods.method import Method
from mzlore.kb.search.msdial_gc import identify_gc
from mzlore.kb.search.msdial_lc import identify_lc
from mzlore.kb.spectra.pairing import best_of_each
from mzlore.kb.spectra.scores import DEFINITION
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import annotations, results, studies
from mzlore.kb.storage.provenance import digest, record_event, stamp
from mzlore.kb.storage.versions import Version
from mzlore.kb.store import Store
from mzlore.kb.studies.results import Result

if TYPE_CHECKING:
    from mzlore.kb.store.thresholds import Threshold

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
    }
)
_RECORD_COLUMNS = ["name", "inchikey", "formula", "smiles", "adduct"]
_SCORED_COLUMNS = ["precursor_mz", "polarity", "rt_s", "ri", "peak_mz", "peak_intensity"]


def annotation_rows(result: Result, kind: str = "library") -> list[Row[Any]]:
    query = select(annotations).where(annotations.c.result_id == result.id, annotations.c.kind == kind)
    with result.store._read() as db:
        return list(db.execute(query.order_by(annotations.c.id)))


def last_annotation(store: Store, study: str, kind: str = "library") -> Row[Any] | None:
    """A study's newest annotation, of whichever result."""
    query = (
        select(annotations)
        .select_from(annotations.join(results).join(studies))
        .where(studies.c.name == study, annotations.c.kind == kind)
    )
    with store._read() as db:
        return db.execute(query.order_by(annotations.c.id.desc()).limit(1)).first()


def names_of(result: Result, number: int | None = None) -> pa.Table:
    """A row for each feature from one annotation, by default the newest; nulls where it gave no name."""
    rows = annotation_rows(result)
    if number is not None and not 1 <= number <= len(rows):
        raise NotFoundError(f"{result} has {len(rows)} annotations, so there is no number {number}")
    named = result.store._files.get(rows[(number or 0) - 1].file) if rows else ANNOTATION_SCHEMA.empty_table()
    place = np.full(result.row.n_features, -1)
    place[integers(named, "feature") - 1] = np.arange(len(named))
    return conform(
        columns_of(take(named, place)) | {"feature": np.arange(1, len(place) + 1)},
        ANNOTATION_SCHEMA,
        len(place),
    )


def best_names(
    result: Result, libraries: Sequence[Version], method: Method, cutoffs: Sequence["Threshold"]
) -> tuple[pa.Table, list[str]]:
    """Each feature's best candidate with its nearest rival, and the libraries whose retention was used."""
    features, tables, ranks, timed = result.features(), [], [], []
    parameters = method.identification
    if cutoffs:  # a measured threshold takes the place of the habitual ones
        parameters = parameters.model_copy(update={"min_score": 0.0, "min_spectral_score": 0.0})
    for version, cutoff in zip_longest(libraries, cutoffs):
        records = result.store.libraries._versions.records(version, _RECORD_COLUMNS + _SCORED_COLUMNS)
        found = (identify_gc if method.kind == "gc" else identify_lc)(features, records, parameters)
        if cutoff:
            precursor = floats(features, "mz") if method.kind == "lc" else np.full(len(features), np.nan)
            found = found.select(
                cutoff.passes(
                    replace(spectra_of(features), precursor_mz=precursor),
                    spectra_of(records),
                    found.feature,
                    found.record,
                )
            )
        hits = records.select(["id", *_RECORD_COLUMNS]).take(found.record)
        columns = {
            "feature": found.feature + 1,
            "evidence": found.evidence,
            "record": hits["id"],
            "library": [str(version)] * len(hits),
        }
        tables.append(conform(columns_of(hits) | found.parts | columns, ANNOTATION_SCHEMA, len(hits)))
        ranks.append(found.rank)
        timed += [str(version)] * found.retention_used
    table, rank = pa.concat_tables(tables), np.concatenate(ranks)
    feature, compound, score = integers(table, "feature"), compound_keys(table), floats(table, "score")
    best = best_of_each(feature, rank)
    others = np.flatnonzero(compound != compound[best][np.searchsorted(feature[best], feature)])
    runners_up = others[best_of_each(feature[others], rank[others])]
    rival = np.full(len(best), -1)
    rival[np.searchsorted(feature[best], feature[runners_up])] = runners_up
    rivals = {"rival": take(table, rival)["name"], "margin": score[best] - np.append(score, np.nan)[rival]}
    return conform(columns_of(table.take(best)) | rivals, ANNOTATION_SCHEMA, len(best)), timed


def commit_annotation(result: Result, kind: str, table: pa.Table, detail: dict[str, Any]) -> bool:
    """Add an annotation, unless the newest of its kind is the same."""
    file = result.store._files.put(table)
    key = digest(file, detail)
    with result.store._write() as db:
        if [row.key for row in annotation_rows(result, kind)][-1:] == [key]:
            return False
        insert_row(
            db, annotations, result_id=result.id, kind=kind, key=key, **stamp(), detail=detail, file=file
        )
        record_event(db, f"{kind} annotation", result, **detail)
    return True


def annotate(
    result: Result, libraries: Sequence[Version], method: Method, threshold: str | None = None
) -> None:
    """Name a result's features, and let well-supported names reach their bins."""
    from mzlore.kb.naming.bin_names import adopt_names

    cutoffs = [result.store.thresholds.get(threshold, str(version)) for version in libraries if threshold]
    table, timed = best_names(result, libraries, method, cutoffs)
    detail = {
        "libraries": [str(version) for version in libraries],
        "score": f"msdial-{method.kind}-total/{DEFINITION}",
        "parameters": method.identification.model_dump(mode="json"),
        "retention_used": timed,
        "threshold": threshold,
        "cutoffs": [f"{cutoff.score} >= {cutoff.value}" for cutoff in cutoffs],
    }
    with result.store._write() as db:
        if commit_annotation(result, "library", table, detail) and result.row.current:
            adopt_names(db, result, table)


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
        | {
            "change": "lost"
            if new["evidence"] is None
            else "gained"
            if old["evidence"] is None
            else "changed"
        }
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
