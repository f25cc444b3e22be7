"""Bins: compounds that recur across the studies of one method, named or not."""

from mzlore.kb.bins.bins import Bins

__all__ = ["Bins"]
