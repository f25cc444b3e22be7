"""Ethanol's fragments cost 348 (C-C), 358 (C-O) and 706 kJ/mol (both), so BE is 0.7121, 0.7021 or 0."""

import numpy as np
import pytest
from builders import spectrum
from rdkit import Chem

from mzlore.kb.chem.adducts import Adduct
from mzlore.kb.elucidation.bonds import Graph
from mzlore.kb.elucidation.hydrogen_rules import cleavage_term, explain_by_rules, rule_term
from mzlore.kb.errors import InputError

CH2OH, CH3OH, C2H5, H3O, CH = 31.01784, 32.02567, 29.03858, 19.01784, 13.00728


def worth(peaks, adduct="[M+H]+", ei=False):
    graph = Graph.of(Chem.MolFromSmiles("CCO"))
    return explain_by_rules(graph, np.array(peaks), np.full(len(peaks), 0.01), Adduct.parse(adduct), ei).worth


@pytest.mark.parametrize(
    ("sign", "cuts", "at_sulfur", "expected"),
    [  # for shifts of +2, +1, 0, -1 ... -5
        (1, 1, False, [0, 1, 0.2, 1, 0.2, 0, 0, 0]),
        (1, 2, True, [0, 1, 0.2, 1, 0.2, 1, 0.2, 0]),
        (-1, 1, False, [0, 0, 0.2, 1, 0.2, 1, 0.2, 0]),
        (-1, 1, True, [0, 0, 0.7, 1, 1, 1, 0.7, 0]),
        (0, 2, False, [1, 1, 1, 1, 1, 0, 0, 0]),
        (0, 3, False, [0] * 8),
    ],
)
def test_the_rules_for_each_shift(sign, cuts, at_sulfur, expected):
    shifts = np.arange(2, -6, -1)
    assert rule_term(shifts, np.full(8, cuts), np.full(8, at_sulfur), sign).tolist() == expected


@pytest.mark.parametrize(
    ("smiles", "expected"),
    [("CO", 0.9), ("CCl", 0.9), ("CC", 0.225), ("C=O", 0.45), ("C#N", 0.225), ("c1ccccc1", 0.05625)],
)
def test_the_cleavage_term(smiles, expected):
    assert cleavage_term(Graph.of(Chem.MolFromSmiles(smiles)).breaks[0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("peaks", "expected"),
    [
        ([CH2OH], (1 + 0.9 + 2 + 1 + 3 * 0.7121) / 8),
        ([C2H5], (1 + 0.9 + 2 + 1 + 3 * 0.7021) / 8),
        ([CH3OH], (0.2 + 0.9 + 2 + 1 + 3 * 0.7121) / 8),
        ([CH2OH + 0.005], (1 + 0.9 + 2 * 0.8825 + 1 + 3 * 0.7121) / 8),
        ([CH, CH2OH], (1 + 0.81 + 2 + 1 + 0) / 8),
        ([CH, H3O], (1 + 0.81 + 2 + 0.7 + 0) / 8),
        ([CH2OH + 0.02], 0),
    ],
)
def test_a_peaks_worth(peaks, expected):
    assert worth(peaks)[0] == pytest.approx(expected, abs=1e-4)


def test_radicals_pass_in_ei_and_sodium_turns_the_parity():
    full = pytest.approx((1 + 0.9 + 2 + 1 + 3 * 0.7121) / 8, abs=1e-4)
    assert worth([CH3OH], "[M]+", ei=True)[0] == full
    assert worth([CH3OH + 22.98977], "[M+Na]+")[0] == full


def test_peaks_count_equally_in_the_fragment_score(store, write):
    store.structures.import_files(write("s.smi", "CCO ethanol\n"), "set")
    query = [spectrum({CH2OH: 100, 40.5123: 3}, 47.04914)]
    [row] = store.structures.elucidate(query, fragmenter="ms-finder", top=1).to_pylist()
    assert row["fragment_score"] == pytest.approx(0.87954 / 2, abs=1e-4)
    assert row["explained"] == ["31.0178 CO +0H"]
    with pytest.raises(InputError, match="choose from fitted, ms-finder"):
        store.structures.elucidate(query, fragmenter="other")
