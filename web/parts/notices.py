"""Warnings belong to the request that raised them, not to the server's terminal."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mzlore.kb.errors import log

_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)


def _divert(record: logging.LogRecord) -> bool:
    if (notices := _collected.get()) is not None and record.getMessage() not in notices:
        notices.append(record.getMessage())
    return notices is None


@contextmanager
def collected_notices() -> Iterator[list[str]]:
    log.addFilter(_divert)  # adding it again changes nothing
    notices: list[str] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)
