"""Substructures that a spectrum points to, learned from libraries with structures."""
