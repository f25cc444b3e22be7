from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rdkit import Chem
from rdkit.Chem.Descriptors import ExactMolWt

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.chem.structures import with_amides
from mzlore.kb.elucidation.bonds import Graph
from mzlore.kb.elucidation.cleavage import SECOND_CLEAVAGE, TRAITS, fragments_of
from mzlore.kb.elucidation.fragmenter import explain_peaks, ion_shares


@st.composite
def skeletons(draw):
    """A random tree of carbons, with up to three more bonds that close rings."""
    size = draw(st.integers(1, 9))
    mol = Chem.RWMol()
    for _ in range(size):
        mol.AddAtom(Chem.Atom(6))
    for at in range(1, size):
        free = [other for other in range(at) if mol.GetAtomWithIdx(other).GetDegree() < 4]
        mol.AddBond(at, draw(st.sampled_from(free)), Chem.BondType.SINGLE)
    for ends in draw(st.lists(st.tuples(*[st.integers(0, size - 1)] * 2), max_size=3)):
        free = all(mol.GetAtomWithIdx(at).GetDegree() < 4 for at in ends)
        if ends[0] != ends[1] and free and not mol.GetBondBetweenAtoms(*ends):
            mol.AddBond(*ends, Chem.BondType.SINGLE)
    Chem.SanitizeMol(mol)
    return mol.GetMol()


def pieces(atoms, bonds):
    groups = {atom: frozenset([atom]) for atom in atoms}
    for i, j in bonds:
        groups |= dict.fromkeys(groups[i] | groups[j], groups[i] | groups[j])
    return set(groups.values())


def slow_cleavages(atoms, bonds):
    """Both sides of every bond, or pair of bonds, that is needed to part the atoms in two."""
    inner_bonds = [bond for bond in bonds if set(bond) <= atoms]
    chain = [bond for bond in inner_bonds if len(pieces(atoms, set(inner_bonds) - {bond})) == 2]
    cuts = [[bond] for bond in chain] + list(combinations(set(inner_bonds) - set(chain), 2))
    parted = [pieces(atoms, set(inner_bonds) - set(cut)) for cut in cuts]
    return {part for parts in parted if len(parts) == 2 for part in parts}


@given(skeletons())
def test_fragments_equal_cutting_every_bond_and_pair_twice(mol):
    bonds = [(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in mol.GetBonds()]
    first = slow_cleavages(frozenset(range(mol.GetNumAtoms())), bonds)
    second = {piece for part in first for piece in slow_cleavages(part, bonds)} - first
    fragments = fragments_of(Graph.of(mol))
    atom_sets = [frozenset(at for at in range(9) if mask >> at & 1) for mask in fragments.mask.tolist()]
    assert len(atom_sets) == len(first | second) and set(atom_sets) == first | second
    for atoms, mass, hydrogens, traits, cuts in zip(atom_sets, *fragments[1:5], strict=True):
        hydrogen_count = sum(mol.GetAtomWithIdx(at).GetTotalNumHs() for at in atoms)
        assert (mass, hydrogens) == (
            pytest.approx(12 * len(atoms) + 1.007825 * hydrogen_count),
            hydrogen_count,
        )
        assert bool(traits & SECOND_CLEAVAGE) == (atoms in second)
        crossing = [2 * at + (j in atoms) for at, (i, j) in enumerate(bonds) if (i in atoms) != (j in atoms)]
        assert cuts[cuts >= 0].tolist() == crossing


@given(skeletons().filter(lambda mol: mol.GetNumAtoms() > 1), st.integers(0, 99), st.sampled_from([-1, 0, 1]))
def test_shares_follow_their_equation(mol, seed, sign):
    rng = np.random.default_rng(seed)
    fragments = fragments_of(Graph.of(mol))
    of_bond, of_trait, moves = (
        rng.normal(0, 0.3, shape) for shape in ((2 * mol.GetNumBonds(), 3), (len(TRAITS), 3), (4, 9))
    )
    expected = []
    for hydrogens, traits, cuts in zip(fragments.hydrogens, fragments.traits, fragments.cuts, strict=True):
        cuts = cuts[cuts >= 0]
        bits = [bit for bit in range(len(TRAITS)) if traits >> bit & 1]
        ease, pull, radical = of_bond[cuts].sum(axis=0) + of_trait[bits].sum(axis=0)
        k = np.arange(-4, 5)
        exponent = ease + pull * k + radical * ((k + len(cuts)) % 2) + moves[len(cuts) - 1]
        expected.append(np.exp(exponent) * (hydrogens + k + sign >= 0))
    shares = ion_shares(fragments.hydrogens, fragments.traits, fragments.cuts, sign, of_bond, of_trait, moves)
    assert shares == pytest.approx(np.array(expected) / np.sum(expected))


def worth(smiles, mz, adduct="[M+H]+"):
    graph = Graph.of(with_amides(Chem.MolFromSmiles(smiles)))
    return explain_peaks(graph, np.array(mz), np.full(len(mz), 0.005), Adduct.parse(adduct), False).worth


def test_an_easy_cleavage_is_worth_more_than_a_hard_one_and_no_fragment_nothing():
    c3h5, nothing, benzoyl = worth("CCNC(=O)c1ccccc1", [41.0386, 100.5, 105.0335])
    assert benzoyl > c3h5 > nothing == 0


def test_a_fragment_may_keep_the_adducts_metal():
    sodiated_glucose = [203.0526]
    glucoside = "OCC1OC(Oc2ccccc2)C(O)C(O)C1O"
    assert worth(glucoside, sodiated_glucose, "[M+Na]+")[0] > 0 == worth(glucoside, [203.0426], "[M+Na]+")[0]


def test_an_amide_drawn_as_its_imidic_acid_breaks_alike():
    assert worth("CCN=C(O)c1ccccc1", [77.0386, 105.0335]) == pytest.approx(
        worth("CCNC(=O)c1ccccc1", [77.0386, 105.0335])
    )


def test_a_large_molecule_keeps_its_mass_when_its_end_atoms_are_folded():
    mol = Chem.MolFromSmiles("C" + "C(O)" * 40 + "C")
    graph = Graph.of(mol)
    assert (len(graph.mass), graph.mass.sum()) == (40, pytest.approx(ExactMolWt(mol)))
