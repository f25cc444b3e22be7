import pytest
from builders import msp


def test_an_unedited_workbook_changes_nothing(store, mzlore, write, tmp_path):
    store.libraries.import_files(write("a.msp", msp("a", PrecursorMZ="182.08116966409096")), "lib")
    mzlore("library", "show", "lib", "--out", tmp_path / "e.xlsx")
    mzlore("library", "edit", "lib", "--sheet", tmp_path / "e.xlsx")
    assert store.libraries.version("lib").number == 1


def test_a_slip_in_an_edit_loses_nothing(mzlore, store, write):
    store.libraries.import_files(write("l.msp", msp("a", PrecursorMZ=100, RTINSECONDS=9)), "slips")
    assert (
        "not a valid precursor_mz"
        in mzlore("library", "edit", "slips", 1, "--set", "precursor_mz=-5", code=1).err
    )
    sheet = write("e.csv", 'id,rt_s,precusor_mz,ri\n1,n/a,195.1,"1,094.25"\n')
    assert "did you mean precursor_mz" in mzlore("library", "edit", "slips", "--sheet", sheet).err
    [row] = store.libraries.show("slips").to_pylist()
    assert (row["precursor_mz"], row["rt_s"], row["ri"]) == (100, 9, 1094.25)


@pytest.fixture
def sheet(store, mzlore, write, tmp_path):
    store.libraries.import_files(write("a.msp", msp("alpha", RI=1100) + msp("beta", "60 1", RI=1200)), "lib")
    mzlore("library", "show", "lib", "--details", "--out", tmp_path / "e.csv")
    return tmp_path / "e.csv"


def retype(sheet, old, new):
    sheet.write_text(sheet.read_text().replace(old, new))


def names_and_indices(store):
    return [(row["name"], row["ri"]) for row in store.libraries.show("lib").to_pylist()]


@pytest.mark.parametrize(("prefer", "name"), [("ours", "newer"), ("theirs", "typed")])
def test_a_sheet_is_merged_with_newer_edits(store, mzlore, sheet, prefer, name):
    store.libraries.edit("lib", {1: {"name": "newer", "ri": None}, 2: {"name": "gamma"}})
    retype(sheet, "alpha", "typed")
    retype(sheet, "1200.0", "1250")
    assert "1 conflict:" in mzlore("library", "edit", "lib", "--sheet", sheet, "--prefer", prefer).err
    assert names_and_indices(store) == [(name, None), ("gamma", 1250)]


def test_the_same_change_on_both_sides_is_no_conflict(store, mzlore, sheet):
    store.libraries.edit("lib", {1: {"ri": 1150}})
    retype(sheet, "1100.0", "1.15e3")
    printed = mzlore("library", "edit", "lib", "--sheet", sheet)
    assert "nothing changed" in printed.out and not printed.err


def test_a_retired_record_stays_retired(store, mzlore, sheet):
    store.libraries.retire("lib", [2])
    assert not mzlore("library", "edit", "lib", "--sheet", sheet).err
    retype(sheet, "beta", "typed")
    assert "record 2 was retired" in mzlore("library", "edit", "lib", "--sheet", sheet).err
    assert names_and_indices(store) == [("alpha", 1100)]


def test_a_sheet_with_no_version_brings_back_no_earlier_value(store, mzlore, sheet, write):
    store.libraries.edit("lib", {1: {"name": "newer"}})
    undated = write("old.csv", "id,name,ri\n1,alpha,1111\n")
    assert "earlier value" in mzlore("library", "edit", "lib", "--sheet", undated).err
    assert names_and_indices(store)[0] == ("newer", 1111)
    store.libraries.edit("lib", undated, prefer="theirs")
    assert names_and_indices(store)[0] == ("alpha", 1111)


@pytest.mark.parametrize(("shows", "cause"), [("other@1", "no version of lib"), ("lib@7", 'no version "7"')])
def test_a_sheet_of_another_library_is_refused(mzlore, sheet, shows, cause):
    retype(sheet, "lib@1", shows)
    assert cause in mzlore("library", "edit", "lib", "--sheet", sheet, code=1).err
