"""Which features may be which bins. One-to-one choice among these pairs is left to the caller."""

from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.spectra.cleaning import entropy_weighted
from mzlore.kb.spectra.pairing import gaussian, half_widths, pairs_within
from mzlore.kb.spectra.scores import Score, score_prepared
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.studies.method import Method

MIN_FRAGMENTS = 3  # fewer cannot show that two MS/MS spectra disagree


@dataclass(frozen=True, slots=True)
class Matches:
    feature: Array
    bin: Array
    score: Array
    similarity: Array


def match_lc(features: Signatures, bins: Signatures, method: Method, window_s: float) -> Matches:
    """Same polarity, m/z and calibrated time, and MS/MS spectra that do not contradict each other."""
    width = half_widths(method.ms1_tolerance, features.mz)
    left, right = pairs_within(features.mz, bins.mz, width)
    gap_s = features.rt_s[left] - bins.rt_s[right]
    near = (np.abs(gap_s) <= window_s) & (features.spectra.polarity[left] * bins.spectra.polarity[right] >= 0)
    left, right, gap_s = left[near], right[near], gap_s[near]
    tolerance = method.identification.fragment_tolerance
    ours, theirs = (
        entropy_weighted(replace(s.spectra, precursor_mz=s.mz), 2 * tolerance.half_width(500))
        for s in (features, bins)
    )
    similarity = score_prepared(Score.ENTROPY, ours, theirs, left, right, tolerance)
    similarity[(ours.sizes[left] < MIN_FRAGMENTS) | (theirs.sizes[right] < MIN_FRAGMENTS)] = np.nan
    score = 2 * gaussian(gap_s, window_s / 2) + gaussian(features.mz[left] - bins.mz[right], width[left])
    keep = ~(similarity < method.bins.min_msms_similarity)
    return Matches(
        left[keep], right[keep], (score + np.nan_to_num(similarity, nan=0.5))[keep], similarity[keep]
    )
