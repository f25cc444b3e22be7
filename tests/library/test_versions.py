import tempfile
from pathlib import Path

import pytest
from builders import msp
from hypothesis import given, settings
from hypothesis import strategies as st

from mzlore.kb.errors import InputError
from mzlore.kb.store import Store

THREE = msp("a", "50 1", RI=100) + msp("b", "60 1") + msp("c", "70 1") + msp("d", "80 1")


def names(store, reference="lib"):
    return {row["id"]: row["name"] for row in store.libraries.show(reference).to_pylist()}


@pytest.fixture
def lib(store, write):
    store.libraries.import_files(write("lib.msp", THREE), "lib", message="first")
    return store.libraries


steps = st.lists(
    st.tuples(st.sampled_from(["edit", "retire", "import", "revert"]), st.integers(0, 9)), max_size=6
)


@settings(max_examples=25)
@given(steps)
def test_every_version_follows_a_plain_model_and_never_changes(steps):
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder) / "s") as store:
        file = Path(folder) / "x.msp"
        model = {}
        last = 0
        history = {}
        for turn, (action, pick) in enumerate([("import", 0), *steps]):
            if action == "import" or not model:
                file.write_text(msp(f"new {turn}", f"{50 + turn} 1"))
                store.libraries.import_files(file, "lib")
                model[last := last + 1] = f"new {turn}"
            elif action == "revert":
                number = 1 + pick % len(history)
                store.libraries.revert(f"lib@{number}")
                model = dict(history[number][0])
            elif (chosen := sorted(model)[pick % len(model)]) and action == "edit":
                store.libraries.edit("lib", {chosen: {"name": f"edit {turn}"}})
                model[chosen] = f"edit {turn}"
            else:
                store.libraries.retire("lib", [chosen])
                del model[chosen]
            assert names(store) == model and store.libraries.version("lib").records == len(model)
            store.libraries.export("lib", file)
            history[store.libraries.version("lib").number] = dict(model), file.read_bytes()
        for number, (_, exported) in history.items():
            store.libraries.export(f"lib@{number}", file)
            assert file.read_bytes() == exported


def test_the_same_file_twice_changes_nothing(lib, write):
    assert str(lib.import_files(write("copy.msp", THREE), "lib")) == "lib@1: nothing changed; 4 in all"


@pytest.mark.parametrize("file", ["lib.msp", "lib corrected.msp"])
def test_a_corrected_copy_updates_and_curation_survives(lib, store, write, file):
    lib.edit("lib", {1: {"ri": 150}})
    lib.retire("lib", [4])
    change = lib.import_files(
        write(file, THREE.replace("Name: a", "Name: alanine").replace("60 1", "61 1")), "lib"
    )
    assert (change.added, change.changed, names(store)) == (0, 2, {1: "alanine", 2: "b", 3: "c"})
    assert lib.show("lib")["ri"][0].as_py() == 150
    assert [(row["id"], row["field"], row["old"], row["new"]) for row in lib.diff("lib").to_pylist()] == [
        (1, "name", "a", "alanine"),
        (2, "peaks", "60.0:1.0", "61.0:1.0"),
    ]


def test_another_file_adds_even_with_a_known_name_or_known_peaks(lib, write):
    assert lib.import_files(write("other.msp", msp("a", "55 1") + msp("z", "60 1")), "lib").added == 2


def test_a_correction_can_be_imported_again_after_a_revert(lib, store, write):
    corrected = write("lib.msp", THREE.replace("Name: a", "Name: alanine"))
    lib.import_files(corrected, "lib")
    lib.revert("lib@1")
    lib.import_files(corrected, "lib")
    assert [names(store, f"lib@{number}")[1] for number in (2, 3, 4)] == ["alanine", "a", "alanine"]


def test_an_edit_stores_only_what_changed(store, write):
    store.libraries.import_files(
        write("big.msp", "".join(msp(f"n{at}", f"{at + 1} 1") for at in range(500))), "lib"
    )
    before = set(store.path.rglob("*.parquet"))
    store.libraries.edit("lib", {7: {"name": "seven"}})
    (added,) = set(store.path.rglob("*.parquet")) - before
    assert len(store.storage.files.get(added.stem)) == 1


