"""Spectra as arrays: containers, tolerances, scores and the search index."""

from mzlore.kb.spectra.spectrum import Spectra, Spectrum
from mzlore.kb.spectra.tolerance import Tolerance

__all__ = ["Spectra", "Spectrum", "Tolerance"]
