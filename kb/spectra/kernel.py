"""The one way that a function is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from mzlore.kb.errors import log

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and release the GIL so that threads scale."""
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if hasattr(compiled, "enable_caching"):  # NUMBA_DISABLE_JIT leaves the plain function
        with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
            compiled.enable_caching()
    return cast(_Function, compiled)


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """numba sends this event only when its cache lacks a kernel."""

    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            log.info("compiling kernels, which takes up to a minute and is done only once")

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
