"""The one way that a function is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from mzlore.kb.errors import log
from mzlore.kb.spectra.callees import KNOWN_NUMBA, Kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, bool | str] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and release the GIL so that threads scale."""
    if numba.config.DISABLE_JIT:
        return function
    if KNOWN_NUMBA[0] <= numba.version_info.short <= KNOWN_NUMBA[1]:
        compiled = Kernel(function, targetoptions=_OPTIONS | {"nopython": True})
    else:
        compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
        compiled.enable_caching()
    return cast(_Function, compiled)


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """numba sends this event only when its cache lacks a kernel."""

    said = False

    def on_start(self, _: Any) -> None:
        if not self.said:
            self.said = True
            log.info("compiling kernels, which takes up to half a minute and is done only once")

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
