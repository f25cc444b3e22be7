"""A catalogue on PostgreSQL. Its address is kept in the store's folder; its password never is."""

from pathlib import Path

from sqlalchemy import URL, Engine, create_engine, make_url
from sqlalchemy.exc import ArgumentError

from mzlore.kb.errors import InputError, StoreError

ADDRESS_FILE = "catalog.url"
CONNECT_TIMEOUT_S = 20


def parse_address(text: str) -> URL:
    """Errors do not repeat the text, which may hold a password."""
    try:
        url = make_url(text.strip())
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres") or not url.database:
        raise InputError("a catalogue's address looks like postgresql://USER@HOST/DATABASE")
    if url.password is not None or any("password" in key.casefold() for key in url.query):
        raise InputError("leave the password out of the address; set PGPASSWORD or use ~/.pgpass")
    return url.set(drivername="postgresql")


def stored_address(folder: Path) -> URL | None:
    try:
        return parse_address((folder / ADDRESS_FILE).read_text("utf-8-sig"))
    except FileNotFoundError:
        return None


def postgres_engine(url: URL) -> Engine:
    try:
        return create_engine(
            url.set(drivername="postgresql+psycopg"),
            max_overflow=-1,
            pool_pre_ping=True,
            connect_args={"connect_timeout": CONNECT_TIMEOUT_S, "client_encoding": "utf8"},
        )
    except ImportError:
        raise StoreError("PostgreSQL needs its driver: pip install 'psycopg[binary]'") from None
