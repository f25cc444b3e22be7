import pytest
from builders import msp

GLYCINE = {"SMILES": "NCC(=O)O", "Formula": "C2H5NO2", "Precursor_type": "[M+H]+", "PrecursorMZ": 76.0393}


@pytest.mark.parametrize(
    ("fields", "peaks", "problem", "column", "repaired"),
    [
        ({"PrecursorMZ": 98.0212}, "30 1", "wrong-adduct", "adduct", "[M+Na]+"),
        ({"Precursor_type": ""}, "30 1", "missing-adduct", "adduct", "[M+H]+"),
        (
            {"PrecursorMZ": 75.0321},
            "30 1",
            "neutral-precursor",
            "precursor_mz",
            pytest.approx(76.0393, abs=1e-4),
        ),
        ({"SMILES": "[NH3+]CC(=O)O.[Cl-]", "Formula": "C2H6ClNO2"}, "30 1", "salt", "formula", "C2H5NO2"),
        ({"Formula": "C3H7NO2"}, "30 1", "formula-mismatch", "formula", "C2H5NO2"),
        (
            {"InChIKey": "QNAYBMKLOCPYGJ-REOHCLBHSA-N"},
            "30 1",
            "inchikey-mismatch",
            "inchikey",
            "DHMQDGOQFOQNFH-UHFFFAOYSA-N",
        ),
        ({"Ion_mode": "negative"}, "30 1", "polarity-mismatch", "polarity", "positive"),
        ({}, "30 5; 77.04 1; 150 1", "heavy-fragments", "peak_mz", [30, 77.04]),
    ],
)
def test_a_problem_is_found_and_repaired_in_a_new_version(
    store, write, fields, peaks, problem, column, repaired
):
    store.libraries.import_files(
        write("l.msp", msp("good", "31 1", **GLYCINE) + msp("bad", peaks, **GLYCINE | fields)), "lib"
    )
    assert [(row["id"], row["problem"]) for row in store.libraries.check("lib").to_pylist()] == [(2, problem)]
    assert store.libraries.fix("lib").changed == 1
    assert store.libraries.records("lib")[column][1].as_py() == repaired
    assert (len(store.libraries.check("lib")), len(store.libraries.check("lib@1"))) == (0, 1)


def test_what_cannot_be_known_is_flagged_and_left(store, write):
    flat = "; ".join(f"{20 + at} {100 + at}" for at in range(25))
    text = (
        msp("a", "30 1")
        + msp("A", "30 1")
        + msp("b", "30 1")
        + msp("noise", flat)
        + msp("far", "40 1", **GLYCINE | {"PrecursorMZ": 33.3333})
    )
    store.libraries.import_files(write("l.msp", text + "Name: none\nNum Peaks: 0\n"), "lib")
    problems = [(row["id"], row["problem"]) for row in store.libraries.check("lib").to_pylist()]
    assert problems == [
        (1, "conflict"),
        (2, "duplicate"),
        (3, "conflict"),
        (4, "noisy"),
        (5, "precursor-mismatch"),
        (6, "empty"),
    ]
    store.libraries.fix("lib")
    assert store.libraries.show("lib")["id"].to_pylist() == [1, 3, 4, 5]
    assert store.libraries.fix("lib", only=["conflict"]).retired == 2


NAD = {"Formula": "C21H27N7O14P2", "Precursor_type": "[M+H]+", "PrecursorMZ": 332.5618}
CAROTENE = {"Formula": "C40H56", "Precursor_type": "[M+H]+", "PrecursorMZ": 536.4377}


@pytest.mark.parametrize(
    ("fields", "peaks", "adduct"),
    [(NAD, "136.06 50; 428.04 5; 524.06 5", "[M+2H]2+"), (CAROTENE, "444.375 30; 536.438 100", "[M]+")],
)
def test_a_repair_keeps_what_the_spectrum_bears_out(store, write, fields, peaks, adduct):
    store.libraries.import_files(write("l.msp", msp("a", peaks, **fields)), "lib")
    store.libraries.fix("lib")
    [row] = store.libraries.records("lib").to_pylist()
    assert (row["adduct"], row["precursor_mz"]) == (adduct, fields["PrecursorMZ"])
    assert len(row["peak_mz"]) == peaks.count(";") + 1


@pytest.mark.parametrize(
    ("fields", "peaks", "problem"),
    [
        (GLYCINE, "30 1; 150 5", "heavy-fragments"),
        (GLYCINE | {"SMILES": "NCC(=O)O*"}, "30 1", "bad-structure"),
        (GLYCINE | {"PrecursorMZ": 82.0}, "30 1", "precursor-mismatch"),  # labelled, and not [M+Li]+
        ({"SMILES": "O", "InChIKey": "DHMQDGOQFOQNFH", "PrecursorMZ": 76.0393}, "30 1", "inchikey-mismatch"),
        ({"DEPRECATED": "wrong measurement"}, "30 1", "deprecated"),
    ],
)
def test_a_doubtful_repair_is_not_made(store, write, fields, peaks, problem):
    store.libraries.import_files(write("l.msp", msp("a", peaks, **fields)), "lib")
    assert store.libraries.check("lib").select(["problem", "repair"]).to_pylist()[0] == {
        "problem": problem,
        "repair": None,
    }
    store.libraries.fix("lib")
    assert store.libraries.version("lib").number == 1


def test_equal_sparse_spectra_of_separate_measurements_are_no_repeats(store, write):
    facts = [{"CE": 15}, {"CE": 30}, {"CE": 30, "RetentionTime": 5}]
    text = "".join(msp("a", "30 1", PrecursorMZ=76, **conditions) for conditions in facts) + msp(
        "b", "30 1", PrecursorMZ=90
    )
    store.libraries.import_files(write("l.msp", text), "lib")
    assert store.libraries.version("lib").records == 4 and not len(store.libraries.check("lib"))
