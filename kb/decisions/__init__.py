"""Curators' decisions: each is logged with who, when and why, and can be undone."""
