"""Libraries that are kept as tables. Masses are worked out by hand from the formulas."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.errors import InputError
from mzlore.kb.formats.library_tables.meanings import TableOptions
from mzlore.kb.library.sources import read_library

PROTON = 1.007276
GLYCINE, ALANINE = 75.032028, 89.047678
COMPOUNDS = "Lab.ID,name,formula,RT (s)\nA,glycine,C2H5NO2,300\nB,alanine,C3H7NO2,280\n"


@pytest.fixture
def read(write):
    def read(*texts, strict=False, **options):
        files = [write(f"t{at}.csv", text) for at, text in enumerate(texts)]
        return read_library(files, TableOptions(**options), strict).records.to_pylist()

    return read


def cells(rows, *columns):
    return [tuple(row[column] for column in columns) for row in rows]


def near(mass):
    return pytest.approx(mass, abs=2e-5)


def test_a_neutral_mass_under_mz_is_recognised_by_the_formula(read, caplog):
    assert cells(
        read("name,mz,formula,RT\nglycine,75.032,C2H5NO2,462\n"), "adduct", "precursor_mz", "rt_s"
    ) == [
        ("[M+H]+", near(GLYCINE + PROTON), 462),
        ("[M-H]-", near(GLYCINE - PROTON), 462),
    ]
    assert "neutral masses" in caplog.text and "read as seconds" in caplog.text


def test_a_neutral_mass_is_recognised_by_the_spectra(read):
    rows = read("id,name,mass\nA,glycine,75.03203\n", "id,peaks\nA,30.03:5 76.0393:9\n")
    assert cells(rows, "adduct", "peak_mz") == [("[M+H]+", [30.03, 76.0393]), ("[M-H]-", [])]


@pytest.mark.parametrize(
    ("table", "asked", "answer", "expected"),
    [
        ("name,mass,RT min\na,100,2\n", "--mass neutral", {"mass": "ion"}, (100, 120)),
        ("name,precursor m/z,RT\na,100,90\n", "--rt-unit min", {"rt_unit": "s"}, (100, 90)),
    ],
)
def test_what_cannot_be_recognised_is_asked_for(read, table, asked, answer, expected):
    with pytest.raises(InputError, match=asked):
        read(table)
    assert cells(read(table, **answer), "precursor_mz", "rt_s") == [expected]


@pytest.mark.parametrize(
    ("header", "cell"),
    [("RT_minute", "2"), ("Retention time [sec]", "120"), ("RTINSECONDS", "120"), ("Expected RT", "2 min")],
)
def test_a_stated_unit_needs_no_remark(read, caplog, header, cell):
    assert read(f"name,precursor mz,RT window,{header}\na,100,9,{cell}\n")[0]["rt_s"] == 120
    assert not caplog.text


def test_adducts_charges_and_charged_molecules(read):
    rows = read(
        "name,exact mass,adduct,z,smiles\nglycine,75.03203,M+Na,1,\nacetate,59.0133,[M],-1,\n"
        "choline,,,,C[N+](C)(C)CCO\nalanine,89.04768,,-1,\n"
    )
    assert cells(rows, "adduct", "precursor_mz") == [
        ("[M+Na]+", near(98.02125)),
        ("[M]-", near(59.01385)),
        ("[M]+", near(104.10699)),
        ("[M-H]-", near(ALANINE - PROTON)),
    ]


def test_labels_in_round_brackets(read):
    rows = read("name,formula\nglycine,C(13)2H5N(15)O2\n", polarity="positive")
    assert rows[0]["precursor_mz"] == near(GLYCINE + 2 * 1.003355 + 0.997035 + PROTON)


def test_chosen_adducts_and_polarity(read):
    rows = read(COMPOUNDS, adducts=["M+Na", "[M+Cl]-"], polarity="negative")
    assert cells(rows, "name", "adduct") == [("glycine", "[M+Cl]-"), ("alanine", "[M+Cl]-")]


@pytest.mark.parametrize(
    "spectra",
    [
        "Lab.ID,polarity,CE,peaks\nB,+,20,44.05:9 90.05:1\nB,+,40,44.05:3\nZ,-,20,50:1\n",
        "id,mode,energy,mz,intensity\nB,pos,20,44.05,9\nB,pos,40,44.05,3\nB,pos,20,90.05,1\nZ,neg,20,50,1\n",
    ],
)
def test_spectra_join_by_id_and_none_is_lost(read, caplog, spectra):
    assert cells(
        read(spectra, COMPOUNDS), "name", "polarity", "collision_energy", "peak_intensity", "rt_s"
    ) == [
        ("glycine", "positive", None, [], 300),
        ("glycine", "negative", None, [], 300),
        ("alanine", "positive", "20", [9, 1], 280),
        ("alanine", "positive", "40", [3], 280),
        ("alanine", "negative", None, [], 280),
        (None, "negative", "20", [1], None),
    ]
    assert 'no compound has the ID "Z"' in caplog.text


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (["id,peaks\nA,50:1\n"], "import their table of compounds"),
        ([COMPOUNDS.replace("B,", "A,"), "id,peaks\nA,50:1\n"], "its own ID"),
        ([COMPOUNDS, "id,peaks\nA,50:1\n"], "may be of several ions"),
        ([COMPOUNDS.replace("280", "soon")], r't0.csv:3: RT \(s\) "soon" is not a number'),
        ([COMPOUNDS + "Total,,,580\n"], "sums up"),
        (["name,precursor mz,z\na,100,(1)\n"], "not a charge"),
        (["sample,group\na,b\n"], "nor is it a table"),
    ],
)
def test_bad_tables_say_why(read, tables, message):
    with pytest.raises(InputError, match=message):
        read(*tables, strict=True)


@pytest.mark.parametrize(
    "table",
    [
        "name,precursor mz,Column,RT min\na,100,HILIC,5\na,100,RP,1\nb,200,RP,2\n",
        "name,precursor mz,RT HILIC (min),RT RP (min)\na,100,5,1\nb,200,,2\n",
    ],
)
def test_chromatographies_stay_apart_and_can_be_narrowed(mzlore, write, table):
    words = "library", "import", write("t.csv", table), "--name"
    assert "2 chromatographies" in mzlore(*words, "all").err
    assert "try HILIC, RP" in mzlore(*words, "one", "--where", "column=C8", code=1).err
    mzlore(*words, "one", "--where", "column=hilic")
    assert cells(mzlore.rows("library", "show", "one"), "name", "rt_s") == [("a", 300)]
    mzlore(*words, "one", "--where", "column=RP")
    assert mzlore.rows("library", "show", "one") == mzlore.rows("library", "show", "all")


def test_a_corrected_table_updates_and_another_polarity_adds(store, write):
    libraries = store.libraries
    libraries.import_files(write("t.csv", COMPOUNDS), "lib", polarity="positive")
    assert libraries.import_files(write("t.csv", COMPOUNDS), "lib", polarity="negative").added == 2
    change = libraries.import_files(write("t.csv", COMPOUNDS.replace("280", "285")), "lib")
    assert (change.added, change.changed) == (0, 2)
    assert libraries.show("lib")["rt_s"].to_pylist() == [300, 285, 300, 285]


@given(st.lists(st.tuples(st.floats(50, 2000), st.floats(0.1, 30)), min_size=1, max_size=5), st.booleans())
def test_numbers_survive_either_decimal_mark(tmp_path_factory, ions, comma):
    text = "name;precursor mz;RT (min)\n" + "".join(f"c;{mz:.5f};{rt:.2f}\n" for mz, rt in ions)
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(text.replace(".", ",") if comma else text)
    rows = read_library([path], TableOptions(), True).records.to_pylist()
    expected = [(pytest.approx(mz, abs=1e-5), pytest.approx(rt * 60, abs=0.31)) for mz, rt in ions]
    assert cells(rows, "precursor_mz", "rt_s") == expected
