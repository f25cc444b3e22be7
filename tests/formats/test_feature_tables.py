"""One made-up study in the layout of each program, and the rules that hold for every table."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mzlore.kb.errors import InputError
from mzlore.kb.formats.feature_tables.numbers import decimal_mark, read_numbers
from mzlore.kb.formats.feature_tables.options import table_options
from mzlore.kb.formats.feature_tables.recognition import read_import
from mzlore.kb.formats.feature_tables.records import Remarks
from mzlore.kb.formats.table_writer import write_rows

# Caffeine and phenylalanine as [M+H]+, in the samples "case 1" and "s2". Cells are parted by "|".
MZ, RT_S, HEIGHTS = [195.0877, 166.0863], [150, 90], [[1000.5, 4000], [5000, 0]]
LAYOUTS = {
    "plain table": """id|mz|rt_min|name|case 1|s2|adduct
007|195.0877|2.5|caffeine|1000.5|4000|[M+H]+
8|166.0863|1.5||5000||""",
    "plain table, from pyOpenMS": """|charge|RT (s)|mz|quality|case 1|s2
11|1|150|195.0877|0.5|1000.5|4000
12|1|90|166.0863|0.7|5000|0""",
    "plain table, with groups": """Sample|m/z|Retention time (min)|case 1|s2
Label|||a|b
x|195.0877|2.5|1000.5|4000
y|166.0863|1.5|5000|0""",
    "plain table, with units": """id|mz|rt|case 1|s2
-|m/z|(s)|cps|cps
1|195.0877|150|1000.5|4000
2|166.0863|90|5000|0""",
    "plain table, with units in its cells": """id|mz|rt|case 1|s2
1|195.0877|2.5 min|1000.5|4000
2|166.0863|1.5 min|5000|0""",
    "plain table, with bad bytes": """i\xe9d|m\ufffdz|rt_\xb5min|case 1|s2
1|195.0877|2.5|1000.5|4000
2|166.0863|1.5|5000|0""",
    "MS-DIAL, version 2": """|||||Class|a|b
|||||Type|Sample|Sample
Alignment ID|Average Rt(min)|Average Mz|Metabolite name|Fill %|MS/MS spectrum|case 1|s2
0|2.5|195.0877|Unknown|1|138.066:100|1000.5|4000
1|1.5|166.0863|Unknown|0.5||5000|0""",
    "MS-DIAL, without its facts": """Alignment ID|Average Rt(min)|Average Mz|Dot product|MS/MS spectrum|case 1|s2
0|2.5|195.0877|80|138.066:100|1000.5|4000
1|1.5|166.0863|70||5000|0""",
    "mzmine, version 2": """row ID|row m/z|row retention time|case 1.mzXML filtered Peak area|s2.mzXML filtered Peak area|
1|195.0877|2.5|1000.5|4000|
2|166.0863|1.5|5000|0|""",
    "Progenesis QI": """||||||Normalised abundance||Raw abundance|||
||||||a|b|a|b|Tags|
Compound|Neutral mass (Da)|m/z|Charge|Retention time (min)|Maximum Abundance|case 1|s2|case 1|s2|odd|Adducts
2.50_194.0804n|194.0804|195.0877|1|2.5|9|1|2|1000.5|4000|x|M+Na, M+H
1.50_166.0863m/z||166.0863|1|1.5|9|3|4|5000|0||""",
    "Progenesis QI, normalised only": """|||||Normalized abundance||
|||||a||
Compound|Neutral mass (Da)|m/z|Retention time (min)|CCS (angstrom^2)|case 1|s2|Score
2.50_195.0877m/z||195.0877|2.5|140|1000.5|4000|38
1.50_166.0863m/z||166.0863|1.5|141|5000|0|""",
    "xcms, from CAMERA": """|mz|mzmin|mzmax|rt|rtmin|rtmax|npeaks|KO|WT|case 1|s2|isotopes|adduct|pcgroup
1|195.0877|195.08|195.09|150|149|151|2|1|1|1000.5|4000||[M+H]+ 194.08|1
2|166.0863|166.08|166.09|90|89|91|1|1|0|5000|NA|[1][M]+||2""",
    "xcms, version 3 with row names": """mzmed|mzmin|mzmax|rtmed|rtmin|rtmax|npeaks|all|ms_level|case 1|s2
