import subprocess
import sys

import pytest
from builders import msp

from mzlore.kb.studies import Sample


def test_help_imports_nothing_heavy():
    code = "import sys; from mzlore.cli.main import run; run(['--help']); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "typer" in loaded
    assert not {
        "numpy",
        "numba",
        "scipy",
        "sqlalchemy",
        "alembic",
        "duckdb",
        "pyarrow",
        "rdkit",
        "pydantic",
    } & set(loaded)


@pytest.mark.parametrize("words", ["library list", "bin show 1", "bin rank"])
def test_a_short_command_imports_no_compiler_or_chemistry(store, mzlore, words):
    store.studies.add(
        "s", "lc", [Sample("a")], [{"mz": 205.0972, "rt_s": 60.0, "polarity": "positive"}], [[9]]
    )
    mzlore(*words.split())
    code = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from mzlore.cli.main import main; main()"
    line = [sys.executable, "-c", code, "--store", store.path, *words.split()]
    loaded = subprocess.run(line, capture_output=True, text=True, check=True).stdout.split()
    assert "sqlalchemy" in loaded and not {"numba", "scipy", "rdkit", "duckdb", "pyarrow.compute"} & set(
        loaded
    )


def test_exit_codes(mzlore, write):
    mzlore("library", "import", write("a.msp", msp("a")), "--name", "standards")
    assert 'no library "standard"; try standards' in mzlore("library", "show", "standard", code=1).err
    assert "cannot be read" in mzlore("library", "import", "nowhere.msp", "--name", "x", code=1).err
    mzlore("library", "show", "standards", "--format", "pdf", code=2)
    mzlore("library", "import", code=2)


@pytest.mark.parametrize("style", ["table", "csv", "tsv"])
def test_formats_print_a_header_and_rows(mzlore, write, style):
    mzlore("library", "import", write("a.msp", msp("alanine", PrecursorMZ=90.055)), "--name", "lib")
    header, row = (
        line.replace(",", " ").split()
        for line in mzlore("library", "show", "lib", "--format", style).out.splitlines()
    )
    assert header == ["id", "name", "inchikey", "precursor_mz", "adduct", "rt_s", "ri", "n_peaks"]
    assert row == ["1", "alanine", "90.055", "2"]


def test_an_unknown_method_or_library_says_how_to_add_it(mzlore, write):
    table = write("t.csv", "id,mz,rt_min,a\n1,195.0877,2.5,1000\n")
    words = ("study", "import", table, "--study", "s", "--method")
    advice = mzlore(*words, "c18", code=1).err
    assert "c18.toml" in advice
    mzlore(*words, write("c18.toml", advice.rpartition("as in: ")[2]))
    assert "library import FILE --name massbank" in mzlore("library", "show", "massbank", code=1).err
    assert "library import" not in mzlore("rules", "show", "mine", code=1).err
