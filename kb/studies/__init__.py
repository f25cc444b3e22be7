"""Studies: samples, runs, results and quantities."""

from typing import TYPE_CHECKING

from mzlore.kb.studies.quantification import Quantification
from mzlore.kb.studies.samples import Sample

if TYPE_CHECKING:
    from mzlore.kb.methods.method import Method

__all__ = ["Method", "Quantification", "Sample"]


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> object:
    """`Method` is imported when it is asked for, because pydantic is slow to import."""
    if name != "Method":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mzlore.kb.methods.method import Method

    return Method
