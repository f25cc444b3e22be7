"""Sample sheets as laboratories write them. The sheets and sequence lists here are made up."""

import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.errors import InputError
from mzlore.kb.formats.grids import read_cells
from mzlore.kb.formats.number_formats import parse_format
from mzlore.kb.formats.tables import read_table
from mzlore.kb.statistics.group_tests import groups_of
from mzlore.kb.studies import Sample
from mzlore.kb.studies.sample_sheets import describe_samples
from mzlore.pipeline import import_study

GROUPS = ["control"] * 3 + ["treated"] * 3


@pytest.fixture
def imported(store, cases):
    def imported(sheet, table="six-samples.csv"):
        import_study(store, cases / "sheets" / table, "s", samples=cases / "sheets" / sheet)
        return store.studies.samples("s").to_pydict()

    return imported


def caffeine(store, **options):
    return store.studies.stats("s", **options).to_pylist()[0]


def described(sheet, *names):
    return describe_samples([(name, {}) for name in names], sheet)


@pytest.fixture
def workbook(tmp_path):
    """Worksheets by title. A cell may be (value, number format); `finish` gets the book and its last worksheet."""

    def workbook(finish=None, **sheets):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
            for title, rows in sheets.items():
                sheet = book.add_worksheet(title)
                for top, row in enumerate(rows):
                    for left, cell in enumerate(row):
                        value, code = cell if isinstance(cell, tuple) else (cell, None)
                        sheet.write(top, left, value, code and book.add_format({"num_format": code}))
            if finish:
                finish(book, sheet)
        return tmp_path / "book.xlsx"

    return workbook


@pytest.mark.parametrize(
    "sheet", ["groups.csv", "letter-case.csv", "merged.xlsx", "second-sheet.xlsx", "far-cell.xlsx"]
)
def test_17b_17f_17g_28_give_the_clean_result(store, imported, sheet, caplog):
    assert imported(sheet)["group"] == GROUPS
    row = caffeine(store)
    assert (row["test"], row["mean_control"], row["mean_treated"]) == ("welch", 1100, 4100)
    assert ('"control" and "Control"' in caplog.text) == (sheet == "letter-case.csv")


def test_16_gnps_metadata(imported):
    samples = imported("gnps-metadata.tsv")
    assert (samples["species"], samples["organ"], samples["group"]) == (["mouse"] * 6, ["liver"] * 6, GROUPS)
    assert samples["type"] == ["sample"] * 5 + ["blank"]


def test_17a_numbers_are_read_as_shown(imported, caplog):
    samples = imported("numbered.xlsx", "numbered-samples.csv")
    assert (samples["sample"][0], samples["group"]) == ("001", GROUPS) and "zeros" not in caplog.text


def test_17c_null_and_dash_are_labels(store, imported):
    samples = imported("null-and-dash.csv")
    assert samples["group"] == ["wt"] * 3 + ["null"] * 3 and set(samples["type"]) == {"sample"}
    assert samples["insulin"] == list("+-+-+-")
    assert caffeine(store)["fold_change"] == pytest.approx(4100 / 1100)
    assert caffeine(store, by="insulin")["mean_-"] == pytest.approx((1100 + 4000 + 4200) / 3)


@pytest.mark.parametrize("sheet", ["standard-diet.csv", "standard-diet-typed.csv"])
def test_17d_a_diet_is_no_type(store, imported, sheet):
    assert imported(sheet)["type"] == ["sample"] * 6
    assert (caffeine(store)["mean_standard"], caffeine(store)["mean_high fat"]) == (1100, 4100)


def test_17e_a_procedural_blank(imported):
    assert imported("procedural-blank.csv")["type"] == ["sample"] * 5 + ["blank"]


@pytest.mark.parametrize("groups", [(), ("control", "treated"), ("Control", "TREATED")])
def test_26_blanks_and_qcs_stay_out_of_groups(store, imported, groups):
    imported("blank-in-group.csv")
    row = caffeine(store, groups=groups)
    assert (row["mean_control"], row["mean_treated"]) == (1050, 4050)


