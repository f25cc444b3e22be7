"""Cases 18 to 20: imported tables that were misread, and others of their kinds."""

import re

import pytest

from mzlore.pipeline import import_study, preview_import

CLEAN = [[1000, 1100, 4000, 4100], [5000, 5100, 5200, 5300], [900, 800, 300, 200]]
OPENMS = [
    (195.0877, "[M+H]+", 150, 1000, 4000),
    (217.0696, "[M+Na]+", 150, 300, 1200),
    (166.0863, "[M+H]+", 90, 5000, 5200),
]


@pytest.fixture
def text(cases):
    return lambda name: (cases / "tables" / name).read_text(encoding="utf-8")


def imported(store, *files, **options):
    """The samples' names, and the rows."""
    import_study(store, files, "s", **options)
    return store.studies.samples("s")["sample"].to_pylist(), store.studies.features("s").to_pylist()


def heights(store, file):
    samples, rows = imported(store, file)
    return [[row[sample] for sample in samples] for row in rows]


def test_18a_one_cell_not_detected(store, cases):
    assert [row[1] for row in heights(store, cases / "tables/not-detected.txt")] == [1100, None, 800]
    assert store.studies.features("s", value="state")["s2"].to_pylist() == ["detected", "absent", "detected"]


def test_18b_one_cell_not_detected_in_ten_rows(store, cases):
    cells = [cell for row in heights(store, cases / "tables/not-detected-long.txt") for cell in row]
    assert (len(cells), cells.count(None)) == (40, 1)


@pytest.mark.parametrize("word", ["ND", "N/F", "not detected", "<LOD", "< 0.5", "BLQ", "#N/A", "\u2013"])
def test_18_other_words_for_absent_may_fill_most_of_a_sample(store, text, write, word):
    file = write("t.txt", text("clean.txt").replace("\t5100", f"\t{word}").replace("\t1100", f"\t{word}"))
    import_study(store, file, "s")
    assert store.studies.features("s", value="state")["s2"].to_pylist() == ["absent", "absent", "detected"]


def test_18_other_text_costs_one_cell_and_is_reported(store, text, write, caplog):
    file = write("t.txt", text("clean.txt").replace("\t5100", "\tsaturated"))
    assert [row[1] for row in heights(store, file)] == [1100, None, 800]
    assert 't.txt:7: the height "saturated" is not a number' in caplog.text


@pytest.mark.parametrize("name", ["thousands-point.txt", "thousands-comma.txt"])
def test_18c_18d_grouped_digits(store, cases, name):
    assert heights(store, cases / "tables" / name) == CLEAN
    rows = store.studies.features("s")
    assert (rows["mz"][0].as_py(), rows["rt_s"][0].as_py()) == (195.0877, 150)


@pytest.mark.parametrize(
    ("content", "height"),
    [
        ("id;mz;rt_min;a\n1;195,088;2,500;1.000", 1000),
        ('id,mz,rt_min,a\n1,195.088,2.500,"1,000"', 1000),
        ("id;mz;rt_min;a\n1;195,088;2,5;1 000", 1000),
        ("id;mz;rt_min;a\n1;195,088;2,5;1,125", 1.125),
        ("id,mz,rt_min,a\n1,195.088,2.5,1.125", 1.125),
        ("row ID;row m/z;row retention time;a.mzML Peak area\n1;195,088;2,500;1.000", 1000),
    ],
)
def test_18_every_layout_decides_its_numbers_as_a_whole(store, write, content, height):
    _, [row] = imported(store, write("t.csv", content))
    assert (row["mz"], row["rt_s"], row["a"]) == (195.088, 150, height)


@pytest.mark.parametrize(
    "names",
    [
        ["openms-consensus.txt"],
        ["openms-gnps-layout.csv"],
        ["openms-gnps-layout.csv", "openms-gnps-layout.mgf"],
    ],
)
def test_19a_19b_openms(store, cases, names):
    samples, rows = imported(store, *(cases / "tables" / name for name in names))
    assert samples == ["s1", "s2"]
    assert [tuple(row[key] for key in ("mz", "adduct", "rt_s", "s1", "s2")) for row in rows] == OPENMS


