"""Copy a catalogue row for row, from either engine to either."""

from pathlib import Path

from sqlalchemy import Connection, MetaData, insert, select, text, update

from mzlore.kb.formats.atomic import replacing
from mzlore.kb.storage import schema
from mzlore.kb.storage.catalog import Catalog, sqlite_engine

ROWS_AT_ONCE = 5000


def _counters(db: Connection) -> dict[str, int]:
    """The highest ID that each table ever gave out."""
    if db.dialect.name == "sqlite":
        return dict(db.execute(text("SELECT name, seq FROM sqlite_sequence")).all())
    query = "SELECT sequencename, last_value FROM pg_sequences WHERE schemaname = current_schema()"
    return {name.removesuffix("_id_seq"): last for name, last in db.execute(text(query)) if last}


def _set_counter(db: Connection, table: str, last: int) -> None:
    statements = (
        [
            "DELETE FROM sqlite_sequence WHERE name = :table",
            "INSERT INTO sqlite_sequence VALUES (:table, :last)",
        ]
        if db.dialect.name == "sqlite"
        else ["SELECT setval(pg_get_serial_sequence(:table, 'id'), :last)"]
    )
    for statement in statements:
        db.execute(text(statement), {"table": table, "last": last})


def copy_catalog(source: Connection, target: Connection) -> None:
    """Fill an empty database, in the source's format, within both callers' transactions."""
    schema.migrate(target, schema.stored_format(source, "the catalogue") or "head")
    theirs, ours, counters = MetaData(), MetaData(), _counters(source)
    theirs.reflect(source)
    ours.reflect(target)
    for table in ours.sorted_tables:
        if table.name == "alembic_version" or table.name not in theirs.tables:
            continue
        original = theirs.tables[table.name]
        inward = [key.parent.name for key in table.foreign_keys if key.column.table is table]
        query = select(original).order_by(*original.primary_key).execution_options(yield_per=ROWS_AT_ONCE)
        for rows in source.execute(query).mappings().partitions():
            target.execute(insert(table), [dict(row) | dict.fromkeys(inward) for row in rows])
        for name in inward:  # a row may point to a later one
            linked = select(original.c.id, original.c[name]).where(original.c[name].is_not(None))
            for row_id, other in source.execute(linked).all():
                target.execute(update(table).where(table.c.id == row_id).values({name: other}))
        if counters.get(table.name):
            _set_counter(target, table.name, counters[table.name])


def save_catalog(source: Connection, path: Path) -> None:
    """Write one whole SQLite file, or none."""
    with replacing(path) as scratch:
        copy = Catalog(sqlite_engine(scratch), str(path))
        try:
            with copy.transaction(writing=True) as target:
                copy_catalog(source, target)
        finally:
            copy.engine.dispose()
