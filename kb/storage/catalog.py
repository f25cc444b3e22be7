"""Connections and transactions. Readers see a snapshot; writers take turns."""

import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import Connection, Engine, Select, Table, create_engine, insert
from sqlalchemy.exc import DBAPIError, IntegrityError, ProgrammingError
from sqlalchemy.pool import QueuePool

from mzlore.kb.errors import StoreError, log

PATIENCE_S = 5  # after this long, a writer says that it is waiting
WRITER_LOCK = int.from_bytes(b"mzlore")
_SNAPSHOT = {"sqlite": "BEGIN", "postgresql": "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY"}
_NO_PRIVILEGE = "42501"
_Item = TypeVar("_Item")


def sqlite_engine(path: Path | None) -> Engine:
    """An engine on a file, or on one shared in-memory database."""

    def connect() -> sqlite3.Connection:
        db = sqlite3.connect(path or ":memory:", PATIENCE_S, isolation_level=None, check_same_thread=False)
        db.execute("PRAGMA foreign_keys = ON")
        db.execute("PRAGMA synchronous = FULL")
        return db

    return create_engine(
        "sqlite://",
        creator=connect,
        poolclass=QueuePool,
        pool_size=1 if path is None else 8,
        max_overflow=0 if path is None else -1,
    )


class Catalog:
    """Transactions nest: inside one, `read` and `write` give the connection that is already open."""

    def __init__(self, engine: Engine, label: str) -> None:
        self.engine, self.label = engine, label
        self._open = threading.local()

    @property
    def is_writing(self) -> bool:
        """Whether this thread is inside a writer's transaction."""
        outer = getattr(self._open, "transaction", None)
        return bool(outer and outer[1])

    @staticmethod
    def _try_turn(db: Connection) -> bool:
        if db.dialect.name == "postgresql":
            return bool(db.exec_driver_sql(f"SELECT pg_try_advisory_xact_lock({WRITER_LOCK})").scalar())
        try:
            if db.exec_driver_sql("PRAGMA journal_mode").scalar() == "delete":
                db.exec_driver_sql("PRAGMA journal_mode = WAL")
            db.exec_driver_sql("BEGIN IMMEDIATE")
        except DBAPIError as error:
            if getattr(error.orig, "sqlite_errorcode", 0) & 0xFF != sqlite3.SQLITE_BUSY:
                raise
            return False
        return True

    def _take_turn(self, db: Connection) -> None:
        started, told = time.monotonic(), False
        if db.dialect.name == "postgresql":  # whatever the server's default, see the last writer's work
            db.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
        while not self._try_turn(db):
            if not told and (told := time.monotonic() - started > PATIENCE_S):
                log.warning("waiting for another writer to finish")
            time.sleep(0.02)

    @contextmanager
    def transaction(self, writing: bool) -> Iterator[Connection]:
        outer = getattr(self._open, "transaction", None)
        if outer and (outer[1] or not writing):
            yield outer[0]
            return
        try:
            with self.engine.connect() as db:
                if writing:
                    self._take_turn(db)
                else:
                    db.exec_driver_sql(_SNAPSHOT[db.dialect.name])
                self._open.transaction = db, writing
                yield db
                db.commit()
        except DBAPIError as error:
            refused = getattr(error.orig, "sqlstate", None) == _NO_PRIVILEGE
            if isinstance(error, IntegrityError | ProgrammingError) and not refused:
                raise  # a fault of the program, not of the store
            cause = str(error.orig).strip().splitlines()[0]
            if cause == "disk I/O error":  # all that SQLite says when its shared-memory file has no room
                cause += " (is the disk full?)"
            raise StoreError(f"{self.label}: {cause}{'; the change was not stored' * writing}") from None
        finally:
            self._open.transaction = outer


def insert_row(db: Connection, table: Table, /, **values: Any) -> int:
    return int(db.execute(insert(table).values(**values).returning(table.c.id)).scalar_one())


def insert_rows(db: Connection, table: Table, rows: Sequence[Mapping[str, object]]) -> None:
    if rows:
        db.execute(insert(table), rows)


def in_batches(items: Sequence[_Item], size: int = 5000) -> Iterator[Sequence[_Item]]:
    """Pieces short enough for an SQL `IN` list."""
    return (items[at : at + size] for at in range(0, len(items), size))


def fetch_columns(db: Connection, query: Select[Any]) -> list[list[Any]]:
    """In pieces, because very many live rows make Python's garbage collector slow."""
    columns: list[list[Any]] = [[] for _ in query.selected_columns]
    for rows in db.execute(query).partitions(500):
        for column, values in zip(columns, zip(*rows, strict=True), strict=True):
            column += values
    return columns
