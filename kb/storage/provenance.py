"""Who changed what, when, and with which version of the program."""

import getpass
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, func, insert, select

from mzlore.kb.errors import InputError
from mzlore.kb.storage.models import events

MAX_NAME_CHARS = 200
_author: ContextVar[str | None] = ContextVar("author", default=None)


@cache
def program_version() -> str:
    return version("mzlore")


@contextmanager
def acting_as(author: str | None) -> Iterator[None]:
    """Stamp changes with this name, in this thread or task alone. With None, the author stays the same."""
    if author is not None and not (author.strip() and author.isprintable() and len(author) <= MAX_NAME_CHARS):
        raise InputError(f"an author's name has 1 to {MAX_NAME_CHARS} printable characters")
    token = _author.set(author.strip() if author else _author.get())
    try:
        yield
    finally:
        _author.reset(token)


def stamp() -> dict[str, str]:
    try:
        author = _author.get() or os.environ.get("MZLORE_AUTHOR") or getpass.getuser()
    except (ImportError, KeyError, OSError):  # Windows has no `pwd` to fall back on
        author = "unknown"
    now = datetime.now(UTC).isoformat(timespec="seconds")
    return {"created": now, "author": author, "program_version": program_version()}


def record_event(db: Connection, action: str, subject: object, **detail: Any) -> None:
    db.execute(insert(events).values(**stamp(), action=action, subject=str(subject), detail=detail))


def revision(db: Connection) -> str:
    """A value that changes whenever the store does."""
    newest = db.execute(select(events).where(events.c.id == select(func.max(events.c.id)).scalar_subquery()))
    return digest([list(row) for row in newest])


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()


def file_hash(path: Path) -> str:
    """The SHA-256 of a file, or of a folder's relative names and contents."""
    try:
        if path.is_dir():
            inside = [file for file in path.rglob("*") if file.is_file()]
            inside.sort(key=lambda file: file.parts)  # Windows would sort paths without their case
            return digest([(file.relative_to(path).as_posix(), file_hash(file)) for file in inside])
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def require_name(what: str, name: str) -> str:
    """A name that `NAME@version` can hold."""
    if (
        not name
        or name != name.strip()
        or "@" in name
        or not name.isprintable()
        or len(name) > MAX_NAME_CHARS
    ):
        raise InputError(
            f"{name[:60]!r} cannot name a {what}: use 1 to {MAX_NAME_CHARS} printable characters, "
            "with no @ and no space at either end"
        )
    return name
