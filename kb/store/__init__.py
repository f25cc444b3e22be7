"""The store: a catalogue, immutable data files and a disposable cache."""

from mzlore.kb.store.store import Store

__all__ = ["Store"]
