import gzip

import pytest
from builders import msp
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.errors import InputError
from mzlore.kb.formats.record import records_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.formats.spectrum_writer import write_spectra


@pytest.fixture
def read(write):
    return lambda content, **options: read_spectra(write("lib.txt", content), **options).records.to_pylist()


def peaks(record):
    return list(zip(record["peak_mz"], record["peak_intensity"], strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "40 147; 41 57;",
        "40:147 41:57",
        "(40 147) ( 41  57)",
        "41\t57\n40\t147",
        "40,0 147,0\n41,0 57",
        "40,147\n41,57",
        "40.0,147 41.0,57",
        "40;147\n41;57",
    ],
)
def test_peak_layouts(read, text):
    assert peaks(read(f"Name: a\nNum Peaks: 2\n{text}")[0]) == [(40, 147), (41, 57)]


@pytest.mark.parametrize("count", ["", "NumPeaks: 2\n", "Num Peaks: 9\n", "Num Peaks: 1\n"])
def test_counts_are_not_trusted(read, count, caplog):
    first, second = read(f"Name: a\n{count}50 1\n60 2\nName: b\n70 3\n")
    assert (peaks(first), peaks(second)) == ([(50, 1), (60, 2)], [(70, 3)])
    assert ("declares" in caplog.text) == ("Num Peaks" in count)


def test_an_empty_record_is_kept_and_does_not_leak(read, caplog):
    first, second = read("Name: a\nFormula: CH4\nNum Peaks: 0\n\nRI: 1200\nName: b\nNum Peaks: 1\n50 1")
    assert (first["formula"], first["ri"], second["formula"], second["ri"]) == ("CH4", None, None, 1200)
    assert "lib.txt:1: a has no peaks" in caplog.text


def test_comments_synonyms_and_junk(read):
    (record,) = read(
        'Name: a\nSynon: x\nSynon: y\nPRECURSORTYPE: M+H\nRETENTIONTIME: soon\nRI: -1\nComments: "SMILES=O=P(O)(O)CCN"\n'
        'Num Peaks: 2\n79.7 3e-06\n91.05 999 "C7H7+ 1.2ppm"'
    )
    assert peaks(record) == [(79.7, 3e-06), (91.05, 999)] and record["peak_comments"] == ["", "C7H7+ 1.2ppm"]
    assert [record[c] for c in ("synonyms", "adduct", "rt_s", "ri", "smiles", "formula")] == [
        ["x", "y"],
        "[M+H]+",
        None,
        None,
        "O=P(O)(O)CCN",
        "C2H8NO3P",
    ]
    assert {"key": "original RETENTIONTIME", "value": "soon"} in record["fields"]


@pytest.mark.parametrize(
    ("text", "unit", "seconds"),
    [
        ("4.07", "min", 244.2),
        ("4,07", "s", 4.07),
        ("30 sec", "min", 30),
        ("2 min (in paper: 3 min)", "s", 120),
    ],
)
def test_retention_units(read, text, unit, seconds):
    assert read(msp("a", RETENTIONTIME=text), rt_unit=unit)[0]["rt_s"] == seconds


def test_mgf_oddities(read):
    first, second = read(
        "BEGIN IONS\nPEPMASS=352.1888 836632.25 2+\nCHARGE=\n50 1 1+\nEND IONS\n"
        "begin ions\nTITLE=b=c\nCHARGE=1\nIONMODE=negative\n60 2\nend ions"
    )
    assert (first["precursor_mz"], first["charge"], first["fields"][0]["value"], peaks(first)) == (
        352.1888,
        2,
        "836632.25",
        [(50, 1)],
    )
    assert (second["name"], second["charge"]) == ("b=c", -1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_resaved_files_read_like_the_clean_one(read, encoding, newline):
    clean = msp("Café µ", PrecursorMZ=100.5) + msp("b")
    resaved = (
        clean.replace("Name:", "  NAME : ")
        .replace("Num Peaks", "num peaks")
        .replace("\n", " " + newline)
        .encode(encoding)
    )
    assert read(resaved) == read(gzip.compress(resaved)) == read(clean)


@pytest.mark.unmade_store
def test_a_bad_record_is_reported_and_the_rest_are_read(read, store, write, caplog):
    text = msp("a") + msp("b", "12.3.4 5") + msp("c")
    assert [(record["id"], record["name"]) for record in read(text)] == [(1, "a"), (3, "c")]
    assert 'lib.txt:8: "12.3.4" is not an m/z; record skipped' in caplog.text
    with pytest.raises(InputError, match=":8:"):
        store.libraries.import_files(write("l.msp", text), "lib", strict=True)
    assert not store.exists


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        pytest.param("just words", "not MSP", id="words"),
        pytest.param("[]", "holds no spectra", id="nothing"),
        pytest.param("BEGIN IONS\n50 1\n", "cut off", id="cut mgf"),
        pytest.param('[{"peaks": [[1, 2]]}, {"pea', "cut-off JSON", id="cut json"),
        pytest.param(msp("a", "50 -1"), "zero or more", id="negative"),
        pytest.param(msp("a", "50 1e999"), "finite", id="infinite"),
        pytest.param(b"\x89PNG\0\0\1", "binary", id="binary"),
        pytest.param("Name: " + "x" * 9_000_000, "line is over the limit", id="line"),
        pytest.param("Name: a\n" + "1 2\n" * 250_001, "limit of 250,000 peaks", id="peaks"),
        pytest.param(gzip.compress(b"Name: a\n" + b"\n" * 40_000_000), "unpacks to over", id="bomb"),
        pytest.param("[" * 100_000, "nests deeper", id="depth"),
        pytest.param('{"peaks": [], "a": ' + "[" * 70 + "]" * 70 + "}", "nests deeper", id="inner depth"),
    ],
)
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


words = st.text(st.sampled_from("ab ,;:=\"'\\n\n<>#µ1+-@"), min_size=1, max_size=12)
fields = st.fixed_dictionaries(
    {},
    optional={
        "name": words,
        "synonyms": st.lists(words, max_size=2),
        "precursor_mz": st.floats(1, 5000),
        "rt": st.floats(0, 100) | words,
        "ri": st.floats(-1, 1e6),
        "adduct": st.sampled_from(["M+H", "[M-2H]2-", "junk"]),
        "charge": st.sampled_from([1, "2+", -1, 0]),
        "smiles": st.sampled_from(["CCO", "C/C=C\\N", "junk("]),
        "title": words,
        "2D: key=": words,
        "comment": words,
        "peaks": st.lists(st.tuples(st.floats(0, 5000), st.floats(0, 1e12), words | st.just("")), max_size=4),
    },
)


@given(st.lists(fields, min_size=1, max_size=3), st.sampled_from(["msp", "mgf", "json", "msp.gz"]))
def test_export_then_import_is_the_identity(write, tmp_path, records, suffix):
    import json

    first = read_spectra(write("in.json", json.dumps([{"peaks": []} | record for record in records]))).records
    write_spectra(records_of(first), tmp_path / f"out.{suffix}")
    assert (
        read_spectra(tmp_path / f"out.{suffix}").records.drop(["source"]).to_pylist()
        == first.drop(["source"]).to_pylist()
    )
