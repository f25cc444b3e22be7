"""Lipids: in-silico libraries, annotation by rules, and predicted retention."""

from mzlore.kb.lipids.lipids import Lipids

__all__ = ["Lipids"]
