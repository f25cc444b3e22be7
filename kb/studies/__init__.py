"""Studies: samples, runs, results and quantities."""

from mzlore.kb.methods.method import Method
from mzlore.kb.studies.quantification import Quantification
from mzlore.kb.studies.samples import Sample

__all__ = ["Method", "Quantification", "Sample"]
