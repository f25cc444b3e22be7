import numpy as np
import pytest
from builders import msp, spectrum
from rdkit import Chem
from rdkit.Chem.rdMolDescriptors import CalcMolFormula

from mzlore.kb.lipids.annotation import off_trend
from mzlore.kb.lipids.building import lipid_records
from mzlore.kb.lipids.retention import pls
from mzlore.kb.lipids.templates import lipid_ions
from mzlore.kb.studies import Sample


def test_every_class_has_structures_that_match_its_formulas():
    rows = lipid_records(lipid_ions(chains=["16:0", "17:1", "18:5", "20:4;O"])).to_pylist()
    assert len({row["fields"][0]["value"] for row in rows}) >= 50
    assert [
        row["name"] for row in rows if CalcMolFormula(Chem.MolFromSmiles(row["smiles"])) != row["formula"]
    ] == []
    by_name = {(row["name"], row["adduct"]): row for row in rows}
    known = {
        ("LPC 16:0", "[M+H]+"): 496.3398,
        ("SM 18:1;O2/16:0", "[M+H]+"): 703.5749,
        ("PI 16:0_16:0", "[M-H]-"): 809.5186,
    }
    known |= {
        ("TG 16:0_16:0_16:0", "[M+NH4]+"): 824.7702,
        ("CE 16:0", "[M+NH4]+"): 642.6184,
        ("SQDG 16:0_16:0", "[M-H]-"): 793.5141,
    }
    assert {key: by_name[key]["precursor_mz"] for key in known} == pytest.approx(known, abs=3e-4)
    assert {252.2686, 264.2686, 282.2791} <= set(
        np.round(by_name["Cer 18:1;O2/16:0", "[M+H]+"]["peak_mz"], 4)
    )


def test_only_the_supported_level_is_reported(store):
    queries = [
        spectrum({184.0733: 100}, 760.5851, 1),
        spectrum({255.233: 50, 281.2486: 100, 744.5549: 60}, 804.576, -1),
        spectrum({150: 100, 184.0733: 1}, 760.5851, 1),
    ]
    rows = store.lipids.annotate(queries).to_pylist()
    assert [(row["query"], row["name"], row["level"]) for row in rows] == [
        (1, "PC 34:1", "sum"),
        (2, "PC 16:0_18:1", "chains"),
    ]


def test_an_outlier_leaves_its_class_trend():
    carbons = np.array([30, 32, 32, 34, 34, 36, 36, 38.0])
    bonds = np.array([0, 0, 1, 1, 2, 1, 4, 4.0])
    rt_s = 20 * carbons - 25 * bonds + 200 * (np.arange(8) == 3)
    assert np.flatnonzero(off_trend(carbons, bonds, rt_s)[1]).tolist() == [3]


def test_pls_with_every_component_is_least_squares():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 4))
    y = rng.normal(size=30)
    assert pls(x, y, 4)[0][-1] == pytest.approx(np.linalg.lstsq(x, y)[0])


def test_predictions_go_into_a_new_version_within_the_domain(store, mzlore, write):
    training = write(
        "t.csv", "smiles,rt_s\n" + "".join(f"{'C' * n}C(=O)O,{30 * n}\n" for n in range(4, 32) if n != 17)
    )
    store.libraries.import_files(
        write(
            "l.msp",
            msp("stearic", SMILES="C" * 17 + "C(=O)O")
            + msp("caffeine", "9 1", SMILES="Cn1cnc2c1c(=O)n(C)c(=O)n2C"),
        ),
        "lib",
    )
    assert "1 of 2 records are unlike" in mzlore("retention", "predict", training, "--library", "lib").err
    assert store.libraries.show("lib@2")["rt_s"].to_pylist() == [pytest.approx(510, abs=3), None]


def test_species_cluster_by_what_they_have(store):
    presence = np.array([[1, 1, 1, 0, 0, 0], [1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 1, 1]])
    store.studies.add(
        "s",
        "lc",
        [Sample(name, name) for name in ("a", "b", "c")],
        [{"mz": 100 + n, "rt_s": 9} for n in range(6)],
        presence.T,
    )
    first, second = store.studies.cluster("s", by="species").merges().to_pylist()
    distance = 1 - np.corrcoef(presence)
    assert (first["left"], first["right"], first["distance"]) == ("a", "b", pytest.approx(distance[0, 1]))
    assert second["distance"] == pytest.approx(distance[2, :2].mean())
