"""Which format a catalogue has, and bringing it up to this program's."""

from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING

from sqlalchemy import Connection, inspect, text

from mzlore.kb.errors import StoreError
from mzlore.kb.storage.models import metadata

if TYPE_CHECKING:
    from alembic.config import Config


@cache
def known_formats() -> list[str]:
    """Migration numbers, oldest first. Read from file names, because importing Alembic is slow."""
    names = (file.name for file in files("mzlore.migrations").joinpath("versions").iterdir())
    return sorted(name[:4] for name in names if name[:4].isdigit() and name.endswith(".py"))


def stored_format(db: Connection, label: str) -> str | None:
    """The catalogue's format, or None for an empty database. An unknown one is refused."""
    tables = inspect(db).get_table_names()
    if "alembic_version" not in tables:
        if set(tables) & set(metadata.tables):
            raise StoreError(f"{label} holds tables that are not an mzlore catalogue")
        return None
    number = str(db.execute(text("SELECT version_num FROM alembic_version")).scalar())
    if number not in known_formats():
        raise StoreError(
            f"{label} has format {number}, which is newer than this mzlore knows ({known_formats()[-1]}); "
            "upgrade mzlore. The store was not touched"
        )
    return number


def create(db: Connection) -> None:
    """Make the newest format directly, marked as Alembic would mark it."""
    metadata.create_all(db)
    db.execute(text("CREATE TABLE alembic_version (version_num VARCHAR(32) NOT NULL PRIMARY KEY)"))
    db.execute(text("INSERT INTO alembic_version VALUES (:head)"), {"head": known_formats()[-1]})


def alembic_config(db: Connection) -> "Config":
    from alembic.config import Config

    config = Config(attributes={"connection": db})
    config.set_main_option("script_location", str(files("mzlore.migrations")).replace("%", "%%"))
    return config


def migrate(db: Connection, to: str = "head") -> None:
    """Run migrations inside the caller's transaction."""
    from alembic import command

    command.upgrade(alembic_config(db), to)