FT1|195.0877|195.08|195.09|150|149|151|2|2|1|1000.5|4000
FT2|166.0863|166.08|166.09|90|89|91|1|1|1|5000|NA""",
    "xcms, a diffreport in minutes": """name|fold|tstat|pvalue|mzmed|rtmed|npeaks|KO|WT|metlin|case 1|s2
M195T3|4|2|0.1|195.0877|2.5|2|1|1|http://x|1000.5|4000
M166T2|9|3|0.2|166.0863|1.5|1|1|0|http://x|5000|0""",
    "MetaboScape": """Feature ID|RT [min]|CCS (Å²)|m/z meas.|M meas.|Ions|New score|Flags|Include|case 1|s2
1|2.5|140|195.0877|194.0804|[M+H]+, [M+Na]+|3||true|1000.5|4000
2|1.5|141|166.0863|165.079|[M+H]+|4||true|5000|0""",
    "MetaboScape, version 4 for GNPS": """SHARED_NAME|FEATURE_ID|RT|PEPMASS|NAME|ADDUCT|KEGG|CAS|a_MeanIntensity|case 1|s2
1|14|2.5|195.0877||ION=[M+H]1+|||7|1000.5|4000
2|15|1.5|166.0863||ION=|||7|5000|0""",
    "MetaboScape, version 5 for GNPS": """FEATURE_ID|RT|PEPMASS|ADDUCT|MaxIntensity|a_MeanIntensity|case 1|s2
14|150|194.0804|ION=[M+H]+|4000|7|1000.5|4000
15|90|183.0896|ION=[M+H-H2O]+|5000|7|5000|0""",
    "Compound Discoverer": """\
Name|Calc. MW|RT [min]|Area (Max.)|Reference Ion|Area: case 1.raw (F1)|Area: s2.raw (F2)|Group Area: a
Caffeine|194.0804|2.5|4000|[M+H]+1|1000.5|4000|7
|165.079|1.5|5000|[M+H]+1|5000||7""",
    "Compound Discoverer, nested": """Tags|Checked|Name|m/z|RT [min]|Norm. Area: case 1.raw (F1)|Norm. Area: s2.raw (F2)
|False|Caffeine|195.0877|2.5|1000.5|4000
|Tags|Checked|Calc. MW|RT [min]|Area|Study File ID
||False|194.0804|2.51|77|F1
|False||166.0863|1.5|5000|
|Tags|Checked|Calc. MW|RT [min]|Area|Study File ID
||False|165.079|1.51|77|F1""",
    "OpenMS": """#MAP|id|filename|label|size
#CONSENSUS|rt_cf|mz_cf|intensity_cf|charge_cf|rt_1|intensity_1|rt_0|intensity_0
MAP|0|C:\\runs\\s2.mzML||2
MAP|1|runs/case 1.featureXML||2
CONSENSUS|150|195.0877|7|1|150|1000.5|150|4000
PEPTIDE|1|2|3
CONSENSUS|90|166.0863|7|0|90|5000|nan|nan""",
    "asari": """id_number|mz|rtime|peak_area|cSelectivity|snr|detection_counts|case 1|s2
F0|195.0877|150|9|0.8|55|2|1000.5|4000
F1|166.0863|90|9|1.0|11|1|5000|0""",
    "MetaboLights MAF": """\
database_identifier|metabolite_identification|mass_to_charge|charge|retention_time|taxid|\
smallmolecule_abundance_sub|case 1|s2
CHEBI:27732|caffeine|195.0877|positive|2.5|9606||1000.5|4000
|phenylalanine|166.0863|1|1.5|9606||5000|NA""",
    "mwTab": """#METABOLOMICS WORKBENCH STUDY_ID:ST0
VERSION    |1
ST:STUDY_SUMMARY|"An open quote
SU:SUBJECT_SPECIES|Mus musculus
SUBJECT_SAMPLE_FACTORS  |-|case 1|Diet:fat|Batch=2
SUBJECT_SAMPLE_FACTORS  |-|s2|Diet:lean|
MS:ION_MODE|POSITIVE
MS_METABOLITE_DATA_START
Samples|case 1|s2
Factors|Diet:fat|Diet:lean
1_3_7-trimethylxanthine|1000.5|4000
phenylalanine|5000
MS_METABOLITE_DATA_END
METABOLITES_START
metabolite_name|moverz_quant|ri|ri_type
phenylalanine|166.0863|1.5|
1,3,7-trimethylxanthine|195.0877|2.5|
METABOLITES_END""",
}


