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
