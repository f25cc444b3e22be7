"""`Store`, the way in to the Python API."""

import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

from sqlalchemy import Connection

from mzlore.kb.errors import StoreError, log
from mzlore.kb.storage import schema
from mzlore.kb.storage.cache import Cache
from mzlore.kb.storage.catalog import Catalog, sqlite_engine
from mzlore.kb.storage.files import DataFiles
from mzlore.kb.storage.postgres import ADDRESS_FILE, postgres_engine, stored_address

if TYPE_CHECKING:
    import pyarrow as pa

    from mzlore.kb.methods.method import Methods
    from mzlore.kb.store.bins import Bins
    from mzlore.kb.store.libraries import Libraries
    from mzlore.kb.store.lipids import Lipids
    from mzlore.kb.store.maintenance import Maintenance
    from mzlore.kb.store.rules import Rules
    from mzlore.kb.store.structures import Structures
    from mzlore.kb.store.studies import Studies
    from mzlore.kb.store.thresholds import Thresholds
    from mzlore.kb.studies.vocabulary import Vocabulary

CATALOG_FILE = "catalog.sqlite"


class Store:
    """A store's folder: `path`, else `MZLORE_STORE`, else `./mzlore-store`. The first write makes it."""

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.path = Path(path or os.environ.get("MZLORE_STORE") or "mzlore-store").expanduser().absolute()
        if self.path.exists() and not self.path.is_dir():
            raise StoreError(f"{self.path} is a file; a store is a folder")
        self._files = DataFiles(self.path / "data")
        self._cache = Cache(self.path / "cache")
        self._catalog: Catalog | None = None
        self._opening = threading.RLock()

    @cached_property
    def libraries(self) -> "Libraries":
        from mzlore.kb.store.libraries import Libraries

        return Libraries(self)

    @cached_property
    def methods(self) -> "Methods":
        from mzlore.kb.methods.method import Methods

        return Methods(self)

    @cached_property
    def studies(self) -> "Studies":
        from mzlore.kb.store.studies import Studies

        return Studies(self)

    @cached_property
    def bins(self) -> "Bins":
        from mzlore.kb.store.bins import Bins

        return Bins(self)

    @cached_property
    def vocabulary(self) -> "Vocabulary":
        from mzlore.kb.studies.vocabulary import Vocabulary

        return Vocabulary(self)

    @cached_property
    def rules(self) -> "Rules":
        from mzlore.kb.store.rules import Rules

        return Rules(self)

    @cached_property
    def thresholds(self) -> "Thresholds":
        from mzlore.kb.store.thresholds import Thresholds

        return Thresholds(self)

    @cached_property
    def lipids(self) -> "Lipids":
        from mzlore.kb.store.lipids import Lipids

        return Lipids(self)

    @cached_property
    def structures(self) -> "Structures":
        from mzlore.kb.store.structures import Structures

        return Structures(self)

    @cached_property
    def maintenance(self) -> "Maintenance":
        from mzlore.kb.store.maintenance import Maintenance

        return Maintenance(self)

    def sql(self, query: str) -> "pa.Table":
        """Run one read-only SELECT over the views in docs/sql.md."""
        from mzlore.kb.store.sql import run_query

        return run_query(self, query)

    def close(self) -> None:
        if self._catalog:
            self._catalog.engine.dispose()
            self._catalog = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def exists(self) -> bool:
        return (self.path / CATALOG_FILE).exists() or (self.path / ADDRESS_FILE).exists()

    def _read(self) -> AbstractContextManager[Connection]:
        """A consistent view. A store that does not exist yet reads as empty, and is not made."""
        return (self._open() if self._catalog or self.exists else self._nothing).transaction(writing=False)

    @contextmanager
    def _write(self) -> Iterator[Connection]:
        """The only writer's transaction. Data files are written first, and named in it."""
        with self._open().transaction(writing=True) as db:
            if db.dialect.name == "sqlite" and (self.path / ADDRESS_FILE).exists():
                raise StoreError(f"the catalogue of {self.path} has just moved to PostgreSQL; run this again")
            yield db

    @cached_property
    def _nothing(self) -> Catalog:
        catalog = Catalog(sqlite_engine(None), "an empty store")
        with catalog.transaction(writing=True) as db:
            schema.create(db)
        return catalog

    def _open(self) -> Catalog:
        with self._opening:
            if self._catalog is None:
                try:
                    self.path.mkdir(parents=True, exist_ok=True)
                except OSError as error:
                    raise StoreError(f"cannot make the store {self.path}: {error.strerror}") from None
                file, url = self.path / CATALOG_FILE, stored_address(self.path)
                catalog = Catalog(postgres_engine(url) if url else sqlite_engine(file), str(url or file))
                self._bring_up_to_date(catalog)
                self._catalog = catalog
            return self._catalog

    def _bring_up_to_date(self, catalog: Catalog) -> None:
        newest = schema.known_formats()[-1]
        with catalog.transaction(writing=False) as db:
            if schema.stored_format(db, catalog.label) == newest:
                return
        with catalog.transaction(writing=True) as db:
            found = schema.stored_format(db, catalog.label)
            if found is None:
                schema.create(db)
            elif found != newest:
                from mzlore.kb.storage.copying import save_catalog

                backup = self.path / f"catalog-format-{found}.sqlite"
                save_catalog(db, backup)
                schema.migrate(db)
                log.warning(
                    f"upgraded the store from format {found} to {newest}; the old catalogue is {backup}"
                )