@pytest.fixture
def read(write):
    def read(*texts, polarity=None, rt_unit=None, **columns):
        paths = [write(f"{at}.txt", text.replace("|", "\t") + "\n") for at, text in enumerate(texts)]
        remarks = Remarks()
        table = read_import(paths, table_options(polarity, rt_unit, columns), remarks).table
        return table, "\n".join(remarks.warnings)

    return read


def names(table):
    return [sample.name for sample in table.columns.samples]


def assert_is_the_study(table):
    assert names(table) == ["case 1", "s2"]
    assert table.mz == pytest.approx(MZ, abs=1e-4)
    assert table.rt_s == pytest.approx(RT_S)
    assert table.heights.tolist() == HEIGHTS


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_study(read, layout):
    table, _ = read(LAYOUTS[layout])
    assert table.columns.layout.name == layout.partition(",")[0]
    assert not table.columns.layout.binbase_ids
    assert_is_the_study(table)


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if "row names" not in name])
def test_every_layout_may_be_a_workbook_with_a_title(tmp_path, layout):
    rows = [line.split("|") for line in LAYOUTS[layout].split("\n")]
    write_rows([["Results for a client"], [], *rows], tmp_path / "t.xlsx")
    assert_is_the_study(read_import([tmp_path / "t.xlsx"], table_options(None, None, None), Remarks()).table)


def test_layouts_keep_their_facts_and_ions(read):
    plain, groups, progenesis, mwtab = (
        read(LAYOUTS[name])[0]
        for name in ("plain table", "plain table, with groups", "Progenesis QI", "mwTab")
    )
    assert (plain.ids, plain.names, groups.ids) == (["007", "8"], ["caffeine", None], ["x", "y"])
    for table in (groups, progenesis):
        assert [sample.facts["group"] for sample in table.columns.samples] == ["a", "b"]
    assert [(ion.adduct, ion.polarity) for ion in progenesis.ions] == [
        ("[M+H]+", "positive"),
        (None, "positive"),
    ]
    assert mwtab.columns.samples[0].facts == {
        "species": "Mus musculus",
        "Batch": "2",
        "Diet": "fat",
        "group": "fat",
    }


VARIABLES = "variableMetadata|mz|rt|npeaks|fold_KO\nA|195.0877|150|2|0.5\nB|166.0863|90|1|0.7"


@pytest.mark.parametrize(
    "matrix",
    [
        "dataMatrix|case 1|s2\nB|5000|NA\nA|1000.5|4000",
        "case 1|s2\nA|1000.5|4000\nB|5000|NA",
        "sample|A|B\ncase 1|1000.5|5000\ns2|4000|0",
    ],
)
def test_heights_and_facts_may_be_in_files_of_their_own(read, matrix):
    table, _ = read("sampleMetadata|class\ns2|WT\ncase 1|KO", matrix, VARIABLES)
    assert_is_the_study(table)
    assert [sample.facts for sample in table.columns.samples] == [{"class": "KO"}, {"class": "WT"}]


def test_rows_that_only_one_of_two_files_has_are_reported(read):
    _, warnings = read(VARIABLES + "\nC|99|60|1|1", "id|s1\nA|1\nB|2\nD|3")
    assert 'left out 1 row not in 0.txt: "D"' in warnings and 'no heights for 1 row: "C"' in warnings


def test_an_assay_file_links_a_mafs_columns_to_their_samples(read):
    samples = (
        "Source Name|Characteristics[Organism]|Sample Name|Factor Value[Diet]\nx|mouse|m1|fat\ny|rat|m2|lean"
    )
    assay = "Sample Name|Parameter Value[Scan polarity]|MS Assay Name\nm2|positive|s2\nm1|positive|case 1"
    table, _ = read(samples, LAYOUTS["MetaboLights MAF"], assay)
    facts = [(sample.facts["Organism"], sample.facts["group"]) for sample in table.columns.samples]
    assert facts == [("mouse", "fat"), ("rat", "lean")]


