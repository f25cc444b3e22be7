"""Studies: samples, aligned features, and their annotations."""

from mzlore.kb.studies.method import Method, Methods
from mzlore.kb.studies.quantification import Quantification
from mzlore.kb.studies.samples import Sample
from mzlore.kb.studies.studies import Studies

__all__ = ["Method", "Methods", "Quantification", "Sample", "Studies"]
