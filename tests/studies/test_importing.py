import pyarrow as pa
import pytest

from mzlore.kb.formats.table_writer import write_rows
from mzlore.kb.methods.method import IdentificationParameters
from mzlore.kb.search.msdial_gc import identify_gc
from mzlore.pipeline import import_study

SHEET = [
    ["Results for a client"],
    ["", "", "", "", "", "File ID", "a_1", "b_1"],
    ["", "", "", "", "", "Species", "mouse", "mouse"],
    ["", "", "", "", "", "treatment", "x", "y"],
    ["index", "mass spec", "BinBase name", "quant m/z", "ret. Index", "KEGG"],
    [1, "100:50 130:999", "alanine", 130, 244189, "C00041", 10.5, 20],
    [2, "85:5 97:99", "39", 97, 397287, "", 3, ""],
    [3, "", "PC 34:1", "760.58", "4.9_760.58", "", 7, 8],
]


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_a_binbase_sheet_with_no_ids_and_lc_rows(store, tmp_path, suffix):
    write_rows(SHEET, tmp_path / f"s.{suffix}")
    assert import_study(store, tmp_path / f"s.{suffix}", "s").unbinned == {"no spectrum": 1}
    rows = (
        store.studies.features("s")
        .select(["bin", "name", "source_name", "source_id", "a_1", "b_1"])
        .to_pylist()
    )
    assert [list(row.values()) for row in rows] == [
        [1, "alanine", "alanine", None, 10.5, 20],
        [2, None, "39", "39", 3, None],
        [None, "PC 34:1", "PC 34:1", None, 7, 8],
    ]
    assert store.studies.samples("s")["group"].to_pylist() == ["x", "y"]
    assert import_study(store, tmp_path / f"s.{suffix}", "s").result == "s@1"


def test_descriptive_columns_may_follow_the_samples(store, tmp_path):
    full = [row + [""] * (8 - len(row)) for row in SHEET]
    write_rows(SHEET, tmp_path / "a.csv")
    write_rows([[row[0], *row[2:], row[1]] for row in full], tmp_path / "b.csv")
    for name in "ab":
        import_study(store, tmp_path / f"{name}.csv", name)
    assert store.studies.features("b").equals(store.studies.features("a"))
    assert store.studies.samples("b")["group"].to_pylist() == ["x", "y"]


@pytest.mark.parametrize(
    ("ignore", "ri", "joined"), [(False, 397287, True), (True, 397287, False), (False, 500000, False)]
)
def test_an_id_counts_only_near_its_bin(store, tmp_path, ignore, ri, joined):
    write_rows(SHEET, tmp_path / "a.csv")
    write_rows([*SHEET[:5], [1, "200:5 300:99", "39", 300, ri, "", 3, 4]], tmp_path / "b.csv")
    import_study(store, tmp_path / "a.csv", "a")
    import_study(store, tmp_path / "b.csv", "b", ignore_ids=ignore)
    assert (store.studies.features("b")["bin"].to_pylist() == [2]) == joined


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("BinBase name,quant mz,mass spec,s1\na,1,50:1,2", "these columns: ri"),
        ("BinBase name,ret.index,mass spec\na,1,50:1", "no sample columns"),
        ("BinBase name,ret.index,mass spec,s1\na,soon,50:1,2", ':2: ri "soon" is not a number'),
        ("BinBase name,score,ret.index,mass spec\na,900,1,50:1", "no sample columns"),
        ("x,y\n1,2", "needs a name, a retention index"),
    ],
)
@pytest.mark.unmade_store
def test_a_sheet_that_cannot_be_understood_stores_nothing(mzlore, store, write, text, cause):
    assert cause in mzlore("study", "import", write("s.csv", text), "--study", "s", code=1).err
    assert not store.exists


def listed(store, write, *spectra):
    """A study of one ChromaTOF peak in each sample."""
    header = "Name,Retention Time (s),Area,UniqueMass,Spectra\n"
    files = [write(f"{n}.csv", f"{header}x,400,9,{mz},{text}\n") for n, (mz, text) in enumerate(spectra)]
    import_study(store, files, "s")
    return store.studies.features("s").to_pylist()


def test_a_quant_mass_is_one_that_every_sample_shows(store, write):
    usual = "100:500 120:400 130:300 140:200"
    [row] = listed(store, write, *[(204, f"{usual} 204:60")] * 3, (100, usual))
    assert (row["mz"], [row[str(n)] for n in range(4)]) == (100, [500] * 4)


def test_a_compound_parted_by_noisy_spectra_is_joined_again(store, write):
    def noisy(first):
        return 100, "100:999 120:800 130:600 " + " ".join(f"{first + at}:150" for at in range(8))

    clean = 100, "100:999 120:800 130:600"
    [row] = listed(store, write, noisy(200), clean, clean, clean, noisy(220), clean, noisy(240))
    assert all(row[str(n)] == 999 for n in range(7))


def test_an_index_marker_takes_only_a_name_with_its_formula():
    peaks = {
        "peak_mz": [57.0, 71, 85],
        "peak_intensity": [9.0, 6, 4],
        "precursor_mz": None,
        "rt_s": 9.0,
        "ri": 1500.0,
    }
    features = pa.Table.from_pylist([peaks | {"role": "alkane"}, peaks | {"role": None}])
    records = pa.Table.from_pylist([peaks | {"formula": formula} for formula in ("C16H34", "C15H32")])
    found = identify_gc(features, records, IdentificationParameters())
    found = found.select(found.passes)
    assert sorted(zip(found.feature, found.record, strict=True)) == [(0, 1), (1, 0), (1, 1)]
