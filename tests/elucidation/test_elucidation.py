from itertools import product

import numpy as np
import pytest
from builders import msp, spectrum
from hypothesis import given
from hypothesis import strategies as st
from rdkit import Chem

from mzlore.kb.chem.derivatives import count_tms, derivatise, molecular_mass, underivatised
from mzlore.kb.chem.formula import Formula
from mzlore.kb.elucidation.formulas import decompose, element_masses
from mzlore.kb.errors import InputError
from mzlore.kb.spectra import Tolerance
from mzlore.kb.studies import Sample

UMP = "O=c1ccn(C2OC(COP(=O)(O)O)C(O)C2O)c(=O)[nH]1"
METHYL_UMP = "O=c1ccn(C2OC(COP(=O)(O)O)C(O)C2O)c(=O)n1C"
PROPOFOL = "CC(C)c1cccc(C(C)C)c1O"
GLUCURONYL = "C2OC(C(=O)O)C(O)C(O)C2O"
AMIDES = "CCNC(=O)c1ccccc1 ethylbenzamide\nCC(=O)NCc1ccccc1 benzylacetamide\nC(( broken\n"
BENZAMIDE = {77.0386: 30, 105.0335: 100}


def canonical(smiles):
    return Chem.MolToSmiles(Chem.MolFromSmiles(smiles))


def test_the_papers_gc_case():
    mass, ions = molecular_mass([611.186, 627.214, 655.244, 667.245])
    assert (round(mass, 2), ions, count_tms(mass, mass + 36.226)) == (626.21, 4, 4)
    options = [
        (str(formula), tms, methoximes)
        for formula, tms, methoximes in underivatised(Formula.parse("C22H47N2O9PSi4"))
    ]
    assert options == [("C10H15N2O9P", 4, 0), ("C9H12NO9P", 4, 1), ("C8H9O9P", 4, 2)]


def test_derivatisation_follows_the_priorities():
    assert derivatise("NC(CO)C(=O)O", 2) == canonical("NC(CO[Si](C)(C)C)C(=O)O[Si](C)(C)C")
    assert derivatise("O=CCC(C)=O", 0, 1) == canonical("O=CCC(C)=NOC")
    assert derivatise("CCO", 2) is None and derivatise("CC(=O)O", 1, 1) is None


def test_the_papers_predicted_structures(store):
    assert (
        canonical(METHYL_UMP)
        in store.structures.predict(UMP, reactions=["methylation"])["smiles"].to_pylist()
    )
    made = store.structures.predict(PROPOFOL, steps=2, reactions=["hydroxylation", "glucuronidation"])[
        "smiles"
    ].to_pylist()
    assert {
        canonical(f"CC(C)c1cc(O{GLUCURONYL})cc(C(C)C)c1O"),
        canonical(f"CC(C)c1cc(O)cc(C(C)C)c1O{GLUCURONYL}"),
    } <= set(made)


def test_a_derivatised_unknown_leads_to_a_predicted_candidate(store, write):
    store.structures.import_files(write("s.smi", f"{UMP} UMP\n"), "set")
    ions = {169.0679: 100, 299.0715: 40, 315.1028: 50, 611.186: 9, 627.214: 20, 655.244: 6, 667.245: 3}
    rows = store.structures.elucidate(
        [spectrum(ions)], gc=True, predict=1, precursor_tolerance=None
    ).to_pylist()
    row = next(row for row in rows if row["smiles"] == canonical(METHYL_UMP))
    assert [row[key] for key in ("formula", "tms", "predicted", "parent", "reaction")] == [
        "C10H15N2O9P",
        4,
        True,
        "UMP",
        "methylation",
    ]


@given(st.floats(40, 160))
def test_decomposition_equals_nested_loops(mass):
    masses = element_masses()
    out = np.empty((5000, 11), np.int16)
    decomposed = out[: decompose(mass, 0.05, np.array([12, 26, 4, 3, 1, 0, 0, 1, 0, 0, 0]), masses, 3, out)][
        :, [0, 1, 2, 3, 4, 7]
    ]
    every = np.array(list(product(*map(range, (13, 27, 5, 4, 2, 2)))))
    c, h, _, n, _, cl = every.T
    expected = every[(abs(every @ masses[[0, 1, 2, 3, 4, 7]] - mass) <= 0.05) & (h <= 2 * c + 3 + n - cl)]
    assert sorted(decomposed.tolist()) == expected.tolist()


