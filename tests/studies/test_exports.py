"""Exports of small invented studies, read by other programs' parsers and by `study import`."""

import csv
import json
import math
import zipfile

import pyarrow.parquet as pq
import pytest
from builders import msp, spectrum
from mztab_rules import violations
from pyteomics import mgf, mztab
from python_calamine import CalamineWorkbook

from mzlore.kb.studies import Sample

AWKWARD = [
    '=HYPERLINK("x","y")',
    "+cmd",
    "-2+3",
    "@SUM(A1)",
    '"=1+1"',
    '"open quote',
    "<script>alert(1)</script>",
    "2,3-diol; two\nlines\tand a tab",
    "PC 34:1|PC 16:0_18:1",
    "[6]-gingerol",
    "β-alanine'); DROP TABLE bins;--",
]
FILES = {
    "mztab": "s.mztab",
    "gnps": "gnps",
    "sirius": "s.mgf",
    "metaboanalyst": "m.csv",
    "binbase": "b.csv",
    "parquet": "s.parquet",
}
KEY = "QIVBCDIJIAJPQS-VIFPVBQESA-N"


@pytest.fixture
def liver(store, mzlore, write):
    samples = [
        Sample("a-1", "mouse", "liver", "control", order=1, batch="x", facts={"diet": "fat, [high]"}),
        Sample("a-2", "mouse", "liver", "control", order=2),
        Sample("case 1", "mouse", "liver", "treated", order=3),
        Sample("water", type="blank"),
    ]
    peaks = spectrum({74.0248: 30, 116.0506: 100, 142.0662: 25.5})
    features = [
        {"mz": 203.0826, "rt_s": 90.0, "charge": -1, "adduct": "[M-H]-", "spectrum": peaks, "ion_group": 1}
        | {"isotopes": [0.12, 0.01, 0, 0, 0], "isotope": 0},
        {"mz": 204.0859, "rt_s": 90.0, "charge": -1, "isotope": 1, "ion_group": 1, "spectrum": peaks},
        {"mz": 150.5, "rt_s": 30.25, "isotope": 0},
        {"mz": 382.55, "rt_s": 120.0, "charge": -2, "isotope": 0, "spectrum": spectrum({79.0: 5, 408.0: 9})},
        {"mz": 500.1, "rt_s": 150.0, "isotope": 0, "spectrum": spectrum({97.0: 5})},
    ]
    heights = [
        [1000.5, 3000.5, 9000, 0],
        [120, 360, 1080, 0],
        [50, 0, math.nan, 50],
        [7e7, 6e7, 5e7, 1],
        [9] * 4,
    ]
    store.studies.add("liver", "lc", samples, [own | {"polarity": "negative"} for own in features], heights)
    facts = {"PrecursorMZ": 203.0826, "Precursor_type": "[M-H]-", "InChIKey": KEY, "Formula": "C11H12N2O2"}
    library = write("l.msp", msp("tryptophan", "74.0248 30; 116.0506 100; 142.0662 25", **facts))
    mzlore("library", "import", library, "--name", "standards")
    store.studies.annotate("liver", ["standards"])


@pytest.fixture
def export(mzlore, tmp_path):
    def export(to, study="liver", *options, name=None):
        path = tmp_path / (name or FILES[to])
        mzlore("study", "export", *options, "--to", to, "--out", path, "--", study)
        return path

    return export


def add_awkward(store, method):
    samples = [Sample(name, name, name, name, facts={"note": name}) for name in AWKWARD]
    features = [
        {"mz": 100.0 + at, "rt_s": 60.0 + at, "source_name": name, "polarity": "positive"}
        | {"ri": None if method == "lc" else 3e5 + 1e4 * at, "spectrum": spectrum({85 + at: 9, 100 + at: 99})}
        for at, name in enumerate(AWKWARD)
    ]
    store.studies.add("=<b>1", method, samples, features, [[5.0] * len(samples)] * len(features))
    return "=<b>1"


def grid(path, delimiter=","):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file, delimiter=delimiter))


def blocks(path):
    with mgf.MGF(str(path), encoding="utf-8") as reader:
        return list(reader)


def table(store, study, **options):
    """All that does not depend on the store or on who gave the name."""
    found = store.studies.features(study, **options)
    local = ("bin", "compound", "score", "probability", "evidence", "source_name", "source_id")
    return found.select([name for name in found.column_names if name not in local]).to_pylist()


def peaks_of(store, study):
    return store.studies.spectra(study).select(["id", "charge", "peak_mz", "peak_intensity"]).to_pylist()