def test_curation_from_the_command_line(lib, mzlore, write, tmp_path, monkeypatch):
    monkeypatch.setenv("MZLORE_AUTHOR", "curator")
    mzlore("library", "tag", "lib", "old")
    mzlore("library", "show", "lib", "--details", "--out", tmp_path / "all.xlsx")
    assert "nothing changed" in mzlore("library", "edit", "lib", "--sheet", tmp_path / "all.xlsx").out
    mzlore(
        "library",
        "edit",
        "lib",
        "--sheet",
        write("e.csv", "ID;RT;RI;Shelf\n1;1,5;(clear);\n2;;;B4\n"),
        "-m",
        "why",
    )
    assert [(r["id"], r["field"], r["new"]) for r in mzlore.rows("library", "diff", "lib@old", "lib")] == [
        (1, "ri", None),
        (1, "rt_s", "90.0"),
        (2, "Shelf", "B4"),
    ]
    newest = mzlore.rows("library", "log", "lib")[0]
    assert (newest["version"], newest["author"], newest["message"], newest["changed"]) == (
        2,
        "curator",
        "why",
        2,
    )
    assert "never move" in mzlore("library", "tag", "lib", "old", code=1).err
    assert "never change" in mzlore("library", "retire", "lib@1", 1, code=1).err
    assert "no record 9" in mzlore("library", "edit", "lib", 9, "--set", "name=x", code=1).err


def test_one_bad_edit_stops_them_all(lib):
    with pytest.raises(InputError, match=r"record 2: .* not a SMILES"):
        lib.edit("lib", {1: {"name": "fine"}, 2: {"smiles": "C(("}})
    assert lib.version("lib").number == 1


@pytest.mark.parametrize(("prefer", "ri"), [("ours", 100), ("theirs", 200)])
def test_merge_fills_gaps_and_reports_conflicts(lib, store, write, prefer, ri):
    lib.import_files(write("o.msp", msp("a", "50 1", RI=200, Formula="CH4") + msp("z", "60 1")), "other")
    merged = lib.merge("other", "lib", prefer=prefer)
    assert [(row["id"], row["ours"], row["theirs"]) for row in merged.conflicts.to_pylist()] == [
        (1, "100.0", "200.0"),
        (5, "b", "z"),
    ]
    first = lib.records("lib", ids=[1]).to_pylist()[0]
    assert (first["ri"], first["formula"], names(store)[5]) == (ri, "CH4", "z")


def test_new_peaks_under_an_old_file_name_are_pointed_out(mzlore, write):
    assert not mzlore("library", "import", write("std.msp", msp("a")), "--name", "h").err
    assert (
        "get new peaks"
        in mzlore("library", "import", write("n/std.msp", msp("a", "60 1")), "--name", "h").err
    )


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"PrecursorMZ": 166.086}, {"PrecursorMZ": 188.068}),
        ({"DB#": 1, "Ion_mode": "P"}, {"DB#": 1, "Ion_mode": "N"}),
        ({"Instrument": "QTOF"}, {"Instrument": "Orbitrap"}),
        ({"DB#": 1, "Precursor_type": "M+H"}, {"DB#": 1, "Precursor_type": "M+Na"}),
    ],
)
def test_another_measurement_under_an_old_file_name_is_added(store, write, first, second):
    store.libraries.import_files(write("1/std.msp", msp("a", "50 1", **first)), "lib")
    change = store.libraries.import_files(write("2/std.msp", msp("a", "60 1", **second)), "lib")
    assert (change.added, change.changed) == (1, 0)


def test_a_corrected_polarity_is_no_new_record(store, write):
    store.libraries.import_files(write("std.msp", msp("a", Ion_mode="P")), "lib")
    assert store.libraries.import_files(write("std.msp", msp("a", Ion_mode="N")), "lib").changed == 1
