"""Every spectral score under one name, for one pair or for many."""

from enum import IntEnum

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.spectra import maven2, similarity
from mzlore.kb.spectra.cleaning import MIN_SPACING_DA, entropy_weighted
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array, Spectra, Spectrum
from mzlore.kb.spectra.tolerance import Tolerance

DEFINITION = 1  # stored with results; raise it when any score's arithmetic changes
COMBINED_ABOVE_PRECURSOR_DA, COMBINED_NOISE = 0.5, 0.002  # it keeps the precursor peak and weak fragments
FRAGMENT_TOLERANCE = Tolerance(da=0.02)


class Score(IntEnum):
    ENTROPY = 0
    COSINE = 1
    MODIFIED_COSINE = 2
    NIST = 3
    MSDIAL_DOT = 4
    MSDIAL_REVERSE = 5
    MSDIAL_MATCHED = 6
    MSDIAL = 7
    MSDIAL_EI = 8
    FRACTION_MATCHED = 9
    TIC_MATCHED = 10
    HYPERGEOMETRIC = 11
    MVH = 12
    DOT = 13
    WEIGHTED_DOT = 14
    PEARSON = 15
    MATCHES = 16
    COMBINED = -1  # entropy at two tolerances, and the precursor's closeness

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")

    @classmethod
    def parse(cls, text: str) -> "Score":
        try:
            return cls[text.strip().upper().replace("-", "_")]
        except KeyError:
            raise InputError(f'no score "{text}"; choose from {", ".join(s.label for s in cls)}') from None


def prepare(spectra: Spectra, score: Score, tolerance: Tolerance) -> Spectra:
    """Spectra as a score takes them: cleaned and weighted for entropy, otherwise as they are."""
    spacing_da = max(MIN_SPACING_DA, 2 * tolerance.da)
    if score == Score.ENTROPY:
        return entropy_weighted(spectra, spacing_da)
    if score == Score.COMBINED:
        return entropy_weighted(spectra, spacing_da, -COMBINED_ABOVE_PRECURSOR_DA, COMBINED_NOISE)
    return spectra if spectra.intensity.all() else spectra.select_peaks(spectra.intensity > 0)


@kernel
def pair_score(
    score: int,
    q_mz: Array,
    q: Array,
    r_mz: Array,
    r: Array,
    r_precursor: float,
    da: float,
    ppm: float,
    shift: float,
) -> float:
    """One prepared pair's score. Entropy and the cosines also match peaks `shift` apart, unless it is NaN."""
    if not len(q) or not len(r):
        return 0.0
    if score == Score.ENTROPY:
        return similarity.entropy(q_mz, q, r_mz, r, da, ppm, shift)
    if Score.MSDIAL_DOT.value <= score <= Score.MSDIAL_EI.value:
        dot, reverse, matched = similarity.msdial(q_mz, q, r_mz, r, da, ppm)
        mixes = (dot, reverse, matched, (dot + reverse + matched) / 3, (2 * dot + 2 * reverse + matched) / 5)
        return mixes[score - Score.MSDIAL_DOT.value]
    by_maven = score >= Score.FRACTION_MATCHED.value
    if by_maven and not np.isnan(r_precursor):  # one window for all fragments, from the precursor
        da, ppm = max(da, ppm * r_precursor * 1e-6), 0.0
    partner = similarity.match_peaks(q_mz, q, r_mz, r, da, ppm, shift, by_maven)
    matches = maven2.count_matches(partner)
    if matches == 0 or (by_maven and min(len(q), len(r)) < 2):
        return 0.0
    if score == Score.NIST:
        return similarity.nist_composite(q_mz, q, r_mz, r, partner)
    if score == Score.FRACTION_MATCHED:
        return matches / len(r)
    if score == Score.MATCHES:
        return float(matches)
    if score == Score.TIC_MATCHED:
        return maven2.tic_matched(r, partner)
    if score == Score.HYPERGEOMETRIC:
        return maven2.hypergeometric(r, partner)
    if score == Score.MVH:
        return maven2.mvh(partner)
    if score == Score.WEIGHTED_DOT:
        return maven2.weighted_dot(q_mz, q, r_mz, r, partner)
    if score == Score.PEARSON:
        return maven2.pearson(q_mz, q, r_mz, r)
    return similarity.paired_cosine(q, r, partner)


Packed = tuple[Array, Array, Array, Array]


def packed(spectra: Spectra) -> Packed:
    return spectra.mz, spectra.intensity, spectra.offsets, spectra.precursor_mz


@kernel
def _score_pairs(
    score: int, queries: Packed, references: Packed, left: Array, right: Array, da: float, ppm: float
) -> Array:
    (q_mz, q, q_at, q_precursor), (r_mz, r, r_at, r_precursor) = queries, references
    out = np.empty(len(left))
    for pair in range(len(left)):
        i, j = left[pair], right[pair]
        ours, theirs = slice(q_at[i], q_at[i + 1]), slice(r_at[j], r_at[j + 1])
        shift = q_precursor[i] - r_precursor[j] if score == Score.MODIFIED_COSINE else np.nan
        out[pair] = pair_score(
            score, q_mz[ours], q[ours], r_mz[theirs], r[theirs], r_precursor[j], da, ppm, shift
        )
    return out


def score_prepared(
    score: Score, queries: Spectra, references: Spectra, left: Array, right: Array, tolerance: Tolerance
) -> Array:
    """The score of query `left[i]` against reference `right[i]`, for spectra from `prepare`."""
    if score == Score.COMBINED:
        raise InputError("the combined score ranks an identity search; use entropy here")
    rows = left.astype(np.int64), right.astype(np.int64)
    return _score_pairs(int(score), packed(queries), packed(references), *rows, tolerance.da, tolerance.ppm)


def score_pairs(
    score: Score, queries: Spectra, references: Spectra, left: Array, right: Array, tolerance: Tolerance
) -> Array:
    """As `score_prepared`, for spectra as they were measured."""
    ready = prepare(queries, score, tolerance), prepare(references, score, tolerance)
    return score_prepared(score, *ready, left, right, tolerance)


def compare(
    query: Spectrum, reference: Spectrum, score: str = "entropy", tolerance: Tolerance = FRAGMENT_TOLERANCE
) -> float:
    """The similarity of two spectra, by a score's name."""
    first = np.zeros(1, np.int64)
    pair = Spectra.pack([query]), Spectra.pack([reference])
    return float(score_pairs(Score.parse(score), *pair, first, first, tolerance)[0])
