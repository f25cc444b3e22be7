"""Versioned collections of records: libraries, rule sets and structure sets.

A version stores only the records that it adds, changes or retires. Its content is the newest row
of each ID over the versions up to it. A second layer keeps each record as it was last imported,
so that a corrected file changes only what was corrected in it, and curation survives.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa
from sqlalchemy import Row, func, select

from mzlore.kb.errors import InputError, NotFoundError, not_found
from mzlore.kb.formats.columns import INT, TEXT, integers, table_of
from mzlore.kb.formats.comparison import differing_rows
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.storage.catalog import insert_row, insert_rows
from mzlore.kb.storage.models import collections, parts, tags, versions
from mzlore.kb.storage.provenance import digest, record_event, require_name, stamp
from mzlore.kb.storage.storage import Storage

PART_RECORDS = 10_000  # an edit reads one part, however large the collection
RECORDS, IMPORTED = "records", "imported"


@dataclass(frozen=True, slots=True)
class Version:
    """One immutable version. `str()` gives `NAME@3`."""

    name: str
    number: int
    records: int
    id: int
    collection_id: int
    last_record_id: int

    def __str__(self) -> str:
        return f"{self.name}@{self.number}"


@dataclass(frozen=True, slots=True)
class Change:
    """What a command did. With nothing added, changed or retired, `version` is the one before."""

    version: Version
    added: int = 0
    changed: int = 0
    retired: int = 0

    def __str__(self) -> str:
        counts = [f"{n:,} {what}" for what in ("added", "changed", "retired") if (n := getattr(self, what))]
        return f"{self.version}: {', '.join(counts) or 'nothing changed'}; {self.version.records:,} in all"


class _Part(TypedDict):
    first_record_id: int
    last_record_id: int
    file: str


def _flagged(table: pa.Table, retired: bool) -> pa.Table:
    return table.append_column("retired", pa.array(np.full(len(table), retired)))


class Versions:
    """All collections of one kind, whose records have one schema with a column `id`."""

    def __init__(self, storage: Storage, kind: str, schema: pa.Schema) -> None:
        self.storage, self.kind, self.schema = storage, kind, schema

    def _select(self) -> Any:
        return select(versions, collections.c.name).join(collections).where(collections.c.kind == self.kind)

    def _version(self, row: Row[Any]) -> Version:
        return Version(row.name, row.number, row.records, row.id, row.collection_id, row.last_record_id)

    def find(self, name: str) -> Version | None:
        """A collection's newest version."""
        with self.storage.read() as db:
            row = db.execute(
                self._select().where(collections.c.name == name).order_by(versions.c.number.desc()).limit(1)
            ).first()
        return self._version(row) if row else None

    def resolve(self, reference: str) -> Version:
        """The version that `NAME`, `NAME@3` or `NAME@tag` means."""
        name, at, wanted = reference.partition("@")
        with self.storage.read() as db:
            if (newest := self.find(name)) is None:
                to_add = f"To add it: mzlore library import FILE --name {name}" * (self.kind == "library")
                raise not_found(self.kind, name, self.listing()["name"].to_pylist(), to_add)
            if not at:
                return newest
            tagged = {
                row.name: row.version_id
                for row in db.execute(select(tags).where(tags.c.collection_id == newest.collection_id))
            }
            numbered = wanted.isdecimal() and len(wanted) < 10
            which = versions.c.number == int(wanted) if numbered else versions.c.id == tagged.get(wanted, 0)
            row = db.execute(self._select().where(collections.c.name == name, which)).first()
        if row is None:
            known = ", ".join([f"1 to {newest.number}", *tagged])
            raise NotFoundError(f'{self.kind} "{name}" has no version "{wanted}"; it has {known}')
        return self._version(row)

    def head(self, name: str) -> Version:
        """The newest version, which is the only one that a change can follow."""
        if "@" in name:
            raise InputError(f'"{name}" is a version, and versions never change; give the bare name')
        return self.resolve(name)

    def _parts(self, version: Version, layer: str = RECORDS, after: int = 0) -> Sequence[Row[Any]]:
        query = (
            select(parts)
            .join(versions)
            .where(
                versions.c.collection_id == version.collection_id,
                versions.c.number.between(after + 1, version.number),
                parts.c.layer == layer,
            )
        )
        with self.storage.read() as db:
            return db.execute(query.order_by(parts.c.id)).all()

    def content_key(self, version: Version) -> str:
        return digest([part.file for part in self._parts(version)])

    def records(
        self,
        version: Version,
        columns: Sequence[str] | None = None,
        ids: Array | None = None,
        layer: str = RECORDS,
    ) -> pa.Table:
        """A version's records in order of ID, which is always a column."""
        table = self._written(version, columns, ids, layer)
        newest = len(table) - 1 - np.unique(integers(table, "id")[::-1], return_index=True)[1]
        live = newest[integers(table, "retired")[newest] == 0]
        return (table if np.array_equal(live, np.arange(len(table))) else table.take(live)).drop_columns(
            "retired"
        )

    def history(self, version: Version, ids: Array) -> pa.Table:
        """Every state that these records have had up to a version, oldest first."""
        return self._written(version, None, ids, RECORDS).drop_columns("retired")

    def _written(
        self, version: Version, columns: Sequence[str] | None, ids: Array | None, layer: str
    ) -> pa.Table:
        names = list(dict.fromkeys(["id", *(columns or self.schema.names)]))
        tables = [_flagged(self.schema.empty_table().select(names), False)]
        for part in self._parts(version, layer):
            if ids is None or ((ids >= part.first_record_id) & (ids <= part.last_record_id)).any():
                table = self.storage.files.get(part.file, [*names, "retired"]).cast(tables[0].schema)
                tables.append(table if ids is None else table.filter(np.isin(integers(table, "id"), ids)))
        return pa.concat_tables(tables)

    def touched(self, one: Version, other: Version) -> Array:
        """The IDs that the versions between two of one collection wrote."""
        older, newer = sorted((one, other), key=lambda version: version.number)
        written = [part for layer in (RECORDS, IMPORTED) for part in self._parts(newer, layer, older.number)]
        ids = [
            integers(self.storage.files.get(file, ["id"]), "id") for file in {part.file for part in written}
        ]
        return np.unique(np.concatenate([np.empty(0, np.int64), *ids]))

    def commit(
        self,
        name: str,
        message: str,
        put: pa.Table | None = None,
        retire: pa.Table | None = None,
        imported: tuple[pa.Table, pa.Table | None] | None = None,
        detail: Mapping[str, Any] | None = None,
    ) -> Change:
        """Make the next version. Call it inside the transaction that read the last one.

        `put` and `retire` are whole records; `imported` is the same pair for the imported layer.
        """
        empty = self.schema.empty_table()
        put, retire = empty if put is None else put, empty if retire is None else retire
        with self.storage.write() as db:
            head = self.find(require_name(self.kind, name))
            if head and not (len(put) or len(retire) or (imported and len(imported[0]))):
                return Change(head)
            ids = integers(put, "id")
            changed = len(self.records(head, ["id"], ids)) if head else 0
            counts = {"added": len(put) - changed, "changed": changed, "retired": len(retire)}
            version_id = insert_row(
                db,
                versions,
                collection_id=head.collection_id
                if head
                else insert_row(db, collections, kind=self.kind, name=name),
                number=head.number + 1 if head else 1,
                **stamp(),
                message=message,
                records=(head.records if head else 0) + counts["added"] - counts["retired"],
                last_record_id=int(ids.max(initial=head.last_record_id if head else 0)),
                detail={**(detail or {}), **counts},
            )
            layers = {RECORDS: self._write_parts(put, retire)}
            if imported:
                same = imported[0] is put and imported[1] is None and not len(retire)
                layers[IMPORTED] = layers[RECORDS] if same else self._write_parts(*imported)
            rows = [
                {"version_id": version_id, "layer": k, **part}
                for k, written in layers.items()
                for part in written
            ]
            insert_rows(db, parts, rows)
            version = self.resolve(name)
            record_event(db, f"{self.kind} version", version, message=message, **counts)
        return Change(version, **counts)

    def upsert(
        self, name: str, rows: Sequence[Mapping[str, Any]], key: Sequence[str], message: str
    ) -> Change:
        """Add rows, each replacing the record that has the same values in the `key` columns."""
        with self.storage.write():
            head = self.find(name)
            known = self.records(head).to_pylist() if head else []
            stored, last = (
                {tuple(row[c] for c in key): row for row in known},
                head.last_record_id if head else 0,
            )
            put: dict[tuple[object, ...], dict[str, object]] = {}
            for row in rows:
                identity = tuple(row[c] for c in key)
                before = put.get(identity) or stored.get(identity)
                put[identity] = {c: row.get(c) for c in self.schema.names} | {
                    "id": before["id"] if before else (last := last + 1)
                }
            changed = [row for identity, row in put.items() if row != stored.get(identity)]
            return self.commit(name, message, pa.Table.from_pylist(changed, self.schema))

    def _write_parts(self, put: pa.Table, retire: pa.Table | None) -> list[_Part]:
        written: list[_Part] = []
        for table, retired in ((put, False), (retire, True)):
            for at in range(0, 0 if table is None else len(table), PART_RECORDS):
                part = table[at : at + PART_RECORDS]  # type: ignore[index]
                ids, file = integers(part, "id"), self.storage.files.put(_flagged(part, retired))
                written.append(
                    {"first_record_id": int(ids.min()), "last_record_id": int(ids.max()), "file": file}
                )
        return written

    def _steps(self, start: Version, end: Version, ids: Array, layer: str) -> tuple[pa.Table, pa.Table]:
        """What to put and what to retire, to get from one version to another."""
        now, wanted = (self.records(version, ids=ids, layer=layer) for version in (start, end))
        kept, known = (
            np.isin(integers(now, "id"), integers(wanted, "id")),
            np.isin(integers(wanted, "id"), integers(now, "id")),
        )
        needed = ~known
        needed[known] = differing_rows(now.filter(kept), wanted.filter(known))
        return wanted.filter(needed), now.filter(~kept)

    def revert(self, reference: str, message: str | None = None) -> Change:
        with self.storage.write():
            target = self.resolve(reference)
            head = self.head(target.name)
            ids = self.touched(target, head)
            put, retire = self._steps(head, target, ids, RECORDS)
            imported = self._steps(head, target, ids, IMPORTED)
            return self.commit(
                target.name, message or f"Revert to version {target.number}", put, retire, imported
            )

    def commit_as_one(self, name: str, message: str, steps: Callable[[], None]) -> Change:
        """Make one version of what some steps would each commit. Whatever else they write is dropped."""
        with self.storage.write() as db:
            start, trial = self.head(name), db.begin_nested()
            steps()
            end = self.head(name)
            ids = self.touched(start, end)
            (put, retire), imported = (self._steps(start, end, ids, layer) for layer in (RECORDS, IMPORTED))
            trial.rollback()
            return self.commit(name, message, put, retire, imported)

    def tag(self, reference: str, tag: str) -> Version:
        if require_name("tag", tag).isdecimal():
            raise InputError(f'the tag "{tag}" would read as a version number; add a letter')
        with self.storage.write() as db:
            version = self.resolve(reference)
            where = tags.c.collection_id == version.collection_id, tags.c.name == tag
            stored = db.execute(select(tags.c.version_id).where(*where)).scalar()
            if stored is None:
                insert_row(db, tags, collection_id=version.collection_id, name=tag, version_id=version.id)
                record_event(db, "tag", version, tag=tag)
            elif stored != version.id:
                raise InputError(
                    f'"{tag}" already marks {self.resolve(f"{version.name}@{tag}")}, and tags never move'
                )
        return version

    def log(self, reference: str) -> pa.Table:
        with self.storage.read() as db:
            version = self.resolve(reference)
            marks = db.execute(select(tags).where(tags.c.collection_id == version.collection_id)).all()
            where = collections.c.id == version.collection_id, versions.c.number <= version.number
            rows = db.execute(self._select().where(*where).order_by(versions.c.number.desc())).all()
        return table_of(
            [
                {**row._asdict(), **row.detail, "version": row.number, "time": row.created}
                | {"tags": ", ".join(mark.name for mark in marks if mark.version_id == row.id) or None}
                for row in rows
            ],
            version=INT,
            time=TEXT,
            author=TEXT,
            message=TEXT,
            records=INT,
            added=INT,
            changed=INT,
            retired=INT,
            tags=TEXT,
            rt_unit=TEXT,
        )

    def listing(self) -> pa.Table:
        newest = select(func.max(versions.c.id)).group_by(versions.c.collection_id)
        with self.storage.read() as db:
            rows = db.execute(self._select().where(versions.c.id.in_(newest))).all()
        return table_of(
            [
                {**row._asdict(), "version": row.number, "time": row.created}
                for row in sorted(rows, key=lambda r: r.name)
            ],
            name=TEXT,
            version=INT,
            records=INT,
            time=TEXT,
            author=TEXT,
            message=TEXT,
        )