def test_groups_of_any_column(caplog):
    samples = [Sample(str(at), group="x", facts={"sex": sex}) for at, sex in enumerate(["F", "f", "M", "M"])]
    samples += [Sample("pool", group="QC", type="qc"), Sample("lost")]
    assert {label: member.sum() for label, member in groups_of(samples, "sex").items()} == {"F": 2, "M": 2}
    assert "left out for having no sex: lost" in caplog.text
    assert groups_of(samples, "group", ["x", "QC"])["QC"].sum() == 1


@pytest.mark.parametrize(
    ("group", "said", "kind"),
    [
        *[
            ("x", said, "blank")
            for said in ("DoubleBlank", "blank_extraction", "QC blank", "Solvent", "Reagent Blank 2")
        ],
        *[("x", said, "qc") for said in ("QualityControl", "pooledQC", "QC-pool", "Pooled sample")],
        *[("x", said, "standard") for said in ("Std Bracket", "Calibration", "1:Standard:(I)")],
        *[("x", said, "sample") for said in ("Analyte", "0:Unknown", "Study sample", "NA")],
        *[(group, "", "sample") for group in ("STD", "13C", "blank gel", "RI", "solvent", "control")],
        ("Procedural blank", "", "blank"),
        ("QC_2", "Unknown", "qc"),
        ("x", "null", "null"),
    ],
)
def test_types(write, group, said, kind, caplog):
    assert described(write("s.csv", f"file,group,type\na,{group},{said}\n"), "a")[0].type == kind
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "groups", "warning"),
    [
        ("file,group,type\na,x,plasma\nb,y,", ["x", "y"], '"plasma" is not understood'),
        ("file,group,type\na,pool,sample\nb,y,", ["pool", "y"], "counts as biological"),
        ("file,group\na,Aa\nb,aa", ["Aa", "aa"], "stay apart"),
        ("file,group\na,high fat\nb,High  Fat", ["high fat"] * 2, "is spelt"),
        ("file,group\na,x\nc,y", ["x", None], "not in the sample sheet: b"),
        ("file,group\na,x\nb,y\nc,z", ["x", "y"], "at hand: c"),
        ("file,group\na,x\nb,y\n,z", ["x", "y"], "s.csv:4: this row names no"),
        ("file,,group\na,1,x\nb,2,y", ["x", "y"], "column 2 has no header"),
        ("file,group\na,NA\nb,NAM", ["NA", "NAM"], ""),
        ("file,group,type\na,x,\nb,NA,qc", ["x", None], ""),
        ("file;group\na;1.234.567\nb;1.100", ["1.234.567", "1.100"], ""),
        ("Name,Jane\n\nfile,group\na,x\nb,y", ["x", "y"], ""),
        ("run,Sample ID,group\n1,a,x\n2,b,y", ["x", "y"], ""),
        ('"","group"\n"a","x"\n"b","y"', ["x", "y"], ""),
        ("filename\tattribute_Treatment\na.mzXML\tx\nB.mzXML\ty", ["x", "y"], ""),
        (b"file,gro\xb5up\na,x\nb,y", ["x", "y"], "Windows-1252"),
        (b"file\xff,group\na,x\nb,y", ["x", "y"], "Windows-1252"),
        (b"file,gr\0oup\na,x\nb,y", ["x", "y"], "zero byte"),
        (b"file,group\na,x\0\nb,x", ["x", "x"], ""),
        ("```csv\nfile,group\na,re\u0301gime\n\uff42,r\u00e9gime\n```\n", ["r\u00e9gime"] * 2, ""),
        ("\u00ef\u00bb\u00bffile,group\na,x\nb,y", ["x", "y"], ""),
    ],
)
def test_nothing_is_changed_or_dropped_without_a_word(write, text, groups, warning, caplog):
    assert [sample.group for sample in described(write("s.csv", text), "a", "b")] == groups
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize(
    "names", [("day1/QC", "day2/QC"), ("a1", "A1"), ("RI_1", "1"), ("1/2", "2/2"), ("01", "1")]
)
def test_names_that_are_nearly_alike_keep_their_own_rows(write, names):
    sheet = write("s.csv", f"file,group\n{names[1]},y\n{names[0]},x\n")
    assert [sample.group for sample in described(sheet, *names)] == ["x", "y"]


