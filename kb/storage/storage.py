"""One store's folder, opened: what every subject reads and writes through."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

from sqlalchemy import Connection

from mzlore.kb.errors import StoreError, log
from mzlore.kb.storage import custody, schema
from mzlore.kb.storage.cache import Cache
from mzlore.kb.storage.catalog import Catalog, sqlite_engine
from mzlore.kb.storage.files import DataFiles
from mzlore.kb.storage.postgres import ADDRESS_FILE, postgres_engine, stored_address
from mzlore.kb.storage.read_only import ReadOnlyCatalog, is_read_only

CATALOG_FILE = "catalog.sqlite"
_Value = TypeVar("_Value")


class Storage:
    """The catalogue, the data files and the cache of one folder. The first write makes them."""

    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise StoreError(f"{path} is a file; a store is a folder")
        self.path = path
        self.files = DataFiles(path / "data")
        self.cache = Cache(path / "cache")
        self._catalog: Catalog | None = None
        self._opening = threading.RLock()
        self._memory: dict[str, tuple[str, Any]] = {}

    @property
    def exists(self) -> bool:
        return (self.path / CATALOG_FILE).exists() or (self.path / ADDRESS_FILE).exists()

    @property
    def read_only(self) -> bool:
        return self.exists and isinstance(self.open(), ReadOnlyCatalog)

    def close(self) -> None:
        if self._catalog:
            self._catalog.engine.dispose()
            self._catalog = None

    def remembered(self, kind: str, key: str, build: Callable[[], _Value]) -> _Value:
        """The newest value of a kind, kept in memory for as long as its key stays the same."""
        entry = self._memory.get(kind)
        if entry is None or entry[0] != key:
            entry = self._memory[kind] = key, build()
        return cast(_Value, entry[1])

    def read(self) -> AbstractContextManager[Connection]:
        """A consistent view. A store that does not exist yet reads as empty, and is not made."""
        return (self.open() if self._catalog or self.exists else self._nothing).transaction(writing=False)

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """The only writer's transaction. Data files are written first, and named in it."""
        catalog = self.open()
        outermost = not catalog.is_writing
        with catalog.transaction(writing=True) as db:
            if db.dialect.name == "sqlite" and (self.path / ADDRESS_FILE).exists():
                raise StoreError(f"the catalogue of {self.path} has just moved to PostgreSQL; run this again")
            if not outermost:
                yield db
                return
            before = custody.stored_mark(self.files)
            custody.hold_strays(db, self.files, before)
            yield db
            after = custody.newest_mark(db)
        if after != before:
            custody.save_mark(self.files, after)

    @cached_property
    def _nothing(self) -> Catalog:
        catalog = Catalog(sqlite_engine(None), "an empty store")
        with catalog.transaction(writing=True) as db:
            schema.create(db)
        return catalog

    def open(self) -> Catalog:
        with self._opening:
            if self._catalog is None:
                try:
                    self.path.mkdir(parents=True, exist_ok=True)
                except OSError as error:
                    raise StoreError(f"cannot make the store {self.path}: {error.strerror}") from None
                file, url = self.path / CATALOG_FILE, stored_address(self.path)
                if url:
                    catalog = Catalog(postgres_engine(url), str(url))
                else:
                    catalog = (
                        ReadOnlyCatalog(file)
                        if is_read_only(file)
                        else Catalog(sqlite_engine(file), str(file))
                    )
                self._bring_up_to_date(catalog)
                self._catalog = catalog
            return self._catalog

    def _bring_up_to_date(self, catalog: Catalog) -> None:
        newest = schema.known_formats()[-1]
        with catalog.transaction(writing=False) as db:
            if schema.stored_format(db, catalog.label) == newest:
                return
        if isinstance(catalog, ReadOnlyCatalog):
            catalog.use_upgraded_copy()
            return
        with catalog.transaction(writing=True) as db:
            stored = schema.stored_format(db, catalog.label)
            if stored is None:
                schema.create(db)
            elif stored != newest:
                from mzlore.kb.storage.copying import save_catalog

                backup = self.path / f"catalog-format-{stored}.sqlite"
                save_catalog(db, backup)
                schema.migrate(db)
                log.warning(
                    f"upgraded the store from format {stored} to {newest}; the old catalogue is {backup}"
                )
