"""From an unknown's spectrum to ranked formulas and structures, after MS-FINDER."""

from mzlore.kb.elucidation.structures import Structures

__all__ = ["Structures"]
