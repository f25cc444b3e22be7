"""The check of a run against its method, which lives with the readers."""

from mzlore.pipeline.readers.suitability import require_suitable

__all__ = ["require_suitable"]
