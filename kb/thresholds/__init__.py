"""Score thresholds from evidence: agreement of two libraries, spiked standards, or decoys."""

from mzlore.kb.thresholds.thresholds import Threshold, Thresholds

__all__ = ["Threshold", "Thresholds"]
