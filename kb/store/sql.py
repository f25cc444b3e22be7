"""Read-only SQL over the whole store. docs/sql.md lists the views."""

import json
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import duckdb
import pyarrow as pa
from sqlalchemy import Connection, Select, func, select

from mzlore.kb.errors import InputError
from mzlore.kb.formats.record import RECORD_SCHEMA
from mzlore.kb.storage import models
from mzlore.kb.storage.models import (
    annotations,
    assignments,
    collections,
    methods,
    results,
    runs,
    samples,
    studies,
    study_runs,
    versions,
)
from mzlore.kb.storage.storage import Storage
from mzlore.kb.store.bins import Bins
from mzlore.kb.store.libraries import Libraries
from mzlore.kb.studies.vocabulary import store_terms

_TYPES = {int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
_JOINED_OFTEN = ("samples", "bins", "studies")
_CURRENT = results.join(studies)
_STUDY = studies.c.name.label("study")


def _arrow(db: Connection, query: Select[Any]) -> pa.Table:
    rows, columns = db.execute(query).all(), {}
    for at, (name, column) in enumerate(query.selected_columns.items()):
        values = [json.dumps(row[at]) if isinstance(row[at], dict | list) else row[at] for row in rows]
        columns[name] = pa.array(values, _TYPES.get(column.type.python_type, pa.string()))
    return pa.table(columns)


def _columns(table: Any, *names: str) -> list[Any]:
    return [table.c[name] for name in names]


class Views:
    """Makes only the views that a query names, since some mean reading every data file."""

    def __init__(self, storage: Storage, db: Connection, duck: duckdb.DuckDBPyConnection) -> None:
        self.storage, self.db, self.duck, self.paths = storage, db, duck, list[str]()
        stamps = "created", "author", "program_version"
        plain = {
            "studies": select(
                _STUDY,
                methods.c.name.label("method"),
                results.c.number.label("result"),
                *_columns(results, "n_samples", "n_features", *stamps),
            )
            .select_from(_CURRENT.join(methods))
            .where(results.c.current),
            "runs": select(
                _STUDY,
                study_runs.c.name.label("sample"),
                *_columns(runs, "state", "file_name", "file_hash", "detail", "parameters", *stamps),
            ).select_from(study_runs.join(runs).join(studies)),
            "versions": select(
                *_columns(collections, "kind", "name"),
                versions.c.number.label("version"),
                *_columns(versions, "message", "records", *stamps),
            ).select_from(versions.join(collections)),
            "methods": select(*_columns(methods, "name", "parameters")),
            "events": select(models.events),
        }
        self.makers: dict[str, Callable[[], pa.Table | str]] = {
            name: partial(_arrow, db, query) for name, query in plain.items()
        }
        self.makers |= {"bins": Bins(storage).list, "samples": self.samples, "records": self.records}
        self.makers |= {"features": self.features, "observations": self.observations}

    def samples(self) -> pa.Table:
        facts = _columns(
            samples, "position", "species", "organ", "group", "type", "order", "batch", "scale", "facts"
        )
        table = _arrow(
            self.db,
            select(_STUDY, samples.c.name.label("sample"), *facts)
            .select_from(samples.join(_CURRENT))
            .where(results.c.current),
        )
        terms = store_terms(self.storage)
        for kind in ("species", "organ"):
            texts = table[kind].to_pylist()
            named = {text: terms.term(kind, text) for text in set(texts)}
            table = table.set_column(
                table.column_names.index(kind), kind, pa.array(map(named.get, texts), pa.string())
            ).append_column(f"{kind}_text", table[kind])
        return table

    def records(self) -> pa.Table:
        libraries = Libraries(self.storage)
        parts = [(name, libraries.records(name)) for name in libraries.list()["name"].to_pylist()] or [
            ("", RECORD_SCHEMA.empty_table())
        ]
        return pa.concat_tables(
            [
                table.add_column(0, "library", pa.array([name] * len(table), pa.string()))
                for name, table in parts
            ]
        )

    def _files(self, alias: str, query: Select[Any, Any], empty: pa.Table) -> str:
        """SQL for the rows of each result's data file, with `result_id`. Every file's hash is checked first."""
        rows = self.db.execute(query).all()
        if not rows:
            self.duck.register(alias, empty.append_column("result_id", pa.array([], pa.int64())))
            return alias
        place = {file: at for at, file in enumerate(dict.fromkeys(file for _, file in rows))}
        paths = [str(self.storage.files.checked_path(file)) for file in place]
        self.paths += paths
        self._load(
            alias, pa.table({"result_id": [row[0] for row in rows], "file": [place[row[1]] for row in rows]})
        )
        stored = self.duck.read_parquet(paths, union_by_name=True)
        types = self.duck.from_arrow(empty).types
        added_since = [
            f'NULL::{kind} AS "{name}", '
            for name, kind in zip(empty.column_names, types, strict=True)
            if name not in stored.columns
        ]
        stored.select(f"*, {''.join(added_since)}file_index::BIGINT AS file").create_view(f"{alias}_rows")
        return f"(SELECT * EXCLUDE (file) FROM {alias}_rows JOIN {alias} USING (file))"

    def _load(self, name: str, table: pa.Table) -> None:
        """DuckDB cannot see an Arrow table's size, and would hash the large side of a join with it."""
        self.duck.execute(f"DROP TABLE IF EXISTS {name}")
        self.duck.from_arrow(table).create(name)

    def _links(self) -> None:
        self._load(
            "_results",
            _arrow(
                self.db,
                select(results.c.id.label("result_id"), _STUDY)
                .select_from(_CURRENT)
                .where(results.c.current),
            ),
        )
        binned = select(
            *_columns(assignments, "result_id", "feature"), assignments.c.bin_id.label("bin")
        ).select_from(assignments.join(results))
        self._load("_bins", _arrow(self.db, binned.where(results.c.current)))

    def features(self) -> str:
        from mzlore.kb.studies.annotation import ANNOTATION_SCHEMA
        from mzlore.kb.studies.table import FEATURE_SCHEMA

        self._links()
        newest = (
            select(func.max(annotations.c.id))
            .where(annotations.c.kind == "library")
            .group_by(annotations.c.result_id)
        )
        named = (
            select(*_columns(annotations, "result_id", "file"))
            .join(results)
            .where(results.c.current, annotations.c.id.in_(newest))
        )
        rows = self._files(
            "_features",
            select(*_columns(results, "id", "features_file")).where(results.c.current),
            FEATURE_SCHEMA.empty_table(),
        )
        return f"""SELECT study, feature, bin, if(n.is_candidate, NULL, n.name) AS name,
            if(n.is_candidate, NULL, n.inchikey) AS inchikey, n.score, n.evidence, n.library,
            f.* EXCLUDE (result_id, feature, sample), n.probability, if(n.is_candidate, n.name, NULL) AS candidate, n.doubt
            FROM {rows} f JOIN _results USING (result_id) JOIN _bins USING (result_id, feature)
            LEFT JOIN {self._files("_names", named, ANNOTATION_SCHEMA.empty_table())} n USING (result_id, feature)"""

    def observations(self) -> str:
        from mzlore.kb.studies.table import FEATURE_SCHEMA, StudyTable

        self._links()
        named = select(
            samples.c.result_id, samples.c.position.label("sample"), *_columns(samples, "name", "scale")
        ).join(results)
        self._load("_samples", _arrow(self.db, named.where(results.c.current)))
        empty = StudyTable.blank([], FEATURE_SCHEMA.empty_table()).observations()
        rows = self._files(
            "_observations",
            select(*_columns(results, "id", "observations_file")).where(results.c.current),
            empty,
        )
        return f"""SELECT study, s.name AS sample, feature, bin,
            ['not looked for', 'absent', 'gap filled', 'detected'][state + 1] AS state,
            height, height * coalesce(scale, 1) AS intensity, area, rt_s, snr
            FROM {rows} JOIN _results USING (result_id) JOIN _bins USING (result_id, feature)
            JOIN _samples s USING (result_id, sample)"""

    def make(self, query: str) -> None:
        words = set(re.findall(r"\w+", query.lower()))
        for name, make in self.makers.items():
            if name in words or words & {"tables", "information_schema"}:
                made = make()
                if isinstance(made, str):
                    self.duck.execute(f"CREATE VIEW {name} AS {made}")
                elif name in _JOINED_OFTEN:
                    self._load(name, made)
                else:
                    self.duck.register(name, made)


def run_query(storage: Storage, query: str) -> pa.Table:
    """One SELECT. It can read the views, and no other file; it can write nothing."""
    settings = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
    }
    with storage.read() as db, duckdb.connect(config=dict(settings)) as duck:
        views = Views(storage, db, duck)
        try:
            statements = duck.extract_statements(query)
            if len(statements) != 1 or statements[0].type != duckdb.StatementType.SELECT:
                raise InputError("sql takes one SELECT statement; the store is changed only through commands")
            views.make(query)
            duck.execute("SET allowed_paths = ?", [views.paths])
            duck.execute("SET enable_external_access = false; SET lock_configuration = true")
            return pa.table(duck.sql(query))
        except duckdb.Error as error:
            listed = f" The views are {', '.join(sorted(views.makers))}." * isinstance(
                error, duckdb.CatalogException
            )
            raise InputError(f"{str(error).split('LINE ')[0].strip()}{listed}") from None
