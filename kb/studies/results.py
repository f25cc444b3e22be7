"""Stored results of studies: finding, loading and committing them."""

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Final, TypedDict

import numpy as np
import pyarrow as pa
from sqlalchemy import Connection, Row, delete, select, update

from mzlore.kb.errors import InputError, NotFoundError, log, not_found
from mzlore.kb.formats.columns import floats, polarities, with_columns
from mzlore.kb.formats.details import Detail
from mzlore.kb.methods.catalogue import save_method
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage import models
from mzlore.kb.storage.catalog import insert_row, insert_rows
from mzlore.kb.storage.models import assignments, methods, results, runs, studies, study_runs
from mzlore.kb.storage.provenance import record_event, require_name, stamp
from mzlore.kb.storage.storage import Storage
from mzlore.kb.studies.quantification import standard_levels
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.table import FEATURE_SCHEMA, StudyTable
from mzlore.kb.studies.tally import strata_of

if TYPE_CHECKING:
    from mzlore.kb.methods.method import Method

MARGIN = 0.02  # a study is taken to have looked this far beyond its outermost features


@dataclass(frozen=True, slots=True)
class Result:
    """One immutable table of a study. `row` is its catalogue entry."""

    storage: Storage
    row: Row[Any]

    @property
    def id(self) -> int:
        return int(self.row.id)

    def __str__(self) -> str:
        return f"{self.row.study}@{self.row.number}"

    @property
    def method(self) -> "Method":
        """The parameters that made it."""
        from mzlore.kb.methods.method import Method

        return Method.model_validate(self.row.detail["method"])

    def features(self, columns: list[str] | None = None) -> pa.Table:
        """Columns that did not exist when the result was stored are null."""
        table = self.storage.files.get(self.row.features_file, columns)
        for name in columns or FEATURE_SCHEMA.names:
            if name not in table.column_names:
                table = table.append_column(
                    name, pa.nulls(self.row.n_features, FEATURE_SCHEMA.field(name).type)
                )
        return table

    def sample_rows(self) -> list[Row[Any]]:
        query = select(models.samples).where(models.samples.c.result_id == self.id)
        with self.storage.read() as db:
            return list(db.execute(query.order_by(models.samples.c.position)))

    def samples(self) -> list[Sample]:
        return [Sample(*(getattr(row, name) for name in Sample.__slots__)) for row in self.sample_rows()]

    def scales(self) -> Array:
        """Each sample's factor to the method's level of internal standards; 1 without standards."""
        return np.array([row.scale or 1.0 for row in self.sample_rows()])

    def table(self) -> StudyTable:
        observations = self.storage.files.get(self.row.observations_file)
        return StudyTable.from_observations(self.samples(), self.features(), observations)

    def bins(self) -> list[int | None]:
        return self.assigned("bin_id")

    def assigned(self, column: str) -> list[Any]:
        """One column of the features' assignments to bins."""
        query = select(assignments.c[column]).where(assignments.c.result_id == self.id)
        with self.storage.read() as db:
            return list(db.execute(query.order_by(assignments.c.feature)).scalars())


def select_results() -> Any:
    joined = results.join(studies).join(methods)
    return select(
        results, studies.c.name.label("study"), studies.c.method_id, methods.c.name.label("method")
    ).select_from(joined)


def current_result(storage: Storage, study: str) -> Result | None:
    with storage.read() as db:
        row = db.execute(select_results().where(studies.c.name == study, results.c.current)).first()
    return Result(storage, row) if row else None


def resolve_result(storage: Storage, reference: str) -> Result:
    """The result that `NAME` or `NAME@2` means."""
    name, at, number = reference.partition("@")
    with storage.read() as db:
        rows = db.execute(select_results().where(studies.c.name == name)).all()
        if not rows:
            names = list(db.execute(select(studies.c.name)).scalars())
            if name in names:
                raise NotFoundError(f'study "{name}" has no result yet; `study runs {name}` shows its runs')
            raise not_found("study", name, names)
    for row in rows:
        if str(row.number) == number if at else row.current:
            return Result(storage, row)
    raise NotFoundError(f'study "{name}" has no result "{number}"; it has 1 to {len(rows)}')


def study_id_of(db: Connection, name: str) -> int:
    known = dict(db.execute(select(studies.c.name, studies.c.id)).all())
    if name not in known:
        raise not_found("study", name, known)
    return int(known[name])


def _has_data(db: Connection, study_id: int) -> bool:
    usable = (
        select(runs.c.id).join(study_runs).where(study_runs.c.study_id == study_id, runs.c.state != "failed")
    )
    return any(
        db.execute(query.limit(1)).first()
        for query in (usable, select(results.c.id).where(results.c.study_id == study_id))
    )


def open_study(storage: Storage, name: str, method: "Method") -> int:
    """A study's ID, making it if need be. Once it has data, its method never changes."""
    with storage.write() as db:
        query = (
            select(studies.c.id, methods.c.name)
            .join(methods)
            .where(studies.c.name == require_name("study", name))
        )
        existing = db.execute(query).first()
        if existing and existing.name != method.name and _has_data(db, existing.id):
            raise InputError(
                f'study "{name}" uses the method "{existing.name}"; give that method or another study name'
            )
        method_id = save_method(storage, method)
        if existing and existing.name != method.name:
            db.execute(update(studies).where(studies.c.id == existing.id).values(method_id=method_id))
        return int(existing.id) if existing else insert_row(db, studies, name=name, method_id=method_id)


