"""Load a compiled kernel without loading the compiler."""

from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class _ForLoading:
    """numba's target, less the step that imports every part of the compiler, which is a quarter of a short search."""

    def __init__(self, target: Any) -> None:
        self.target = target

    def refresh(self) -> None:
        """Machine code needs only the runtime that allocates its arrays. No kernel may use a dict or a set."""
        rtsys.initialize(self.target)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.target, name)


class QuickCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        loaded = super().load_overload(sig, _ForLoading(target_context))
        return loaded and loaded._replace(target_context=target_context)
