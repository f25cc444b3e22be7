"""Errors whose message is written for the user, and the channel for warnings."""

import difflib
import logging
from collections.abc import Iterable, Sequence

log = logging.getLogger("mzlore")
REMARK = logging.INFO + 5  # part of an answer, so commands print it even where no person is watching


class MzloreError(Exception):
    """A problem that the user can put right. The message says what, where and how."""


class InputError(MzloreError, ValueError):
    """A file or an argument cannot be used."""


class StaleError(InputError):
    """Something changed between looking and deciding. `changes` says what, a line for each."""

    def __init__(self, changes: Sequence[str]) -> None:
        super().__init__(
            f"nothing was stored, because this changed after you looked: {'; '.join(changes[-5:])}"
        )
        self.changes = list(changes)


class NotFoundError(MzloreError, LookupError):
    """A name is not in the store."""


class StoreError(MzloreError):
    """The store is missing, damaged, too new or cannot be written."""


def not_found(what: str, name: object, known: Iterable[str], to_add: str = "") -> NotFoundError:
    """An error for an unknown name, which offers the nearest known ones, and any way `to_add` it."""
    names = sorted(known)
    offered = difflib.get_close_matches(str(name), names, n=3) or names[:12]
    hint = f"try {', '.join(offered)}" if offered else "there is none yet"
    return NotFoundError(f'no {what} "{name}"; {hint}' + f". {to_add}" * bool(to_add))