def test_zeros_that_a_spreadsheet_lost(write, caplog):
    assert [s.group for s in described(write("s.csv", "file,group\n1,x\n10,y"), "001", "010")] == ["x", "y"]
    assert "leading zeros" in caplog.text


def test_redu_columns(write):
    text = "filename\tSampleType\tNCBITaxonomy\tUBERONBodyPartName\na.mzML\tanimal\t10090|Mus musculus\tnot applicable"
    assert described(write("s.tsv", text), "a")[0].class_key == ("Mus musculus", None, None, "sample")


@pytest.mark.parametrize(
    ("header", "row", "types", "name"),
    [
        (
            "Bracket Type=4,,,,,\nSample Type,File Name,Sample ID,Path,Instrument Method,Position",
            "{type},{id},1,D:\\data,m,A{n}",
            "Blank Unknown QC",
            "{id}",
        ),
        (
            "Sample Name,Sample Position,Method,Data File,Sample Type",
            "n{n},P1-A{n},m.m,D:\\data\\{id}.d,{type}",
            "DoubleBlank Sample QC",
            "{id}",
        ),
        (
            "FILE_NAME,FILE_TEXT,MS_FILE,SAMPLE_LOCATION,TYPE",
            '{id},text,m,"1:A,{n}",{type}',
            "Blank Analyte QC",
            "{id}",
        ),
        (
            "% header=SampleName\tSampleID\tAcqMethod\tVialPos\tType\tOutputFile",
            "{id}\t\tm.dam\t{n}\t{type}\tday\\{id}",
            "Solvent Unknown QC",
            "{id}",
        ),
        (
            "Sample Name,Sample Type,MS Method,Vial Position,Data File",
            "{id},{type},m,{n},set1.wiff",
            "Blank Unknown QualityControl",
            "set1-{id}",
        ),
        (
            "Vial,Sample ID,Separation Method,Sample Type,Data Path",
            "S1-A{n},{id},m,{type},D:\\data",
            "Blank Sample QC",
            "{id}_S1-A{n}_1_70{n}",
        ),
        (
            "Vial#\tSample Name\tSample Type\tMethod File\tData File",
            "{n}\tn{n}\t{type}\tm.lcm\t{id}.lcd",
            "Blank 0:Unknown QC",
            "{id}",
        ),
    ],
    ids=["Xcalibur", "MassHunter", "MassLynx", "Analyst", "SCIEX OS", "HyStar", "LabSolutions"],
)
def test_sequence_lists(write, header, row, types, name, caplog):
    runs = [
        {"id": own, "n": n, "type": types.split()[n - 1]} for n, own in enumerate(["z", "liver_1", "a"], 1)
    ]
    sheet = write("sequence.txt", "\n".join([header, *(row.format(**run) for run in runs)]))
    samples = described(sheet, *(name.format(**run) for run in runs[::-1]))
    assert [(s.type, s.order) for s in samples] == [("qc", 3), ("sample", 2), ("blank", 1)]
    assert not caplog.text


def test_hystar_repeats_pair_up_by_run_number(write):
    sheet = write("s.csv", "Vial,Sample ID,MS Method\n1,QC,m\n2,x,m\n1,QC,m")
    assert [s.order for s in described(sheet, "QC_1_1_100", "QC_1_1_98", "x_2_1_99")] == [3, 1, 2]


