"""What the visitor behind the present request may do."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Access:
    """`refusal` says why the visitor cannot write. `remote` visitors showed a token, and may be anyone."""

    refusal: str | None
    remote: bool = False

    @property
    def may_edit(self) -> bool:
        return self.refusal is None


READ_ONLY = Access("this server is read-only; start it with `mzlore serve --edit` to make decisions")
_access: ContextVar[Access] = ContextVar("access", default=READ_ONLY)


def access() -> Access:
    """Outside a request, as in a report, nothing can be written."""
    return _access.get()


@contextmanager
def granted(given: Access) -> Iterator[None]:
    token = _access.set(given)
    try:
        yield
    finally:
        _access.reset(token)
