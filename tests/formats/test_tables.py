import csv
import zipfile

import pyarrow as pa
import pytest

from mzlore.kb.errors import InputError
from mzlore.kb.formats.table_writer import write_rows, write_table
from mzlore.kb.formats.tables import read_table

HOSTILE = ["=1+1", "+a", "-b", "@c", "'=d", 'x,"y"\nz', "<b>", "<r>a</r>"]


def read(path):
    return [
        (row.text("name"), row.number("mass"))
        for row in read_table(path, {"name": (), "mass": ("mz",)}, [("name",), ("mass",)])
    ]


@pytest.mark.parametrize(
    "text",
    [
        'name,mass\n"a,b",18.01\nc,\n',
        "My rules\n\n NAME ; M/Z \na,b;18,01\n;\nc;NA",
        "sep=;\r\nname;mass\r\na,b;18,01\r\nc;\r\n",
        "name\tmass\t\na,b\t18.01\t\n\nc\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_save_them(write, text, encoding):
    assert read(write("t.CSV", text.encode(encoding))) == [("a,b", 18.01), ("c", None)]


def test_a_spreadsheet_with_a_title(tmp_path):
    write_rows([["My rules"], [], ["Name", "Mass"], ["a,b", 18.01], [7, None]], tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx") == [("a,b", 18.01), ("7", None)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name;mass\na;1,234", r"t\.csv:2: .* decimal or thousands"),
        ("name,mass\n\na,heavy", r't\.csv:3: mass "heavy" is not a number'),
        ("name;mass\na;18,01\nb;1.200", r"t\.csv:3: .* could be thousands"),
        ("name,weight\na,1", "these columns: mass"),
        ("name,mass\na,b,1", "more cells than the header"),
        ('name,mass\n"a,1\nb,2\n', "never closed"),
        ("name,mass\n", "no rows"),
    ],
)
def test_what_is_unclear_is_named(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read(write("t.csv", text))


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_text_stays_text_and_reads_back(tmp_path, suffix):
    path = tmp_path / f"t.{suffix}"
    write_table(pa.table({"name": HOSTILE, "mass": [-1.5] * len(HOSTILE)}), path)
    assert read(path) == [(name, -1.5) for name in HOSTILE]
    if suffix == "xlsx":
        assert b"<f>" not in zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml")
    else:
        with path.open(newline="") as file:
            assert not [
                row
                for row in csv.reader(file, delimiter="\t" if suffix == "tsv" else ",")
                if row[0][0] in "=+-@"
            ]


def test_a_tab_inside_a_cell_is_text(write):
    assert read(write("t.csv", "name,mass\na\tb,1\n")) == [("a\tb", 1)]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        ("484.934;1.067.809;1.254,5", [484934, 1067809, 1254.5]),
        ("484,934;1,067,809;1,254.5", [484934, 1067809, 1254.5]),
        ("484.934;1.067.809;12.5", [484.934, 1067809, 12.5]),
        ("484.934;1.067;12", [484.934, 1.067, 12]),
    ],
)
def test_a_table_shows_how_it_groups_digits(write, cells, numbers):
    [row] = read_table(write("t.csv", f"a;b;c\n{cells}\n"), {"a": ()}, [("a",)])
    assert [row.number(column) for column in "abc"] == numbers
