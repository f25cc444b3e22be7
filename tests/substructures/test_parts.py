"""The kernels against slow, obvious twins."""

import numpy as np
import pytest
from builders import spectra
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from mzlore.kb.chem.formula import Formula
from mzlore.kb.spectra import Spectra, Spectrum
from mzlore.kb.substructures.composition import COUNTS, compositions, counts_near
from mzlore.kb.substructures.features import Vocabulary
from mzlore.kb.substructures.kinds import Kind
from mzlore.kb.substructures.neighbours import LINEAR, RIDGE, References
from mzlore.kb.substructures.validation import Validation


def cation(formula):
    return Formula.parse(formula).mass - 0.000549


@given(
    st.integers(4, 30),
    st.integers(0, 4),
    st.integers(0, 4),
    st.integers(0, 6),
    st.sampled_from(["", "S", "Cl", "F3"]),
)
def test_a_usual_formula_is_found_at_its_mass(carbons, bonds, nitrogens, oxygens, more):
    extra = Formula.parse(f"C{more}")
    hydrogens = 2 * carbons + 2 + nitrogens - 2 * min(bonds, carbons - 2) - extra["Cl"] - extra["F"]
    formula = Formula.of(dict(extra.atoms) | {"C": carbons, "H": hydrogens, "N": nitrogens, "O": oxygens})
    counts, masses = counts_near(formula.mass, 0.002)
    assert formula.counts(COUNTS) in counts.tolist()
    exact = [Formula.of(dict(zip(COUNTS, row, strict=True))).mass for row in counts.tolist()]
    assert masses == pytest.approx(exact, abs=1e-5)
    assert np.abs(masses - formula.mass).max() <= 0.002001


def test_the_fragments_of_sulfamethoxazole_give_its_composition():
    ions = ["C6H6N", "C4H7N2O", "C6H6NO", "C6H6NO2S", "C10H10N3O"]
    spectrum = Spectrum([cation(ion) for ion in ions], np.ones(5), cation("C10H12N3O3S"), 1)
    (row,) = compositions(Spectra.pack([spectrum]))
    assert row[:5].round().tolist() == [10, 12, 3, 3, 1]


@given(st.lists(spectra(), min_size=1, max_size=4), st.sampled_from(list(Kind)))
def test_a_spectrum_has_the_same_features_alone_as_among_others(some, kind):
    packed = Spectra.pack(some * 3)
    vocabulary = Vocabulary.of(packed, np.arange(len(packed)), Kind.EI)
    vocabulary = Vocabulary(kind, vocabulary.mass, vocabulary.role)
    together, alone = vocabulary.features(packed), vocabulary.features(packed.take(np.array([len(some) - 1])))
    assert np.isfinite(together.masses.data).all()
    assert np.allclose(together.masses[[-1]].toarray(), alone.masses.toarray())
    assert np.allclose(together.traits[-1], alone.traits[0], equal_nan=True)


def test_leaving_a_compound_out_equals_fitting_without_it():
    rng = np.random.default_rng(0)
    heights = (rng.random((30, 40)) + 0.5) * (rng.random((30, 40)) < np.linspace(0.05, 0.6, 40))
    masses = sparse.csr_array(heights.astype(np.float32))
    references = References.of(
        Vocabulary(Kind.MSMS, np.arange(40.0), np.arange(40) % 3), masses, np.arange(30)
    )
    labels, inverse = rng.normal(size=(30, 1)).astype(np.float32), references.inverse()
    likeness = references.rows.toarray() @ references.rows.toarray().T
    gram = likeness**2 + LINEAR * likeness
    expected = [
        gram[own, rest] @ np.linalg.solve(gram[np.ix_(rest, rest)] + RIDGE * np.eye(29), labels[rest])
        for own in range(30)
        for rest in [np.delete(np.arange(30), own)]
    ]
    assert references.votes_without_own(masses, np.arange(30), inverse, inverse @ labels) == pytest.approx(
        np.array(expected), abs=1e-4
    )


def test_precision_and_recall_count_compounds():
    probability, truth = np.array([0.9, 0.9, 0.6, 0.2]), np.array([True, True, False, True])
    validation = Validation.of(probability, truth, np.array([0.5, 0.5, 1, 1]), np.array([0, 0, 1, 2]))
    assert (validation.compounds, validation.with_pattern, validation.at(0.5)) == (3, 2, (0.5, 0.5))
    assert validation.in_words(0.95).endswith("precision 100% and recall 50%; none reaches 0.95")
