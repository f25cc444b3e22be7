from builders import msp


def test_an_unedited_workbook_changes_nothing(store, mzlore, write, tmp_path):
    store.libraries.import_files(write("a.msp", msp("a", PrecursorMZ="182.08116966409096")), "lib")
    mzlore("library", "show", "lib", "--out", tmp_path / "e.xlsx")
    mzlore("library", "edit", "lib", "--sheet", tmp_path / "e.xlsx")
    assert store.libraries.version("lib").number == 1
