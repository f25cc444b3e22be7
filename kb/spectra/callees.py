"""Kernels that are called by other kernels are compiled only as a part of their callers.

Left to itself, numba gives each an entry from Python, optimises it and makes machine code of it; then it
does the last two again in every caller, at every depth. This module rests on numba's inner workings, so
`kernel` uses it only with the versions in `KNOWN_NUMBA`.
"""

from functools import cached_property
from typing import Any

from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from mzlore.kb.spectra.kernel_cache import QuickCache

KNOWN_NUMBA = (0, 60), (0, 68)  # the oldest and newest that pass tests/spectra/test_kernel.py


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CalleeCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        """Flags that differ any earlier would make numba compile its `max`, `np.zeros` and so on twice."""
        state = self.state
        state.flags.no_cpython_wrapper = state.flags.no_compile = True
        state.library = _Unfinished(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _Callee(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile it again for each constant that it is given."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, compiled: Any) -> None:
        """numba finds a callee by its entry from Python, for which any unique object will do."""
        compiled = compiled._replace(entry_point=object())
        self.targetctx.insert_user_function(compiled.entry_point, compiled.fndesc, [compiled.library])
        self.overloads[tuple(compiled.signature.args)] = compiled


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls it as any of numba's functions. Other kernels are given a twin."""

    def enable_caching(self) -> None:
        self._cache = QuickCache(self.py_func)

    @cached_property
    def _twin(self) -> _Callee:
        return _Callee(self.py_func, targetoptions=self.targetoptions, pipeline_class=_CalleeCompiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._twin)
