"""Draft the migration that takes the last format to the present models."""

import sys

from alembic import command

from mzlore.kb.storage import schema
from mzlore.kb.storage.catalog import sqlite_engine

with sqlite_engine(None).connect() as db:
    schema.migrate(db)
    number = f"{len(schema.known_formats()) + 1:04d}"
    command.revision(schema.alembic_config(db), " ".join(sys.argv[1:]), autogenerate=True, rev_id=number)
