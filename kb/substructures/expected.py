"""The ions and losses to expect of a structure, from the reference compounds that share its substructures.

It is kernel ridge regression from structures to spectra, over the shipped references. It knows the rearrangements
that no cleavage explains. A structure that is itself a reference is left out, so all are judged as new.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mzlore.kb.chem.structures import molecule, with_amides
from mzlore.kb.spectra.spectrum import Array, Spectra, Spectrum
from mzlore.kb.storage.provenance import digest
from mzlore.kb.storage.storage import Storage
from mzlore.kb.substructures.features import ROLES, Sparse
from mzlore.kb.substructures.lessons import sparse_arrays, sparse_of
from mzlore.kb.substructures.neighbours import LINEAR, ridge_inverse
from mzlore.kb.substructures.shipped import shipped

DEFINITION = 1  # raise it when the fingerprints or the kernel change
FINGERPRINTS = range(3)  # atom environments, atom pairs and paths
COUNT_STEPS = (1, 2, 3, 5, 8, 12)  # "at least so many times" is a bit of its own
SAME = 0.999  # a likeness that only the same structure reaches
FAINTEST = 1e-3  # the length of an expected spectrum that has nothing in it


class Terms(NamedTuple):
    """For each structure: the cosines of its expected ions and losses with the measured ones, and the logarithm of
    how much is expected at all, which is low for a structure unlike any reference."""

    ions: Array
    losses: Array
    familiarity: Array


WEIGHTS = 2.81, 1.63, 0.15  # of the terms, in units of elucidate's score; from tools/fit_expected.py


@cache
def _generators() -> tuple[Any, ...]:
    from rdkit.Chem import rdFingerprintGenerator as makers

    return (
        makers.GetMorganGenerator(radius=2),
        makers.GetAtomPairGenerator(maxDistance=6),
        makers.GetRDKitFPGenerator(maxPath=5, branchedPaths=False, numBitsPerFeature=1),
    )


def _bits(counts: dict[int, int]) -> Array:
    piece, step = np.nonzero(np.fromiter(counts.values(), np.int64)[:, None] >= COUNT_STEPS)
    pieces = np.fromiter(counts, np.uint64)
    return np.asarray(pieces[piece] * np.uint64(len(COUNT_STEPS)) + step.astype(np.uint64))


@lru_cache(maxsize=4096)
def _fingerprints(smiles: str) -> list[Array]:
    mol = with_amides(molecule(smiles))
    return [_bits(maker.GetSparseCountFingerprint(mol).GetNonzeroElements()) for maker in _generators()]


def _rows(fingerprints: Sequence[Array], known: Array) -> Sparse:
    """Structures by the `known` bits, which are in order."""
    bits = np.concatenate(fingerprints)
    owner = np.repeat(np.arange(len(fingerprints)), [len(own) for own in fingerprints])
    column = np.minimum(np.searchsorted(known, bits), len(known) - 1)
    is_known = known[column] == bits
    ones = np.ones(is_known.sum(), np.float32)
    return sparse.csr_array((ones, (owner[is_known], column[is_known])), (len(fingerprints), len(known)))


def _likeness(structures: Sequence[str], arrays: dict[str, Array]) -> Array:
    """Structures by references: the mean Tanimoto similarity of the three fingerprints."""
    likeness = []
    for kind in FINGERPRINTS:
        own, theirs = [_fingerprints(smiles)[kind] for smiles in structures], arrays[f"sizes{kind}"]
        holders = sparse_of(arrays, f"holders{kind}", len(theirs))
        shared = (_rows(own, arrays[f"bits{kind}"]) @ holders).toarray()
        sizes = np.array([len(bits) for bits in own], np.float32)
        likeness.append(shared / np.maximum(sizes[:, None] + theirs - shared, 1))
    return np.asarray(np.mean(likeness, axis=0))


def reference_structures(polarity: int) -> list[str]:
    return shipped().arrays[f"smiles{polarity}"].tobytes().decode().splitlines()


@cache
def _fitted(polarity: int) -> dict[str, Array]:
    """The references' fingerprints and the inverse of their kernel. Bits differ between versions of RDKit."""
    structures, arrays = reference_structures(polarity), {}
    for kind in FINGERPRINTS:
        fingerprints = [_fingerprints(smiles)[kind] for smiles in structures]
        arrays[f"bits{kind}"] = np.unique(np.concatenate(fingerprints))
        arrays[f"sizes{kind}"] = np.array([len(bits) for bits in fingerprints], np.float32)
        arrays |= sparse_arrays(f"holders{kind}", _rows(fingerprints, arrays[f"bits{kind}"]).T.tocsr())
    likeness = _likeness(structures, arrays)
    return arrays | {"inverse": ridge_inverse(likeness * (likeness + LINEAR))}


class Expectations:
    """`storage` caches what takes seconds to work out."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._loaded: dict[int, dict[str, Array]] = {}

    def _references(self, polarity: int) -> dict[str, Array]:
        from rdkit import __version__ as rdkit_version

        if polarity not in self._loaded:
            key = digest(reference_structures(polarity), rdkit_version, DEFINITION)
            self._loaded[polarity] = self._storage.cache.arrays("expected", key, lambda: _fitted(polarity))
        return self._loaded[polarity]

    def shares(self, structures: Sequence[str], polarity: int, unseen: Sequence[str] = ()) -> Array:
        """Structures by references: what each reference's spectrum adds to the expected one.

        Leaving out the references J changes shares v by -v[J] inverse[J, J]^-1 inverse[J], exactly.
        """
        arrays = self._references(polarity)
        inverse, likeness = arrays["inverse"], _likeness([*structures, *unseen], arrays)
        is_same, likeness = likeness >= SAME, likeness[: len(structures)]
        shares = (likeness * (likeness + LINEAR)) @ inverse
        is_unseen = is_same[len(structures) :].any(axis=0)
        for own, same in zip(shares, is_same, strict=False):
            if len(out := np.flatnonzero(same | is_unseen)):
                own -= np.linalg.solve(inverse[np.ix_(out, out)], own[out]) @ inverse[out]
        return np.asarray(shares)

    def terms(
        self, spectrum: Spectrum, polarity: int, structures: Sequence[str], unseen: Sequence[str] = ()
    ) -> Terms:
        """For an accurate MS/MS spectrum. The structures `unseen` are left out for all."""
        references, vocabulary = shipped().references[polarity], shipped().vocabulary
        possible = vocabulary.mass < (spectrum.precursor_mz or np.inf) - 1
        measured = references.scaled(vocabulary.masses(Spectra.pack([spectrum]))).toarray()[0]
        shares = self.shares(structures, polarity, unseen)
        cosines, familiarity = [], np.zeros(len(structures))
        for role in ("ion", "loss"):
            columns = np.flatnonzero(possible & (vocabulary.role == ROLES.index(role)))
            expected = np.maximum(references.by_mass[columns] @ shares.T, 0)
            length = np.sqrt((expected * expected).sum(axis=0)) + FAINTEST
            cosines.append(measured[columns] @ expected / length)
            familiarity += np.log(length)
        return Terms(cosines[0], cosines[1], familiarity)

    def scores(self, spectrum: Spectrum, polarity: int, isomers: Sequence[str]) -> Array:
        """How much better than the mean of the isomers each one fits."""
        scores = np.array(WEIGHTS) @ np.array(self.terms(spectrum, polarity, isomers))
        return np.asarray(scores - scores.mean())
