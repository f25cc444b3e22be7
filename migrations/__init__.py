"""Alembic migrations of the catalogue. `python -m mzlore.migrations TITLE` drafts the next one."""
