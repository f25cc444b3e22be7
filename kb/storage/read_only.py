"""Reading a SQLite catalogue where nothing may be written, not even SQLite's own side files."""

import os
import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

from sqlalchemy import Connection, create_engine
from sqlalchemy.pool import NullPool

from mzlore.kb.errors import StoreError
from mzlore.kb.formats import paths
from mzlore.kb.storage import schema
from mzlore.kb.storage.catalog import PATIENCE_S, Catalog, sqlite_engine


def _is_refused(file: Path) -> bool:
    """Only for Windows: elsewhere, closing a file drops the locks that SQLite holds on it in this process."""
    try:
        file.open("r+b").close()
    except PermissionError:
        return True
    return False


def is_read_only(file: Path) -> bool:
    if paths.ON_WINDOWS:  # where `os.access` knows nothing of a share's or a folder's permissions
        return file.exists() and _is_refused(file)
    return file.exists() and not (os.access(file, os.W_OK) and os.access(file.parent, os.W_OK))


def _has_side_file(file: Path, suffix: str) -> bool:
    return file.with_name(file.name + suffix).exists()


class _Unlocked(sqlite3.Connection):
    """A connection that its file's writers cannot see, and so do not wait for."""


def _connect(file: Path) -> sqlite3.Connection:
    """See "Read-Only Databases" in SQLite's page on write-ahead logging."""
    address = f"{paths.sqlite_uri(file)}?mode=ro"
    connect = partial(
        sqlite3.connect, timeout=PATIENCE_S, uri=True, isolation_level=None, check_same_thread=False
    )
    if not _has_side_file(file, "-wal"):  # nobody has it open, and all is in the one file
        return connect(f"{address}&immutable=1", factory=_Unlocked)
    if _has_side_file(file, "-shm"):
        return connect(address)
    # A copy that was made with its log: index the log in memory, which needs a lock that does nothing.
    unlocked = "win32-none" if os.name == "nt" else "unix-none"
    db = connect(f"{address}&vfs={unlocked}", factory=_Unlocked)
    db.execute("PRAGMA locking_mode = EXCLUSIVE")
    return db


class ReadOnlyCatalog(Catalog):
    """Each transaction connects anew, so that it sees what the store's owner has written since."""

    def __init__(self, file: Path) -> None:
        super().__init__(
            create_engine("sqlite://", creator=lambda: _connect(file), poolclass=NullPool), str(file)
        )
        self._file = file

    def _state(self) -> tuple[int, int]:
        facts = self._file.stat()
        return facts.st_mtime_ns, facts.st_size

    @contextmanager
    def transaction(self, writing: bool) -> Iterator[Connection]:
        if writing:
            raise StoreError(
                f"the store at {self._file.parent} is read-only for you; the change was not stored. "
                "`store backup FOLDER` makes a copy that you can change"
            )
        before = self._state()
        with super().transaction(writing=False) as db:
            yield db
            if isinstance(db.connection.dbapi_connection, _Unlocked) and self._state() != before:
                raise StoreError(f"{self.label} was changed while it was being read; run this again")

    def use_upgraded_copy(self) -> None:
        """Read from a temporary copy in this program's format, which lasts as long as this object."""
        path = Path(tempfile.mkdtemp(prefix="mzlore-")) / self._file.name
        weakref.finalize(self, shutil.rmtree, path.parent, ignore_errors=True)
        with self.transaction(writing=False) as db, closing(sqlite3.connect(path)) as target:
            source = db.connection.dbapi_connection
            assert isinstance(source, sqlite3.Connection)
            source.backup(target)
        copy = Catalog(sqlite_engine(path), self.label)
        with copy.transaction(writing=True) as db:
            if schema.stored_format(db, self.label) is None:
                schema.create(db)
            else:
                schema.migrate(db)
        self.engine = copy.engine
