"""Readers of raw runs. Each gives the same packed `Run`."""

from mzlore.pipeline.readers.detection import read_run
from mzlore.pipeline.readers.run import Run

__all__ = ["Run", "read_run"]
