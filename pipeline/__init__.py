"""From raw runs to a study's features."""

from mzlore.pipeline.processing import Processed, process

__all__ = ["Processed", "process"]
