"""Libraries as a versioned collection."""

from mzlore.kb.formats.record import RECORD_SCHEMA
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Versions


def library_versions(storage: Storage) -> Versions:
    return Versions(storage, "library", RECORD_SCHEMA)