def test_mwtab_may_be_json(read):
    heights = [{"Metabolite": "a", "case 1": "1000.5", "s2": "4000"}, {"Metabolite": "b", "case 1": 5000}]
    places = [
        {"Metabolite": name, "m/z": mz, "RT (s)": rt} for name, mz, rt in zip("ab", MZ, RT_S, strict=True)
    ]
    study = {
        "METABOLOMICS WORKBENCH": {"STUDY_ID": "ST0"},
        "SUBJECT_SAMPLE_FACTORS": [{"Subject ID": "-", "Sample ID": "s2", "Factors": {"Diet": "lean"}}],
        "MS": {"ION_MODE": "NEGATIVE"},
        "MS_METABOLITE_DATA": {"Units": "area", "Data": heights, "Metabolites": places},
    }
    table, _ = read(json.dumps(study, indent=1))
    assert_is_the_study(table)
    assert (table.columns.samples[1].facts["group"], table.ions[0].polarity) == ("lean", "negative")
    with pytest.raises(InputError, match="not readable JSON"):
        read(json.dumps(study)[:-9])


def test_an_untargeted_mwtab_takes_its_results_file(read):
    study = "#METABOLOMICS WORKBENCH\nVERSION  |1\nMS:MS_RESULTS_FILE|r.txt|Has RT:Yes|RT units:Seconds"
    assert_is_the_study(read(study, "mz_rt|case 1|s2\n195.0877_150|1000.5|4000\n166.0863_90|5000|")[0])
    with pytest.raises(InputError, match=r"give its results file too, r\.txt"):
        read(study)


def test_options_say_what_a_table_does_not(read):
    text = "Key|Ion mass|Eluted|Drift|case 1|s2\n5|195.0877|150|1|1000.5|4000\n9|166.0863|90|2|5000|0"
    table, _ = read(
        text, polarity="NEG", rt_unit="seconds", id="key", mz="Ion mass", rt="Eluted", skip="Drift"
    )
    assert_is_the_study(table)
    assert (table.ids, table.ions[0].polarity) == (["5", "9"], "negative")
    assert names(read("mz|score|s2\n100|1|2", rt="", sample="score")[0]) == ["score", "s2"]


def test_a_sample_may_be_named_like_a_column(read):
    table, _ = read("id|mz|rt_min|RT|4C|score|37C|charge|a\n1|100|2.5|1|2|3|4|5|6")
    assert (names(table), table.rt_s[0]) == (["RT", "4C", "score", "37C", "charge", "a"], 150)


def test_a_column_added_beside_those_under_facts_is_no_sample(read):
    *top, header, first, second = LAYOUTS["MS-DIAL, version 2"].split("\n")
    table, warnings = read("\n".join([*top, f"{header}|ratio", f"{first}|4", f"{second}|0"]))
    assert_is_the_study(table)
    assert '"ratio"' in warnings


def test_a_neutral_mass_needs_a_polarity(read):
    text = "Name|Molecular Weight|RT [min]|Area: a.raw (F1)\nx|194.0804|2.5|7"
    table, warnings = read(text)
    assert np.isnan(table.mz).all() and "give --polarity" in warnings
    table, warnings = read(text, polarity="negative")
    assert table.mz == pytest.approx([193.0731], abs=1e-4) and "taken as [M-H]-" in warnings


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("id|mz|rt|s\n1|100|2.5|7", {}, "give --rt-unit min or --rt-unit s"),
        ("id|mz|Eluted|s\n1|100|2.5|7", {}, "--column rt=HEADER"),
        ("id|mz|rt_min|s\n1|100|2.5|7", {"name": "Title"}, 'no column "Title"'),
        ("id|mz|rt_min|s\n1|100|2.5|7", {"colour": "s"}, 'no column role "colour"'),
        ("id|mz|rt_min|s\n1|100|2.5|7", {"polarity": "up"}, "choose positive or negative"),
        ("id|mz|rt_min|s\n1|100|2|7,000", {}, ':2: "7,000" could be a decimal or thousands'),
        ("id|mz|rt_min|s\n1|100|2|7\n2|100|2|7|8", {}, ":3: more cells than the header"),
        ("id|mz|rt_min|s", {}, "has a header and no rows"),
        ("id|mz|rt_min\n1|100|2", {}, "no sample columns"),
        (
            "Alignment ID|Average Mz|s\n1|100|2",
            {},
            "read as MS-DIAL, but no header row has these columns: rt",
        ),
        (LAYOUTS["Progenesis QI"].replace("s2|odd", "s3|odd"), {}, "are not of the same samples"),
        ("", {}, "is empty"),
        (LAYOUTS["mwTab"].partition("MS_METABOLITE_DATA_END")[0], {}, "the file is cut off"),
    ],
)
def test_what_cannot_be_told_is_refused_with_its_cause(read, text, options, cause):
    with pytest.raises(InputError) as refusal:
        read(text, **options)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("1|100|2|7|high\n2|101|2|7|low", 'heights: "b"; --column ROLE=HEADER'),
        ("1|100|2|7|8\nsee the notes", ':3: left out 1 row with one cell only: "see the notes"'),
        ("1|100|2|7|8\n2|101|2|7|1.2.3", ':3: the height "1.2.3" is not a number'),
        ("1|100|2|7|8\n2|101|late|7|8", ':3: rt "late" is not a number; 1 such row kept'),
        ("1|100|2|7|8\n2|444972|2|7|8", "too large for mz"),
        ("1|100|2|7|8\n2|101|2|7|8\nTotal|201|4|14|16", ':4: left out the row "Total"'),
        ("1|100|2|7|-0.3", "1 negative height read as absent"),
        ("1|100|2|7|8\n1|101|2|7|8", 'rows share the IDs "1"'),
        ("1|100|2|7|8\n2|101|2|7", "may be cut off"),
        ("1|100|2|7|", 'no number at all for 1 sample: "b"'),
        ("1|100|900|7|8", "ends at 900 minutes"),
    ],
)
def test_nothing_is_left_out_without_a_word(read, rows, warning):
    assert warning in read(f"id|mz|rt_min|a|b\n{rows}")[1]


