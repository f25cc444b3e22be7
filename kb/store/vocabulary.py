"""`Store.vocabulary`."""

from pathlib import Path

import pyarrow as pa

from mzlore.kb.formats.arguments import FilePath
from mzlore.kb.formats.columns import table_of
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Change
from mzlore.kb.studies.vocabulary import COLUMNS, import_terms, store_terms


class Vocabulary:
    """The shipped names of species and organs, with the store's own on top."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage

    def list(self) -> pa.Table:
        return table_of(store_terms(self._storage).entries, **COLUMNS)

    def import_file(self, path: FilePath, *, message: str | None = None) -> Change:
        """Add or replace terms from a table with `kind`, `term`, `parent` and `synonyms`."""
        return import_terms(self._storage, Path(path), message)
