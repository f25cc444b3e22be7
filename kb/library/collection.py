"""Libraries as a versioned collection."""

from mzlore.kb.formats.record import RECORD_SCHEMA
from mzlore.kb.storage.storage import Storage
from mzlore.kb.storage.versions import Versions

VERSION_COLUMN = "library_version"  # says which version a listed row shows


def library_versions(storage: Storage) -> Versions:
    return Versions(storage, "library", RECORD_SCHEMA)
