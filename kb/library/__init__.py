"""Versioned spectral libraries: import, curation and search."""

from mzlore.kb.library.libraries import Libraries

__all__ = ["Libraries"]
