"""Every spectral score under one name, for one pair or for many."""

from enum import Enum, IntEnum

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.spectra import maven2, similarity
from mzlore.kb.spectra.cleaning import MIN_SPACING_DA, entropy_weighted
from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array, Spectra, Spectrum
from mzlore.kb.spectra.tolerance import Tolerance

DEFINITION = 1  # stored with results; raise it when any score's arithmetic changes
# The combined score keeps the precursor peak and weak fragments.
COMBINED_ABOVE_PRECURSOR_DA = 0.5
COMBINED_NOISE = 0.002
FRAGMENT_TOLERANCE = Tolerance(da=0.02)


class Score(Enum):
    ENTROPY = "entropy"
    COSINE = "cosine"
    MODIFIED_COSINE = "modified-cosine"
    NIST = "nist"
    MSDIAL_DOT = "msdial-dot"
    MSDIAL_REVERSE = "msdial-reverse"
    MSDIAL_MATCHED = "msdial-matched"
    MSDIAL = "msdial"
    MSDIAL_EI = "msdial-ei"
    FRACTION_MATCHED = "fraction-matched"
    TIC_MATCHED = "tic-matched"
    HYPERGEOMETRIC = "hypergeometric"
    MVH = "mvh"
    DOT = "dot"
    WEIGHTED_DOT = "weighted-dot"
    PEARSON = "pearson"
    MATCHES = "matches"
    COMBINED = "combined"  # entropy at two tolerances, and the precursor's closeness

    @property
    def label(self) -> str:
        return self.value

    @classmethod
    def parse(cls, text: str) -> "Score":
        try:
            return cls[text.strip().upper().replace("-", "_")]
        except KeyError:
            raise InputError(f'no score "{text}"; choose from {", ".join(s.label for s in cls)}') from None


COSINES = frozenset({Score.COSINE, Score.MODIFIED_COSINE})
# These match all of a spectrum's fragments in one window, which the precursor sets.
MAVEN2_SCORES = frozenset(
    {
        Score.FRACTION_MATCHED,
        Score.TIC_MATCHED,
        Score.HYPERGEOMETRIC,
        Score.MVH,
        Score.DOT,
        Score.WEIGHTED_DOT,
        Score.PEARSON,
        Score.MATCHES,
    }
)


class Code(IntEnum):
    """A score as the compiled kernels take it. They rely on MS-DIAL's and MAVEN2's each standing together."""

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
    COMBINED = -1


def kernel_code(score: Score) -> int:
    return Code[score.name].value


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
    code: int,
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
    if code == Code.ENTROPY:
        return similarity.entropy(q_mz, q, r_mz, r, da, ppm, shift)
    if Code.MSDIAL_DOT.value <= code <= Code.MSDIAL_EI.value:
        dot, reverse, matched = similarity.msdial(q_mz, q, r_mz, r, da, ppm)
        mixes = (dot, reverse, matched, (dot + reverse + matched) / 3, (2 * dot + 2 * reverse + matched) / 5)
        return mixes[code - Code.MSDIAL_DOT.value]
    by_maven = code >= Code.FRACTION_MATCHED.value
    if by_maven and not np.isnan(r_precursor):  # one window for all fragments, from the precursor
        da = max(da, ppm * r_precursor * 1e-6)
        ppm = 0.0
    partner = similarity.match_peaks(q_mz, q, r_mz, r, da, ppm, shift, by_maven)
    matches = maven2.count_matches(partner)
    if matches == 0 or (by_maven and min(len(q), len(r)) < 2):
        return 0.0
    if code == Code.NIST:
        return similarity.nist_composite(q_mz, q, r_mz, r, partner)
    if code == Code.FRACTION_MATCHED:
        return matches / len(r)
    if code == Code.MATCHES:
        return float(matches)
    if code == Code.TIC_MATCHED:
        return maven2.tic_matched(r, partner)
    if code == Code.HYPERGEOMETRIC:
        return maven2.hypergeometric(r, partner)
    if code == Code.MVH:
        return maven2.mvh(partner)
    if code == Code.WEIGHTED_DOT:
        return maven2.weighted_dot(q_mz, q, r_mz, r, partner)
    if code == Code.PEARSON:
        return maven2.pearson(q_mz, q, r_mz, r)
    return similarity.paired_cosine(q, r, partner)


Packed = tuple[Array, Array, Array, Array]


def packed(spectra: Spectra) -> Packed:
    return spectra.mz, spectra.intensity, spectra.offsets, spectra.precursor_mz


@kernel
def _score_pairs(
    code: int, queries: Packed, references: Packed, left: Array, right: Array, da: float, ppm: float
) -> Array:
    q_mz, q, q_at, q_precursor = queries
    r_mz, r, r_at, r_precursor = references
    out = np.empty(len(left))
    for pair in range(len(left)):
        i = left[pair]
        j = right[pair]
        ours = slice(q_at[i], q_at[i + 1])
        theirs = slice(r_at[j], r_at[j + 1])
        shift = q_precursor[i] - r_precursor[j] if code == Code.MODIFIED_COSINE else np.nan
        out[pair] = pair_score(
            code, q_mz[ours], q[ours], r_mz[theirs], r[theirs], r_precursor[j], da, ppm, shift
        )
    return out


def score_prepared(
    score: Score, queries: Spectra, references: Spectra, left: Array, right: Array, tolerance: Tolerance
) -> Array:
    """The score of query `left[i]` against reference `right[i]`, for spectra from `prepare`."""
    if score == Score.COMBINED:
        raise InputError("the combined score ranks an identity search; use entropy here")
    rows = left.astype(np.int64), right.astype(np.int64)
    return _score_pairs(
        kernel_code(score), packed(queries), packed(references), *rows, tolerance.da, tolerance.ppm
    )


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
