"""The spectrum to expect of a structure, against a regression that is worked out the plain way."""

import numpy as np
import pytest
from builders import spectrum
from rdkit import Chem

from mzlore.kb.chem.structures import with_amides
from mzlore.kb.substructures import expected
from mzlore.kb.substructures.expected import Expectations

REFERENCES = ["CCO", "CCCO", "CC(C)O", "CCOC", "c1ccccc1O", "CC(=O)NC", "CCCCCCCC"]


def plain_likeness(one, other):
    """By sets of (piece, least count)."""
    total = 0
    for maker in expected._generators():
        sides = [
            {
                (piece, step)
                for piece, count in maker.GetSparseCountFingerprint(with_amides(Chem.MolFromSmiles(smiles)))
                .GetNonzeroElements()
                .items()
                for step in (1, 2, 3, 5, 8, 12)
                if count >= step
            }
            for smiles in (one, other)
        ]
        total += len(sides[0] & sides[1]) / len(sides[0] | sides[1])
    return total / 3


def plain_shares(smiles, without):
    def kernel(one, other):
        return plain_likeness(one, other) * (plain_likeness(one, other) + 0.3)

    kept = [own for own in REFERENCES if own not in without]
    gram = np.array([[kernel(one, other) for other in kept] for one in kept]) + 0.3 * np.eye(len(kept))
    shares = dict(zip(kept, np.linalg.solve(gram, [kernel(smiles, own) for own in kept]), strict=True))
    return [shares.get(own, 0) for own in REFERENCES]


@pytest.mark.parametrize(
    ("smiles", "unseen", "without"),
    [
        ("CCCCO", [], []),
        ("OCCC", [], ["CCCO"]),
        ("CC(O)=NC", ["CCO"], ["CCO", "CC(=O)NC"]),  # an amide as an InChI draws it
    ],
)
def test_shares_are_those_of_a_fit_without_the_structure(store, monkeypatch, smiles, unseen, without):
    monkeypatch.setattr(expected, "reference_structures", lambda _: REFERENCES)
    monkeypatch.setattr(expected, "_fitted", expected._fitted.__wrapped__)
    (shares,) = Expectations(store.storage).shares([smiles], 1, unseen)
    assert shares == pytest.approx(plain_shares(smiles, without), abs=1e-5)


def test_typical_ions_choose_between_isomers(store):
    isomers = ["CCCCNC(=O)c1ccccc1", "CCCC(=O)NCc1ccccc1"]  # a benzamide and a benzylamide
    for peaks, best in (({77.0386: 30, 105.0335: 100}, 0), ({65.0386: 10, 91.0542: 100}, 1)):
        scores = Expectations(store.storage).scores(spectrum(peaks, 178.1226), 1, isomers)
        assert scores[best] > 0.1 and scores.sum() == pytest.approx(0, abs=1e-6)
