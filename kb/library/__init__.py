"""Versioned spectral libraries: import, curation and search."""
