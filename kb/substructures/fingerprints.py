"""How well a structure fits the substructures that a spectrum points to, in the manner of CSI:FingerID.

The shipped references vote on every atom environment that they hold, out to two bonds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from mzlore.kb.chem.structures import molecule
from mzlore.kb.spectra.spectrum import Array, Spectra, Spectrum, offsets_of
from mzlore.kb.substructures.features import Sparse
from mzlore.kb.substructures.neighbours import References
from mzlore.kb.substructures.shipped import shipped

RADIUS = 2
COUNT_STEPS = (1, 2, 3, 5)  # "at least so many times" is a bit of its own
LEAST_CHANCE = 0.02  # a vote is never surer than this
RATIO_SHARE = 0.5  # between the posterior odds of a bit, at 0, and their ratio to its prior odds, at 1

Bit = tuple[int, int]


@cache
def _generator() -> Any:
    from rdkit.Chem.rdFingerprintGenerator import GetMorganGenerator

    return GetMorganGenerator(radius=RADIUS)


@lru_cache(maxsize=4096)
def bits_of(smiles: str) -> tuple[Bit, ...]:
    counts = _generator().GetSparseCountFingerprint(molecule(smiles)).GetNonzeroElements()
    return tuple(
        (environment, step) for environment, count in counts.items() for step in COUNT_STEPS if count >= step
    )


def _log_odds(chance: Array) -> Array:
    chance = np.clip(chance, LEAST_CHANCE, 1 - LEAST_CHANCE)
    return np.asarray(np.log(chance / (1 - chance)))


@dataclass(frozen=True, slots=True)
class _Voters:
    """One polarity's references. `holders` is bits by references; its last bit stands for all that none holds."""

    references: References
    inverse: Array
    place: dict[Bit, int]
    holders: Sparse
    share: Array


@cache
def _voters(sign: int) -> _Voters:
    references = shipped().references[sign]
    fingerprints = [
        bits_of(smiles) for smiles in shipped().arrays[f"smiles{sign}"].tobytes().decode().split("\n")
    ]
    place: dict[Bit, int] = {}
    columns = [place.setdefault(bit, len(place)) for bits in fingerprints for bit in bits]
    starts = offsets_of([len(bits) for bits in fingerprints])
    holders = sparse.csr_array(
        (np.ones(len(columns), np.float32), columns, starts), (len(references), len(place) + 1)
    ).T
    return _Voters(references, references.inverse(), place, holders.tocsr(), holders.mean(axis=1))


def fits(spectrum: Spectrum, polarity: int, structures: Sequence[str]) -> Array:
    """For an accurate MS/MS spectrum, each SMILES's log odds. Only differences between isomers mean anything.

    All are zero if the spectrum shows no known mass.
    """
    masses = shipped().vocabulary.masses(Spectra.pack([spectrum]))
    if not masses.nnz:
        return np.zeros(len(structures))
    voters = _voters(polarity)
    ((_, likeness),) = voters.references.kernel_chunks(masses)
    say = voters.inverse @ likeness[0]
    chance = voters.holders @ say + voters.share * (1 - say.sum())
    weight = _log_odds(chance) - RATIO_SHARE * _log_odds(voters.share)
    return np.array(
        [weight[[voters.place.get(bit, -1) for bit in bits_of(smiles)]].sum() for smiles in structures]
    )