def test_a_dry_run_stores_nothing_and_an_import_counts_rows_without_a_place(mzlore, store, write):
    file = write("t.csv", "id,Mass,rt_min,a,b,ccs\n1,100.5,2,7,8,140\n2,,3,7,8,141\n3,90.5,,7,8,142\n")
    shown = mzlore("study", "import", file, "--dry-run", "--column", "mz=Mass").out
    assert "id=id, mz=Mass, rt=rt_min" in shown and "2: a, b" in shown and "not used  ccs" in shown
    assert not len(store.studies.list())
    said = mzlore(
        "study", "import", file, "--study", "s", "--column", "mz=Mass", "--polarity", "negative"
    ).out
    assert "kept 1 row with no m/z" in said and "kept 1 row with no time" in said
    rows = mzlore.rows("study", "features", "s")
    assert [(row["source_id"], row["polarity"]) for row in rows] == [(n, "negative") for n in "123"]
    assert "--study" in mzlore("study", "import", file, code=2).err


@given(
    st.lists(st.tuples(st.integers(0, 10**10), st.sampled_from([0, 1, 2, 3])), min_size=1, max_size=8),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'"), (",", "\u202f")]),
)
def test_numbers_come_back_in_any_style(numbers, style):
    mark, group = style
    written = str.maketrans({".": mark, ",": group})
    cells = [f"{digits / 10**places:,.{places}f}".translate(written) for digits, places in numbers]
    heights, masses = read_numbers(cells), read_numbers([f"195{mark}088"], largest=10_000)
    values = heights.decided(decimal_mark([heights], [heights, masses]))
    assert values.tolist() == pytest.approx([digits / 10**places for digits, places in numbers], rel=1e-12)


@settings(max_examples=150, deadline=None)
@given(st.sampled_from(sorted(LAYOUTS)), st.data())
def test_a_damaged_table_is_read_or_refused(tmp_path_factory, layout, data):
    rows = [line.split("|") for line in LAYOUTS[layout].split("\n")]
    for _ in range(data.draw(st.integers(1, 4))):
        row = data.draw(st.sampled_from(rows))
        at = data.draw(st.integers(0, len(row)))
        odd = st.sampled_from(["", "x", "-1", "1e400", "1,000", "1.000,5", "[M", '"', "mz", "n.d."])
        row[at : at + data.draw(st.sampled_from([0, 1, 99]))] = data.draw(st.lists(odd, max_size=1))
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_text("\n".join("\t".join(row) for row in rows), encoding="utf-8")
    try:
        table = read_import([path], table_options(None, None, None), Remarks()).table
    except InputError as error:
        assert "damaged.txt" in str(error)
    else:
        assert table.heights.shape == (len(table.mz), len(table.columns.samples))
        assert not (table.heights < 0).any()
