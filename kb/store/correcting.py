"""A study's next result from its current one, with other samples and the same features and names."""

from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np
import pyarrow as pa
from sqlalchemy import select, update

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import INT, TEXT, with_columns
from mzlore.kb.naming.study_claims import claim_annotation
from mzlore.kb.storage.models import analyses, annotations, studies
from mzlore.kb.storage.provenance import digest, record_event, require_name
from mzlore.kb.storage.storage import Storage
from mzlore.kb.store.adding import add_result
from mzlore.kb.studies.annotation import commit_annotation
from mzlore.kb.studies.results import Coverage, Result, study_id_of
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.table import MEASURES, StudyTable

Successors = Mapping[
    str, Sample
]  # what each sample becomes, by its name so far; one that is absent is dropped


def _with_samples(table: StudyTable, successors: Successors) -> StudyTable:
    kept = [at for at, sample in enumerate(table.samples) if sample.name in successors]
    position = {old: new for new, old in enumerate(kept)}
    origins = [position.get(at) for at in table.features["sample"].to_pylist()]
    return replace(
        table,
        samples=[successors[table.samples[at].name] for at in kept],
        features=with_columns(table.features, sample=pa.array(origins, INT)),
        **{name: getattr(table, name)[:, kept] for name in ("state", *MEASURES)},
    )


def rows_of_successors(rows: pa.Table, successors: Successors) -> pa.Table:
    """A table with a row for each sample, such as targeted results, under the samples' new names."""
    names = rows["sample"].to_pylist()
    staying = rows.filter(np.array([name in successors for name in names], bool))
    return with_columns(
        staying, sample=pa.array([successors[name].name for name in names if name in successors], TEXT)
    )


def _copy_annotations(before: Result, after: Result, successors: Successors) -> None:
    files = before.storage.files
    with before.storage.write() as db:
        query = select(annotations).where(annotations.c.result_id == before.id).order_by(annotations.c.id)
        for row in db.execute(query).all():
            table = files.get(row.file)
            if row.kind == "target":
                table = rows_of_successors(table, successors)
            commit_annotation(after, row.kind, table, row.detail)
            if row.kind == "library":
                claim_annotation(db, after, table, row.detail.get("libraries", ()))


def carry_over(
    before: Result, successors: Successors, correction: str, key: str | None, coverage: Coverage | None
) -> Result:
    """Add the result. `key` is given where it stands for inputs that may come again, as a study's runs do."""
    table = _with_samples(before.table(), successors)
    detail = before.row.detail | {"correction": correction}
    if "markers" in detail:
        detail["markers"] = {
            successors[name].name: ladder for name, ladder in detail["markers"].items() if name in successors
        }
    key = key or digest(before.row.key, correction, [asdict(sample) for sample in table.samples])
    with before.storage.write():
        after = add_result(before.storage, before.row.study, before.method, table, key, detail, coverage)
        _copy_annotations(before, after, successors)
    return after


def change_study_name(storage: Storage, name: str, new_name: str) -> None:
    """Also where elucidations refer to the study by its name."""
    with storage.write() as db:
        study_id = study_id_of(db, name)
        if db.execute(select(studies.c.id).where(studies.c.name == require_name("study", new_name))).first():
            raise InputError(f'there is a study "{new_name}" already; choose another name')
        db.execute(update(studies).where(studies.c.id == study_id).values(name=new_name))
        old, new = f"study {name}", f"study {new_name}"
        elucidations = select(analyses.c.id, analyses.c.name).where(analyses.c.kind == "elucidation")
        for row in db.execute(elucidations).all():
            if row.name.startswith(f"{old}@"):
                db.execute(
                    update(analyses).where(analyses.c.id == row.id).values(name=new + row.name[len(old) :])
                )
        record_event(db, "study renamed", new_name, was=name)
