"""How close an analogue is likely to be in structure: the evidence, and the model that weighs it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

import numpy as np

from mzlore.kb.chem.identity import without_derivative_groups
from mzlore.kb.chem.structures import molecule
from mzlore.kb.relatives.resemblance import Pairs
from mzlore.kb.relatives.shifts import is_known
from mzlore.kb.search.contenders import Kind
from mzlore.kb.search.odds import Model
from mzlore.kb.spectra.spectrum import Array

MODEL_FILE = "analogues.tsv"
CLOSE = 0.4  # Tanimoto similarity of Morgan fingerprints
BITS = 2048
MOST_SURE = 0.97  # the fit had too few cases to tell higher probabilities apart
VOTE_POWER = 4  # a candidate's vote on the others is its score to this power
ABSTAINING = 0.05  # votes for no structure, so that poor matches which agree do not count for much
EVIDENCE = (
    *("score", "in_place", "strong", "strong_in_place", "heavy", "heavy_in_place"),
    *("matches", "matches_in_place", "query_peaks", "record_peaks"),
    *("mass", "mass_gap", "relative_gap", "known_shift", "same_mass"),
    *("behind_best", "mean_score", "has_structure", "agreement", "support", "structure_size"),
)


@cache
def _generator() -> Any:
    from rdkit.Chem.rdFingerprintGenerator import GetMorganGenerator

    return GetMorganGenerator(radius=2, fpSize=BITS)


@lru_cache(maxsize=65536)
def _fingerprint(smiles: str | None) -> bytes:
    parsed = molecule(without_derivative_groups(smiles or "") or "")
    return (
        bytes(BITS // 8)
        if parsed is None
        else np.packbits(_generator().GetFingerprintAsNumPy(parsed)).tobytes()
    )


def fingerprints(smiles: Sequence[str | None]) -> Array:
    """Packed Morgan bits of radius 2, without TMS and methoxime groups. No structure gives no bits."""
    return np.frombuffer(b"".join(map(_fingerprint, smiles)), np.uint64).reshape(len(smiles), BITS // 64)


def tanimoto(ours: Array, theirs: Array) -> Array:
    either = np.bitwise_count(ours | theirs).sum(axis=-1)
    return np.asarray(np.bitwise_count(ours & theirs).sum(axis=-1) / np.maximum(either, 1))


def _of_spectra(pairs: Pairs) -> dict[str, Array]:
    power = 1.0 if pairs.kind == Kind.EI else 0.5
    mass, gap = np.clip(pairs.ours.precursor_mz, 50, 1200), np.abs(pairs.mass_gap)
    return {
        "score": pairs.score(),
        "in_place": pairs.cosine(False, power),
        "strong": pairs.cosine(True, 2 * power),
        "strong_in_place": pairs.cosine(False, 2 * power),
        "heavy": pairs.cosine(True, power, 1.5),
        "heavy_in_place": pairs.cosine(False, power, 1.5),
        "matches": np.log1p(pairs.matches()),
        "matches_in_place": np.log1p(pairs.matches(shifted=False)),
        "query_peaks": np.log1p(pairs.ours.sizes),
        "record_peaks": np.log1p(pairs.theirs.sizes),
        "mass": np.log(mass),
        "mass_gap": np.log1p(np.minimum(gap, 1000)),
        "relative_gap": np.minimum(gap / mass, 1),
        "known_shift": is_known(pairs.shift, pairs.kind),
        "same_mass": gap <= pairs.kind.precursor_da,
    }


def _of_company(query: Array, score: Array, bits: Array) -> dict[str, Array]:
    """A candidate gains if the query's other good candidates have structures like its own."""
    best, mean, agreement, support = np.zeros((4, len(query)))
    size = np.bitwise_count(bits).sum(axis=1)
    for rivals in np.split(np.arange(len(query)), np.flatnonzero(np.diff(query)) + 1):
        alike = tanimoto(bits[rivals, None], bits[None, rivals])
        np.fill_diagonal(alike, 0)
        votes = score[rivals] ** VOTE_POWER
        agreement[rivals] = alike @ votes / (votes.sum() + ABSTAINING)
        support[rivals] = (alike * score[rivals]).max(axis=1)
        best[rivals], mean[rivals] = score[rivals].max(), score[rivals].mean()
    return {
        "behind_best": best - score,
        "mean_score": mean,
        "has_structure": size > 0,
        "agreement": agreement,
        "support": support,
        "structure_size": np.log1p(np.minimum(size, 120)),
    }


def evidence_of(pairs: Pairs, query: Array, bits: Array) -> Array:
    """A row of EVIDENCE for each pair. The pairs of one `query` stand together; `bits` are the candidates'."""
    columns = _of_spectra(pairs)
    columns |= _of_company(query, columns["score"], bits)
    return np.stack([columns[name] for name in EVIDENCE], axis=1).astype(np.float32)


@dataclass(frozen=True, slots=True, eq=False)
class Closeness:
    """`similarity` foretells the Tanimoto similarity, and a logistic curve over that gives the probability."""

    similarity: Model
    intercept: float
    slope: float

    def expected(self, evidence: Array) -> Array:
        return self.similarity.log_odds(evidence)

    def probability(self, expected: Array) -> Array:
        log_odds = self.intercept + self.slope * np.log(np.maximum(expected, 0.01))
        return np.asarray(np.minimum(1 / (1 + np.exp(-log_odds)), MOST_SURE))


@cache
def shipped_closeness(kind: Kind) -> Closeness:
    """What tools/fit_analogues.py fitted on MassBank. A kind's first row is its logistic curve."""
    lines = files("mzlore.libraries").joinpath(MODEL_FILE).read_text("utf-8").splitlines()
    curve, *units = (line.split("\t")[1:] for line in lines if line.startswith(f"{kind}\t"))
    return Closeness(Model(np.array(units, np.float64)), float(curve[1]), float(curve[0]))