class Coverage(TypedDict, total=False):
    """Where a study looked: its polarities as signs, and each range as its two ends.

    Once it has bins, `rt_s` is on the time axis of their `frames`, and `measured_rt_s` on its own.
    So it is with `ri` and `measured_ri`.
    """

    polarity: list[int]
    mz: list[float]
    rt_s: list[float]
    ri: list[float]
    measured_rt_s: list[float]
    measured_ri: list[float]
    frames: list[int]


RANGES: Final = ("mz", "rt_s", "ri")


def _coverage(features: pa.Table) -> Coverage:
    """Where a study looked, judged by its features."""
    coverage: Coverage = {"polarity": np.unique(polarities(features)).tolist()}
    for column in RANGES:
        values = floats(features, column)
        if not np.isnan(values).all():
            coverage[column] = [
                float(np.nanmin(values)) * (1 - MARGIN),
                float(np.nanmax(values)) * (1 + MARGIN),
            ]
    return coverage


def _scales(db: Connection, method: "Method", table: StudyTable) -> Array:
    """What brings each sample's internal standards to the level of the method's first study; NaN without any."""
    roles = np.array(table.features["role"].to_pylist(), object)
    rows = (roles == "fame") | (roles == "standard")
    levels = standard_levels(table.height[rows]) / rows.sum() if rows.any() else np.zeros(len(table.samples))
    if not (levels > 0).any():
        return np.full(len(levels), np.nan)
    this_method = methods.c.name == method.name
    db.execute(
        update(methods)
        .where(this_method, methods.c.standard_level.is_(None))
        .values(standard_level=float(np.median(levels[levels > 0])))
    )
    return np.asarray(
        db.execute(select(methods.c.standard_level).where(this_method)).scalar_one()
        / np.where(levels > 0, levels, np.nan)
    )


def with_standards(table: StudyTable, method: "Method") -> StudyTable:
    """Mark the strongest feature at each of the method's internal standards."""
    roles, heights = table.features["role"].to_pylist(), np.nansum(table.height, axis=1)
    for mz, rt_s in method.bins.standards:
        near = np.abs(table.column("mz") - mz) <= method.ms1_tolerance.half_width(mz)
        near &= np.abs(table.column("rt_s") - rt_s) <= method.identification.rt_tolerance_s
        if near.any():
            roles[int(np.argmax(near * heights))] = "standard"
        else:
            log.warning(f"the internal standard at m/z {mz} and {rt_s} s was not found")
    return replace(table, features=with_columns(table.features, role=roles))


def commit_result(
    storage: Storage,
    study: str,
    method: "Method",
    table: StudyTable,
    key: str,
    detail: Detail,
    coverage: Coverage | None = None,
) -> Result:
    """Make a table the study's current result. The caller gives it bins in the same transaction.

    `key` digests the inputs; a study whose current result has the same key is left as it is,
    unless `detail` tells of a correction.
    """
    files = {
        "features_file": storage.files.put(table.features),
        "observations_file": storage.files.put(table.observations()),
    }
    with storage.write() as db:
        # A correction has its study's old parameters, which must not become the method's again.
        study_id = study_id_of(db, study) if "correction" in detail else open_study(storage, study, method)
        before = current_result(storage, study)
        if before and before.row.key == key and "correction" not in detail:
            return before
        scales = _scales(db, method, table)
        db.execute(update(results).where(results.c.study_id == study_id).values(current=False))
        result_id = insert_row(
            db,
            results,
            study_id=study_id,
            number=before.row.number + 1 if before else 1,
            current=True,
            key=key,
            **stamp(),
            detail={**detail, "method": method.model_dump(mode="json")},
            n_features=len(table.features),
            n_samples=len(table.samples),
            coverage=_coverage(table.features) | (coverage or {}),
            strata=strata_of(table.samples)[0],
            **files,
        )
        rows = [
            asdict(sample)
            | {"result_id": result_id, "position": at, "scale": None if np.isnan(scales[at]) else scales[at]}
            for at, sample in enumerate(table.samples)
        ]
        insert_rows(db, models.samples, rows)
        result = resolve_result(storage, study)
        record_event(db, "study result", result, key=key)
    return result


def remove_study(storage: Storage, name: str) -> None:
    """Its runs stay, for other studies to reuse, until garbage is collected."""
    with storage.write() as db:
        study_id = study_id_of(db, name)
        its_results = select(results.c.id).where(results.c.study_id == study_id)
        for table in reversed(models.metadata.sorted_tables):
            if "result_id" in table.c:
                db.execute(delete(table).where(table.c.result_id.in_(its_results)))
            elif "study_id" in table.c:
                db.execute(delete(table).where(table.c.study_id == study_id))
        db.execute(delete(studies).where(studies.c.id == study_id))
        record_event(db, "study removed", name)
