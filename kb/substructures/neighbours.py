"""Kernel ridge regression over a library's compounds: a vote of like spectra, corrected for their likeness to each other.

With likeness k, the kernel is k^2 + LINEAR k. The square rewards masses that occur together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mzlore.kb.spectra.kernel import kernel
from mzlore.kb.spectra.spectrum import Array
from mzlore.kb.substructures.features import ROLES, Sparse, Vocabulary
from mzlore.kb.substructures.kinds import Kind

LINEAR = 0.3
RIDGE = 0.3
ROLE_SHARES = {Kind.MSMS: (1 / 3, 1 / 3, 1 / 3), Kind.UNIT: (0.45, 0.35, 0.2), Kind.EI: (0.55, 0.3, 0.15)}
FAINTEST = 0.012  # of a reference's length; less is dropped
COMMON_SHARE = 0.2  # a mass in more of the references than this is multiplied as a dense column
CHUNK = 96


@kernel
def _add_products(
    out: Array, starts: Array, column: Array, value: Array, postings: Array, member: Array, weight: Array
) -> None:
    """out += A B, for A as compressed rows and B as compressed rows."""
    for row in range(len(out)):
        line = out[row]
        for n in range(starts[row], starts[row + 1]):
            height = value[n]
            for at in range(np.uint64(postings[column[n]]), np.uint64(postings[column[n] + 1])):
                line[member[at]] += height * weight[at]


def ridge_inverse(gram: Array) -> Array:
    """(K + RIDGE I)^-1, for a kernel of float32, which it overwrites."""
    from scipy.linalg import cholesky, lapack

    gram[np.diag_indices_from(gram)] += RIDGE
    factor = cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
    lower = lapack.spotri(factor, lower=True, overwrite_c=True)[0]
    return np.ascontiguousarray(lower + np.tril(lower, -1).T)


def _unit_rows(masses: Sparse, vocabulary: Vocabulary, rarity: Array) -> Sparse:
    """Heights times rarity, with each role scaled to its share of a length of 1."""
    value, role = masses.data * rarity[masses.indices], vocabulary.role[masses.indices]
    part = np.repeat(np.arange(masses.shape[0]) * len(ROLES), np.diff(masses.indptr)) + role
    squares = np.bincount(part, value * value, masses.shape[0] * len(ROLES)).reshape(-1, len(ROLES))
    scale = np.sqrt(ROLE_SHARES[vocabulary.kind] / np.maximum(squares, 1e-12)).ravel()
    return sparse.csr_array(
        ((value * scale[part]).astype(np.float32), masses.indices, masses.indptr), masses.shape
    )


@dataclass(frozen=True)
class References:
    """One polarity's compounds, each as one row that merges all its spectra."""

    vocabulary: Vocabulary
    rarity: Array
    rows: Sparse

    @classmethod
    def of(cls, vocabulary: Vocabulary, masses: Sparse, member: Array) -> "References":
        """`member` numbers each spectrum's compound from 0."""
        owners = sparse.csr_array((np.ones(len(member), np.float32), (member, np.arange(len(member)))))
        merged = (owners @ (masses * masses)).sqrt()
        holders = np.bincount(merged.indices, minlength=merged.shape[1])
        rarity = np.sqrt(np.log(merged.shape[0] / (holders + 1) + 1)).astype(np.float32)
        rows = _unit_rows(merged, vocabulary, rarity)
        rows.data[rows.data < FAINTEST] = 0
        rows.eliminate_zeros()
        return cls(vocabulary, rarity, rows)

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    @cached_property
    def _split(self) -> tuple[Array, Array, Sparse]:
        """The common columns, their dense values, and for every other column the references that have it."""
        is_common = np.bincount(self.rows.indices, minlength=self.rows.shape[1]) > COMMON_SHARE * len(self)
        rare = sparse.csr_array((self.rows * ~is_common).T)
        rare.eliminate_zeros()
        common = np.flatnonzero(is_common)
        return common, np.ascontiguousarray(self.rows[:, common].toarray().T), rare

    def _kernel_chunks(self, rows: Sparse) -> Iterator[tuple[slice, Array]]:
        common, dense, rare = self._split
        heights, member = rows[:, common].toarray(), rare.indices.astype(np.uint16)
        starts, column, postings = (of.astype(np.int64) for of in (rows.indptr, rows.indices, rare.indptr))
        for start in range(0, rows.shape[0], CHUNK):
            likeness = heights[start : start + CHUNK] @ dense
            _add_products(likeness, starts[start:], column, rows.data, postings, member, rare.data)
            likeness *= likeness + np.float32(LINEAR)
            yield slice(start, start + CHUNK), likeness

    @cached_property
    def by_mass(self) -> Sparse:
        """Masses by references."""
        return self.rows.T.tocsr()

    def scaled(self, masses: Sparse) -> Sparse:
        """Spectra on the scale of the references' rows."""
        return _unit_rows(masses, self.vocabulary, self.rarity)

    def kernel_chunks(self, masses: Sparse) -> Iterator[tuple[slice, Array]]:
        """The kernel between spectra and the references, some rows at a time."""
        return self._kernel_chunks(self.scaled(masses))

    def inverse(self) -> Array:
        """Times the references' centred labels, it gives their coefficients."""
        gram = np.empty((len(self), len(self)), np.float32)
        for rows, values in self._kernel_chunks(self.rows):
            gram[rows] = values
        return ridge_inverse(gram)

    def votes(self, masses: Sparse, coefficients: Array) -> Array:
        """Spectra by labels: how far above its usual share each label is."""
        votes = np.empty((masses.shape[0], coefficients.shape[1]), np.float32)
        for rows, values in self.kernel_chunks(masses):
            votes[rows] = values @ coefficients
        return votes

    def votes_without_own(self, masses: Sparse, member: Array, inverse: Array, coefficients: Array) -> Array:
        """As `votes`, had each spectrum's own compound not been a reference. A `member` of -1 is none.

        Leaving out reference i changes the coefficients a by -inverse[i] a[i] / inverse[i, i], exactly.
        """
        votes = np.empty((masses.shape[0], coefficients.shape[1]), np.float32)
        for rows, values in self.kernel_chunks(masses):
            own = member[rows]
            pull = np.einsum("ij,ij->i", values, inverse[own]) / inverse[own, own] * (own >= 0)
            votes[rows] = values @ coefficients - pull[:, None] * coefficients[own]
        return votes

    def mass_weights(self, coefficients: Array) -> Array:
        """What each mass adds to one label's vote by itself, in proportion."""
        return np.asarray(self.rarity * (self.rows.T @ coefficients))
