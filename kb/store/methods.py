"""`Store.methods`."""

from os import PathLike

import pyarrow as pa

from mzlore.kb.methods.catalogue import get_method, list_methods
from mzlore.kb.methods.method import Method
from mzlore.kb.storage.storage import Storage


class Methods:
    def __init__(self, storage: Storage) -> None:
        self._storage = storage

    def get(self, method: str | PathLike[str]) -> Method:
        """A TOML file that extends a method, a method in the store, or a preset."""
        return get_method(self._storage, method)

    def list(self) -> pa.Table:
        """The store's methods with their study counts, and the presets that are not yet in use."""
        return list_methods(self._storage)
