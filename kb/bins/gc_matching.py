"""The odds that a GC component and a bin are one, by BinBase's tiers."""

from dataclasses import dataclass, replace

import numpy as np

from mzlore.kb.bins.calibration import Calibration
from mzlore.kb.bins.candidates import Candidates
from mzlore.kb.bins.curves import Curve
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.methods.method import BinParameters, Method
from mzlore.kb.spectra.cleaning import common_range, to_nominal
from mzlore.kb.spectra.pairing import Drift, gaussian, half_widths, pairs_within
from mzlore.kb.spectra.scores import Score, score_pairs
from mzlore.kb.spectra.spectrum import Array, Spectra

INTENSITY_POWER, MZ_POWER = (
    0.7,
    1.0,
)  # heavy ions tell TMS derivatives apart; the light ones are common to all
RETENTION_WEIGHT = 0.1  # beside the similarity, in the choice among isomers
LANDMARK_SIMILARITY = 0.9
EVEN_SCORE, ODDS_SLOPE = 0.68, 20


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


def match_gc(features: Signatures, bins: Signatures, method: Method, window: float) -> Candidates:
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
    return Candidates(left, right, np.exp(ODDS_SLOPE * (score - EVEN_SCORE)), similarity).take(keep)


@dataclass(frozen=True, slots=True, eq=False)
class GcMatcher:
    method: Method
    errors: Calibration
    crowd: Signatures

    def pairs(self, features: Signatures, bins: Signatures) -> Candidates:
        return match_gc(features, bins, self.method, self.method.bins.ri_window)

    def candidates(self, features: Signatures, bins: Signatures) -> Candidates:
        return self.pairs(features, bins)


def calibrate_gc(features: Signatures, bins: Signatures, method: Method) -> Calibration:
    """The drift from a study's times to the bins'. Indices need none."""
    if not np.isnan(features.ri).all():
        return Calibration()
    pairs = match_gc(features, bins, method, 1000 * method.bins.max_drift_s)
    pairs = pairs.take(pairs.similarity >= LANDMARK_SIMILARITY)
    pairs = pairs.take(
        (np.bincount(pairs.feature)[pairs.feature] == 1) & (np.bincount(pairs.bin)[pairs.bin] == 1)
    )
    drift = Drift.through(features.rt_s[pairs.feature], bins.rt_s[pairs.bin])
    return Calibration(time_shift_s=Curve.of(drift.knots_s, drift.shifts_s), landmarks=len(pairs))