def test_isomers_are_told_apart_whatever_the_query_claims(mzlore, write):
    assert (
        's.smi:3: "C((" is not a usable'
        in mzlore("structures", "import", write("s.smi", AMIDES), "--name", "set").err
    )
    text = msp(
        "benzylacetamide", "77.0386 30; 105.0335 100", PrecursorMZ=150.0913, SMILES="CC(=O)NCc1ccccc1"
    ) + msp("x", "91.0542 100; 108.0808 20", PrecursorMZ=150.0913)
    first, second = mzlore.rows(
        "elucidate", write("q.msp", text), "--structures", "set", "--no-priors", "--top", 1
    )
    assert (first["name"], second["name"], first["formula"]) == (
        "ethylbenzamide",
        "benzylacetamide",
        "C9H11NO",
    )
    assert first["explained"] == ["77.0386 c1ccccc1 +0H", "105.0335 O=Cc1ccccc1 +0H"]


def test_a_formula_needs_no_structure_and_a_bin_can_be_named(store, write):
    store.studies.add(
        "s", "lc", [Sample("a")], [{"mz": 150.0913, "rt_s": 9, "spectrum": spectrum(BENZAMIDE)}], [[1]]
    )
    assert store.structures.elucidate(study="s", features=[1], top=1).select(
        ["formula", "inchikey"]
    ).to_pylist() == [{"formula": "C9H11NO", "inchikey": None}]
    block = Chem.MolToMolBlock(Chem.MolFromSmiles("CCNC(=O)c1ccccc1.Cl"))
    store.structures.import_files(write("s.sdf", f"{block}> <NAME>\nethylbenzamide\n\n$$$$\n"), "set")
    table = store.structures.elucidate(bin_id=1, propose=True)
    assert (store.bins.get(1)["name"], store.bins.get(1)["confidence"]) == ("ethylbenzamide", 3)
    assert store.bins.claims(1)["evidence"].to_pylist() == ["proposed by elucidation"]
    assert store.structures.elucidation("bin 1").to_pylist() == table.to_pylist()


@pytest.mark.parametrize(
    ("peaks", "mz", "message"),
    [("77 30; 105 100", 150, "accurate mass is needed"), ("77.0386 1", 9000.123, "limit of 0 to 1500")],
)
def test_what_cannot_be_done_says_why(mzlore, write, peaks, mz, message):
    assert message in mzlore("elucidate", write("q.msp", msp("a", peaks, PrecursorMZ=mz)), code=1).err


def test_a_huge_molecule_stops_at_the_limit(store, write, caplog):
    store.structures.import_files(write("s.smi", "C" * 69 + "N\n"), "set")
    rows = store.structures.elucidate([spectrum({57.0699: 1}, Formula.parse("C69H142N").mass)]).to_pylist()
    assert "limit of 62 heavy atoms" in caplog.text and "C69H141N" in [row["formula"] for row in rows]


@pytest.fixture
def amides(store, write):
    store.structures.import_files(write("s.smi", AMIDES), "set")
    return store.structures


@pytest.mark.parametrize(
    ("peaks", "mz", "polarity", "adduct"),
    [
        ({77.0386: 30, 105.0335: 100, 150.0913: 40}, 299.1754, 1, "[2M+H]+"),
        ({77.0397: 100, 148.0768: 60}, 194.0823, -1, "[M+HCOO]-"),
    ],
)
def test_another_ion_type_is_read_from_the_spectrum(amides, peaks, mz, polarity, adduct):
    [row] = amides.elucidate([spectrum(peaks, mz, polarity)], top=1).to_pylist()
    assert (row["formula"], row["adduct"], row["doubt"]) == ("C9H11NO", adduct, 0.3)


def test_a_rounded_precursor_is_refined_from_its_own_peak(amides):
    [row] = amides.elucidate([spectrum(BENZAMIDE | {150.0913: 20}, 150.1)], top=1).to_pylist()
    assert (row["name"], row["error_ppm"]) == ("ethylbenzamide", pytest.approx(0, abs=0.5))


def test_a_miscalibrated_precursor_is_forgiven_unless_a_tolerance_is_stated(amides):
    query = [spectrum(BENZAMIDE, 150.0913 + 0.007)]
    [row] = amides.elucidate(query, top=1).to_pylist()
    assert (row["name"], row["error_ppm"]) == ("ethylbenzamide", pytest.approx(46.6, abs=0.5))
    assert row["doubt"] > 1.5
    assert not any(amides.elucidate(query, precursor_tolerance=Tolerance(0.004))["name"].to_pylist())


def test_isotope_peaks_change_nothing(amides):
    plain, wide = (amides.elucidate([spectrum(BENZAMIDE | more, 150.0913)]) for more in ({}, {106.0368: 8}))
    assert plain.equals(wide)


def test_a_whole_number_precursor_needs_its_own_peak(amides):
    assert (
        amides.elucidate([spectrum(BENZAMIDE | {150.0913: 20}, 150)])["name"][0].as_py() == "ethylbenzamide"
    )
    with pytest.raises(InputError, match="precursor is nominal"):
        amides.elucidate([spectrum(BENZAMIDE, 150)])