def test_pyteomics_reads_mztab(liver, export):
    with export("mztab").open(encoding="utf-8") as file:
        read = mztab.MzTab(file)
    assert (read.version, read.variant) == ("2.0.0-M", "M")
    molecule, evidence = read.small_molecule_table.iloc[0], read.small_molecule_evidence_table.iloc[0]
    assert (molecule["chemical_name"], molecule["abundance_study_variable[1]"]) == ("tryptophan", 2000.5)
    assert molecule["abundance_variation_study_variable[1]"] == pytest.approx(1000)
    assert evidence["theoretical_mass_to_charge"] == pytest.approx(203.0826, abs=1e-4)
    assert list(read.small_molecule_feature_table["abundance_assay[2]"]) == [3000.5, 360, 0, 6e7, 9]


def test_mztab_reads_back_to_the_same_study(liver, export, store, mzlore):
    mzlore("study", "import", export("mztab"), "--study", "back")
    assert table(store, "back") == table(store, "liver")
    assert table(store, "back", value="state") == table(store, "liver", value="state")
    assert store.studies.samples("back") == store.studies.samples("liver")
    assert peaks_of(store, "back") == peaks_of(store, "liver")


@pytest.mark.parametrize("method", ["lc", "binbase"])
def test_mztab_keeps_awkward_names_and_its_shape(store, export, mzlore, method):
    study = add_awkward(store, method)
    path = export("mztab", study)
    assert violations(path.read_text("utf-8")) == []
    rows = [line.split("\t") for line in path.read_text("utf-8").splitlines() if line]
    widths = {"MTD": 3} | {row[0]: len(row) for row in rows if row[0] in ("SMH", "SFH")}
    assert all(len(row) == widths[{"SML": "SMH", "SMF": "SFH"}.get(row[0], row[0])] for row in rows)
    assert not [cell for row in rows for cell in row if not cell or cell[0] in '=+-@"']
    with path.open(encoding="utf-8") as file:
        assert len(mztab.MzTab(file).small_molecule_table) == len(AWKWARD)
    mzlore("study", "import", path, "--study", "back")
    assert store.studies.features("back")["name"].to_pylist() == AWKWARD
    assert store.studies.samples("back") == store.studies.samples(study)
    assert {row["method"] for row in store.studies.list().to_pylist()} == {method}


def test_gnps_row_ids_are_the_scans(liver, export):
    folder = export("gnps")
    header, *rows = grid(folder / "quantification.csv")
    assert header[:4] == ["row ID", "row m/z", "row retention time", "a-1.mzML Peak area"]
    assert rows[0] == ["1", "203.0826", "1.5", "1000.5", "3000.5", "9000.0", "0"]
    scans = [block["params"]["scans"] for block in blocks(folder / "spectra.mgf")]
    assert [row[0] for row in rows] == scans == ["1", "4", "5"]
    facts, *samples = grid(folder / "metadata.tsv", "\t")
    assert [f"{row[0]} Peak area" for row in samples] == header[3:]
    assert samples[2][facts.index("ATTRIBUTE_group")] == "treated"


def test_sirius_gets_an_isotope_block_and_an_ms2_block(liver, export):
    found = blocks(export("sirius"))
    levels = [(block["params"]["feature_id"], block["params"]["mslevel"]) for block in found]
    assert levels == [(feature, level) for feature in "145" for level in "12"]
    assert found[0]["m/z array"] == pytest.approx([203.0826, 204.08595, 205.08931], abs=1e-4)
    assert found[0]["intensity array"] == pytest.approx([100, 12, 1])
    assert list(found[1]["m/z array"]) == [74.0248, 116.0506, 142.0662]
    assert "formula" not in found[1]["params"]


def test_every_writer_gives_the_stored_charge(liver, export, store, tmp_path):
    store.studies.write_spectra("liver", tmp_path / "own.mgf")
    for path in (export("sirius"), export("gnps") / "spectra.mgf", tmp_path / "own.mgf"):
        charges = {block["params"]["feature_id"]: block["params"].get("charge") for block in blocks(path)}
        assert (charges["1"], charges["4"]) == ([-1], [-2])
    assert blocks(export("sirius"))[-1]["params"]["charge"] == [-1]  # else SIRIUS takes it as positive
    assert pq.read_table(export("parquet"))["charge"].to_pylist() == [-1, -1, None, -2, None]
    with export("mztab").open(encoding="utf-8") as file:
        features = mztab.MzTab(file).small_molecule_feature_table
    assert list(features["opt_global_signed_charge"]) == [-1, -1, 0, -2, 0]


def test_metaboanalyst_gets_classes_plain_names_and_no_zeros(liver, export):
    rows = grid(export("metaboanalyst"))
    assert rows[:3] == [
        ["Sample", "a-1", "a-2", "case_1", "water"],
        ["Label", "control", "control", "treated", "blank"],
        ["F1_tryptophan", "1000.5", "3000.5", "9000.0", ""],
    ]
    filtered = grid(export("metaboanalyst", "liver", "--blank-fold", 5, "--by", "organ"))
    assert [row[0] for row in filtered[2:]] == ["F1_tryptophan", "F2", "F4"]
    assert filtered[1][1] == "liver"


