"""The library cases that are kept beside the public test data."""

import pytest


@pytest.fixture
def imported(cases, mzlore):
    def imported(*names):
        for name in names:
            assert not mzlore("library", "import", cases / "libraries" / name, "--name", "l").err
        return mzlore.rows("library", "show", "l", "--details")

    return imported


def ions(rows):
    return [(row["adduct"], row["polarity"], row["charge"]) for row in rows]


def kept_text(row):
    return [pair["value"] for pair in row["fields"]]


def test_the_adduct_under_another_programs_key(imported):
    assert ions(imported("negative-by-ion.mgf")) == [("[M-H]-", "negative", -1)] * 3


def test_retention_indices_by_column_type(imported):
    rows = imported("column-types.msp")
    assert [row["ri"] for row in rows] == [1099, 1030, 1358, None]
    assert kept_text(rows[1]) == ["StdPolar=1200/7/100 SemiStdNP=1030/2/100"]
    assert kept_text(rows[3]) == ["StdPolar=1461/11/100"]


def test_adduct_spellings(imported, mzlore):
    assert ions(imported("adducts.msp")) == [
        *[("[M]+", "positive", 1)] * 3,
        *[("[M+H]+", "positive", 1)] * 3,
        ("[M+HCOO]-", "negative", -1),
        *[("[M+CH3COO]-", "negative", -1)] * 2,
        ("[M+ACN+H]+", "positive", 1),
    ]
    assert mzlore.rows("library", "check", "l") == []


def test_labelled_formulas_fit_their_precursors(imported, mzlore):
    assert [row["precursor_mz"] for row in imported("labelled.msp")] == [
        180.0595,
        198.1065,
        185.0762,
        185.0762,
    ]
    assert mzlore.rows("library", "check", "l") == []


def test_charges(imported):
    rows = imported("charges.mgf")
    assert [row["charge"] for row in rows] == [-1, -1, 2, None, None, None]
    assert [row["polarity"] for row in rows] == [
        "negative",
        "negative",
        "positive",
        None,
        "positive",
        "positive",
    ]
    assert [kept_text(row) for row in rows[4:]] == [["2+ and 3+"], ["2+,3+"]]


def test_two_polarities_under_one_file_name(imported):
    rows = imported("neg/std.msp", "pos/std.msp", "neg/std.msp")
    assert [row["precursor_mz"] for row in rows] == [164.0717, 203.0826, 166.0863, 205.0972]


def test_an_old_edit_sheet_undoes_nothing(cases, mzlore, tmp_path):
    sheet = tmp_path / "edits.csv"
    mzlore("library", "import", cases / "runs" / "six.msp", "--name", "six")
    mzlore("library", "show", "six", "--out", sheet)
    mzlore("library", "edit", "six", 3, "--set", "name=guaranine")
    assert "six@2: nothing changed" in mzlore("library", "edit", "six", "--sheet", sheet).out
    sheet.write_text(sheet.read_text().replace("caffeine", "theine"))
    warned = mzlore("library", "edit", "six", "--sheet", sheet).err
    assert all(word in warned for word in ("conflict", "record 3", "caffeine", "guaranine", "theine"))
    assert mzlore.rows("library", "show", "six")[2]["name"] == "guaranine"
