"""Which features may be which bins. One-to-one choice among these pairs is left to the caller."""

from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.methods.method import BinParameters, Method
from mzlore.kb.spectra.cleaning import common_range, entropy_weighted, to_nominal
from mzlore.kb.spectra.pairing import gaussian, half_widths, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs, score_prepared
from mzlore.kb.spectra.spectrum import Array, Spectra

INTENSITY_POWER, MZ_POWER = (
    0.7,
    1.0,
)  # heavy ions tell TMS derivatives apart; the light ones are common to all
RETENTION_WEIGHT = 0.1  # beside the similarity, in the choice among isomers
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


def weighted(
    spectra: Spectra, intensity_power: float = INTENSITY_POWER, mz_power: float = MZ_POWER
) -> Spectra:
    return replace(spectra, intensity=spectra.intensity**intensity_power * spectra.mz**mz_power)


def needed_similarity(features: Signatures, rules: BinParameters) -> Array:
    """A pure, strong peak must match closely; an impure or weak one is given more room.

    A row of another program's table, whose purity is unknown, lies between middling and poor.
    """
    clean, middling, poor = rules.similarity
    is_poor = (features.purity >= rules.max_purity) | (features.snr < rules.min_snr)
    by_signal = np.where(features.snr >= rules.clean_snr, clean, middling)
    return np.where(is_poor, poor, np.where(np.isnan(features.purity), (middling + poor) / 2, by_signal))


def _keeps_ion(owner: Signatures, rows: Array, other: Signatures, other_rows: Array, method: Method) -> Array:
    """Whether the other spectrum has enough of the owner's unique ion, each relative to its base peak."""
    mz = owner.mz[rows]
    own, theirs = (
        spectra.intensity_at(mz, half_widths(method.ms1_tolerance, mz)) / spectra.base_intensity
        for spectra in (owner.spectra.take(rows), other.spectra.take(other_rows))
    )
    return np.asarray(~(theirs < method.bins.min_unique_ion * own))


def match_gc(features: Signatures, bins: Signatures, method: Method, window: float) -> Matches:
    """BinBase's tiers: retention index, unique ion, and a similarity that depends on purity and S/N."""
    ours, theirs = (np.where(side.placed("gc"), side.position("gc"), np.nan) for side in (features, bins))
    left, right = pairs_within(ours, theirs, window)
    spectra = common_range(
        *(side.spectra if method.accurate_mass else to_nominal(side.spectra) for side in (features, bins))
    )
    similarity = score_pairs(
        Score.COSINE, weighted(spectra[0]), weighted(spectra[1]), left, right, method.ms1_tolerance
    )
    needed = needed_similarity(features, method.bins)[left]
    # Towards the edge of the window, where isomers lie, the threshold rises to 1. It rises later for
    # another program's rows, whose indices were not calibrated here.
    offset = (np.abs(ours[left] - theirs[right]) / window) ** np.where(np.isnan(features.purity[left]), 2, 1)
    alike = similarity >= needed + (1 - needed) * offset
    left, right, similarity = left[alike], right[alike], similarity[alike]
    features, bins = replace(features, spectra=spectra[0]), replace(bins, spectra=spectra[1])
    keep = _keeps_ion(bins, right, features, left, method) & _keeps_ion(features, left, bins, right, method)
    score = similarity + RETENTION_WEIGHT * gaussian(ours[left] - theirs[right], window / 2)
    return Matches(left[keep], right[keep], score[keep], similarity[keep])


def match(features: Signatures, bins: Signatures, method: Method, window: float) -> Matches:
    """`window` is in seconds for LC, and in Fiehn units for GC."""
    return (match_lc if method.kind == "lc" else match_gc)(features, bins, method, window)