def test_19_without_its_mgf_a_doubtful_unit_is_reported(store, text, write):
    table = text("openms-gnps-layout.csv")
    assert "give --rt-unit" in preview_import(store, write("a.csv", table)).warnings[-1]
    assert preview_import(store, write("a.csv", table), rt_unit="s").rt_s == (90, 150)
    longer = preview_import(store, write("b.csv", table.replace(",150.0,", ",600.0,")))
    assert longer.rt_s == (90, 600) and "read as seconds" in longer.warnings[-1]


def test_19_an_mgf_also_confirms_minutes(store, text, write):
    table = text("openms-gnps-layout.csv").replace(",150.0,", ",2.5,").replace(",90.0,", ",1.5,")
    reading = preview_import(store, [write("a.csv", table), write("b.mgf", text("openms-gnps-layout.mgf"))])
    assert (reading.rt_s, reading.spectra, reading.warnings) == ((90, 150), 3, [])


def test_19c_minutes_in_the_column_of_seconds(store, cases, caplog):
    _, rows = imported(store, cases / "tables/msdial-5.5-minutes.mztab")
    assert [row["rt_s"] for row in rows] == [150, 90, 450]
    assert "MS-DIAL wrote minutes" in caplog.text


@pytest.mark.parametrize("version", ["5.5.251021", "5.5.260101", "4.12"])
@pytest.mark.parametrize("factor", [1, 10, 60])
def test_19_the_peaks_and_not_the_version_tell_the_unit(store, text, write, version, factor):
    content = re.sub(
        r"(?<=\t)\d\.\d(?=\t)", lambda time: f"{float(time[0]) * factor:g}", text("msdial-5.5-minutes.mztab")
    )
    reading = preview_import(store, write("t.mztab", content.replace("5.5.251021", version)))
    assert reading.rt_s == ((15, 75) if factor == 10 else (90, 450))
    assert bool(reading.warnings) == (factor == 1)


@pytest.mark.parametrize(
    ("name", "second"), [("case-names.txt", "case 1"), ("formula-names.txt", "formula_fed_1")]
)
def test_20a_20b_samples_named_like_columns(store, cases, name, second):
    assert heights(store, cases / "tables" / name) == CLEAN
    assert store.studies.samples("s")["sample"][1].as_py() == second


@pytest.mark.parametrize(
    "name", ["KEGG", "Formula", "INCHIKEY", "Average", "index", "cid 7", "Average Mz", "Total score"]
)
def test_20_facts_above_make_a_sample_whatever_its_name(store, text, write, name):
    reading = preview_import(store, write("t.txt", text("clean.txt").replace("\ts2\t", f"\t{name}\t")))
    assert (reading.samples, reading.mz) == (["s1", name, "s3", "s4"], (166.0863, 205.0972))


@pytest.mark.parametrize(
    ("header", "row"),
    [("BinBase name,ret.index,mass spec,PubChem", "x,9000,50:1,5950"), ("id,mz,rt_min", "1,99,2")],
)
def test_20_nor_does_a_word_matter_without_facts(store, write, header, row):
    samples = ["control 1", "case 1", "formula_fed", "glycemic index", "smiles_2", "mz_pool"]
    file = write("t.csv", f"{header},{','.join(samples)}\n{row},1,2,3,4,5,6")
    assert preview_import(store, file).samples == samples


def test_one_bad_byte_in_a_header_costs_nothing(store, text, write):
    content = text("clean.txt").encode().replace(b"Average Mz", b"Average Mz\xa0").replace(b"s2", b"s2\xb5")
    assert heights(store, write("t.txt", content)) == CLEAN


def test_the_ids_of_plain_tables_join_no_bins(store, write):
    for study, mz in (("a", 195.0877), ("b", 166.0863)):
        import_study(store, write(f"{study}.csv", f"id,mz,rt_min,x,y\n1,{mz},2.5,1000,1100"), study)
    first, second = (store.studies.features(study)["bin"][0].as_py() for study in "ab")
    assert first is not None and first != second
