"""`Store`, the way in to the Python API. Each part is imported when it is first used, to keep commands quick."""

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

from mzlore.kb.storage.storage import Storage

if TYPE_CHECKING:
    import pyarrow as pa

    from mzlore.kb.store.bins import Bins
    from mzlore.kb.store.drafts import Drafts
    from mzlore.kb.store.libraries import Libraries
    from mzlore.kb.store.lipids import Lipids
    from mzlore.kb.store.maintenance import Maintenance
    from mzlore.kb.store.methods import Methods
    from mzlore.kb.store.rules import Rules
    from mzlore.kb.store.staging import Staging
    from mzlore.kb.store.structures import Structures
    from mzlore.kb.store.studies import Studies
    from mzlore.kb.store.thresholds import Thresholds
    from mzlore.kb.store.vocabulary import Vocabulary


class Store:
    """A store's folder: `path`, else `MZLORE_STORE`, else `./mzlore-store`. The first write makes it."""

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.path = Path(path or os.environ.get("MZLORE_STORE") or "mzlore-store").expanduser().absolute()
        self.storage = Storage(self.path)  # for mzlore's own layers; not part of the public API

    @cached_property
    def libraries(self) -> "Libraries":
        from mzlore.kb.store.libraries import Libraries

        return Libraries(self.storage)

    @cached_property
    def drafts(self) -> "Drafts":
        from mzlore.kb.store.drafts import Drafts

        return Drafts(self.storage)

    @cached_property
    def staging(self) -> "Staging":
        from mzlore.kb.store.staging import Staging

        return Staging(self.storage)

    @cached_property
    def methods(self) -> "Methods":
        from mzlore.kb.store.methods import Methods

        return Methods(self.storage)

    @cached_property
    def studies(self) -> "Studies":
        from mzlore.kb.store.studies import Studies

        return Studies(self.storage)

    @cached_property
    def bins(self) -> "Bins":
        from mzlore.kb.store.bins import Bins

        return Bins(self.storage)

    @cached_property
    def vocabulary(self) -> "Vocabulary":
        from mzlore.kb.store.vocabulary import Vocabulary

        return Vocabulary(self.storage)

    @cached_property
    def rules(self) -> "Rules":
        from mzlore.kb.store.rules import Rules

        return Rules(self.storage)

    @cached_property
    def thresholds(self) -> "Thresholds":
        from mzlore.kb.store.thresholds import Thresholds

        return Thresholds(self.storage)

    @cached_property
    def lipids(self) -> "Lipids":
        from mzlore.kb.store.lipids import Lipids

        return Lipids(self.storage)

    @cached_property
    def structures(self) -> "Structures":
        from mzlore.kb.store.structures import Structures

        return Structures(self.storage)

    @cached_property
    def maintenance(self) -> "Maintenance":
        from mzlore.kb.store.maintenance import Maintenance

        return Maintenance(self.storage)

    def sql(self, query: str) -> "pa.Table":
        """Run one read-only SELECT over the views in docs/sql.md."""
        from mzlore.kb.store.sql import run_query

        return run_query(self.storage, query)

    @property
    def exists(self) -> bool:
        return self.storage.exists

    def close(self) -> None:
        self.storage.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