def test_metaboanalyst_keeps_apart_what_differs_only_in_greek(store, export):
    samples = [Sample(name, group=name) for name in ("TNF α", "TNF β")]  # noqa: RUF001
    store.studies.add("s", "lc", samples, [{"mz": 100.0, "rt_s": 5.0}], [[1, 2]])
    assert grid(export("metaboanalyst", "s"))[:2] == [["Sample", "TNF", "TNF_2"], ["Label", "TNF", "TNF_2"]]


@pytest.mark.parametrize("name", ["b.csv", "b.xlsx"])
def test_binbase_sheet_reads_back(store, export, mzlore, name):
    samples = [Sample("case 1", "rat", "urine", "ill"), Sample("case 2", "rat", "urine", "well")]
    features = [
        {"mz": 116.0, "ri": 244189.0, "source_name": "alanine", "spectrum": spectrum({116: 999, 147: 150})},
        {"mz": 217.0, "ri": 650000.0, "source_name": "42", "spectrum": spectrum({103: 400, 217: 999})},
    ]
    store.studies.add("urine", "binbase", samples, features, [[10, 0], [math.nan, 30.5]])
    mzlore("study", "import", export("binbase", "urine", name=name), "--study", "back")
    for value in ("height", "state"):
        assert table(store, "back", value=value) == table(store, "urine", value=value)
    assert store.studies.samples("back") == store.studies.samples("urine")
    assert peaks_of(store, "back") == peaks_of(store, "urine")
    assert store.studies.features("back")["source_id"].to_pylist() == [None, None]  # no false BinBase IDs


def test_parquet_holds_the_table_the_spectra_and_the_samples(liver, export):
    found = pq.read_table(export("parquet"))
    assert found["a-1"].to_pylist() == [1000.5, 120, 50, 7e7, 9]
    assert found["peak_mz"][3].as_py() == [79, 408]
    assert json.loads(found.schema.metadata[b"mzlore"])["samples"][2]["group"] == "treated"


def test_awkward_names_stay_text(store, export, mzlore):
    study = add_awkward(store, "lc")
    gnps = export("gnps", study)
    grids = [grid(export(to, study)) for to in ("binbase", "metaboanalyst")]
    for rows in (*grids, grid(gnps / "quantification.csv"), grid(gnps / "metadata.tsv", "\t")):
        assert len({len(row) for row in rows}) == 1
        assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
    book = export("binbase", study, name="b.xlsx")
    assert b"<f>" not in zipfile.ZipFile(book).read("xl/worksheets/sheet1.xml")
    cells = CalamineWorkbook.from_path(book).get_sheet_by_index(0).to_python()
    assert [row[0] for row in cells[-len(AWKWARD) :]] == cells[0][8:] == AWKWARD
    assert pq.read_table(export("parquet", study))["name"].to_pylist() == AWKWARD
    store.studies.write_spectra(study, gnps / "s.msp")
    for path in (gnps / "s.msp", gnps / "spectra.mgf"):
        mzlore("library", "import", path, "--name", path.stem)
        assert store.libraries.show(path.stem)["name"].to_pylist() == AWKWARD


def test_an_export_is_the_same_after_its_library_changed(liver, export, store):
    def contents(*options):
        paths = [export(to, "liver", *options) for to in FILES]
        return [file.read_bytes() for p in paths for file in (sorted(p.iterdir()) if p.is_dir() else [p])]

    before = contents()
    store.libraries.edit("standards", {1: {"name": "renamed"}})
    assert contents() == before
    store.studies.annotate("liver", ["standards"])
    assert contents() != before
    assert contents("--annotation", 1) == before


@pytest.mark.parametrize(
    ("study", "name", "options", "message"),
    [
        ("liver", "x.csv", [], "does not tell the format"),
        ("liver", "x.csv", ["--to", "excel"], "choose from mztab"),
        ("liver", "x.csv", ["--to", "sirius"], "end the name with .mgf"),
        ("liver", "x.mztab", ["--value", "area"], "has no areas"),
        ("liver", "x.csv", ["--to", "metaboanalyst", "--by", "sex"], 'no sample has a "sex"'),
        ("liver", "nowhere/x.mztab", [], "cannot be written"),
        ("=<b>1", "x", ["--to", "gnps"], "holds GC data"),
    ],
)
def test_mistakes_are_explained_and_write_nothing(
    liver, store, mzlore, tmp_path, study, name, options, message
):
    add_awkward(store, "binbase")
    assert message in mzlore("study", "export", study, "--out", tmp_path / name, *options, code=1).err
    assert not (tmp_path / name).exists()