@pytest.mark.parametrize(
    ("value", "code", "text"),
    [
        (7, '"S"00', "S07"),
        (1234, "000", "1234"),
        (1203, "00\\-00", "12-03"),
        (1.1, "0.00", "1.10"),
        (1.125, "0.00", "1.125"),
        (0.05, "0%", "5%"),
        (24, '0" h"', "24 h"),
        (0.5, 'General" mM"', "0.5 mM"),
        (1500, "#,##0", "1500"),
        (1500, "0.00E+00", "1500"),
    ],
)
def test_labels_are_what_the_format_shows(workbook, value, code, text):
    assert described(workbook(s=[["file", "group"], ["a", (value, code)]]), "a")[0].group == text


def test_quantities_keep_every_digit_and_no_unit(workbook):
    cells = [(195.0877, "0.00"), (2, '0" min"'), (1.5, "000"), (7, "000")]
    assert read_cells(workbook(s=[cells])) == [[["195.0877", "2", "1.5", "007"]]]


@given(st.text('0#.,;%"\\[]_*E-/ ab', max_size=12), st.integers(0, 10**9))
def test_no_format_loses_a_digit(code, number):
    if parsed := parse_format(code):
        digits = iter(parsed.shown(number))
        assert all(digit in digits for digit in str(number))


@pytest.mark.parametrize("far", ["XFD1048576", "XFD2", "A1048576"])
@pytest.mark.parametrize("content", [" ", None])
def test_a_far_cell_costs_nothing(workbook, far, content):
    def finish(book, sheet):
        sheet.merge_range("C4:C5", "x")
        sheet.write(far, content, book.add_format({"bold": True}))

    sheet = workbook(finish, s=[[], [], ["file", None, "group"], [(1, "000")], [(2, "000")]])
    assert [sample.group for sample in described(sheet, "001", "002")] == ["x", "x"]
    assert len(read_cells(sheet)[0]) == 5


def test_a_merged_note_is_no_row_of_facts(workbook):
    sheet = workbook(
        lambda _, s: s.merge_range("A3:C3", "Note"), s=[["file", "group", "order"], ["a", "x", 1]]
    )
    assert read_cells(sheet)[0][2] == ["Note", "", ""]


def test_choosing_worksheets(workbook, caplog):
    header = ["file", "group"]
    book = workbook(
        lambda _, sheet: sheet.hide(),
        cover=[["Name"], ["a"]],
        first=[header, ["a", "x"]],
        second=[header, ["b", "y"]],
        old=[header, ["a", "old"], ["b", "old"]],
    )
    assert [sample.group for sample in described(book, "a", "b")] == ["x", "y"]
    assert '"old" names samples too, but is not read' in caplog.text
    book = workbook(cover=[["Name"], ["Jane"]], rules=[["name", "mass"], ["water", 18]])
    assert read_table(book, {"name": (), "mass": ()}, [("name",)])[0].number("mass") == 18


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("file,group\n", "no rows"),
        ("file,order\na,first", 's.csv:2: order "first"'),
        ("file,group\na,high,fat", "more cells"),
        (b"PK\x03\x04 cut off", "not a readable spreadsheet"),
        (b"file\0\0\x01,group\na,x", "binary"),
    ],
)
def test_what_cannot_be_read_is_named(write, content, cause):
    with pytest.raises(InputError, match=cause):
        described(write("s.csv", content), "a")


def test_a_sample_named_like_a_blank_gets_a_warning_until_it_has_a_type(write, caplog):
    names = ("Blank.20min.1", "blanket", "liver_1")
    assert {sample.type for sample in described(None, *names)} == {"sample"}
    assert "so Blank.20min.1 will count as biological" in caplog.text
    for kind in ("blank", "sample"):
        caplog.clear()
        described(write("sheet.csv", f"sample,type\nBlank.20min.1,{kind}\nblanket,\nliver_1,\n"), *names)
        assert "biological" not in caplog.text
