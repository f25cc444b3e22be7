import shutil

import pytest
from builders import msp, spectrum

from mzlore.pipeline import process
from mzlore.pipeline.simulate import Compound, Instrument, simulate_run

PEAKS = "60 100; 80 100; 100 100"


@pytest.fixture
def lib(store, write):
    text = (
        msp("leucine", PEAKS, PrecursorMZ=132.1)
        + msp("Leucine", "60 100; 80 100", PrecursorMZ=132.1)
        + msp("isoleucine", "60 100; 80 100; 70 100", PrecursorMZ=132.1)
        + msp("analogue", "60 100; 94 100; 114 100", PrecursorMZ=146.1)
        + msp("other polarity", PEAKS, PrecursorMZ=132.1, Ion_mode="N")
    )
    store.libraries.import_files(write("l.msp", text), "lib")


@pytest.mark.parametrize(
    ("mode", "analogue"), [("identity", None), ("open", 1 / 3), ("loss", 2 / 3), ("hybrid", 1)]
)
def test_modes_grouping_and_the_rival(lib, mzlore, write, store, mode, analogue):
    file = write("q.msp", msp("bad", "x y") + msp("isoleucine", PEAKS, PrecursorMZ=132.1, Ion_mode="P"))
    rows = mzlore.rows("search", file, "--library", "lib", "--mode", mode, "--score", "entropy")
    expected = {"leucine": 1, "isoleucine": 2 / 3} | ({"analogue": analogue} if analogue else {})
    assert {row["name"]: row["score"] for row in rows} == pytest.approx(expected) and len(rows) == len(
        expected
    )
    assert (rows[0]["query"], rows[0]["rival"], rows[0]["margin"]) == (
        2,
        rows[1]["name"],
        pytest.approx(rows[0]["score"] - rows[1]["score"]),
    )
    shutil.rmtree(store.path / "cache")
    assert mzlore.rows("search", file, "--library", "lib", "--mode", mode, "--score", "entropy") == rows


def test_the_default_score_by_hand(lib, store):
    (hit,) = store.libraries.search(
        [spectrum({60: 1, 80: 1, 100.01: 1}, 132.105, 1)], "lib", top=1
    ).to_pylist()
    assert (hit["score"], hit["rival"]) == (
        pytest.approx(0.7 * (1 + 2 / 3) / 2 + 0.3 * 0.60653, abs=1e-5),
        "isoleucine",
    )


def test_ei_spectra_meet_at_nominal_mass_within_an_index_window(store, write, mzlore):
    store.libraries.import_files(
        write(
            "l.msp", msp("near", PEAKS, RI=1210) + msp("far", PEAKS, RI=1500) + msp("unplaced", PEAKS, RI=0)
        ),
        "ei",
    )
    query = write("q.msp", msp("q", "60.045 100; 80.062 100; 100.11 100", RI=1200))
    rows = mzlore.rows("search", query, "--library", "ei", "--ri-window", 20)
    assert {row["name"]: row["score"] for row in rows} == pytest.approx({"near": 1, "unplaced": 1})


def test_a_study_is_named_again_without_its_runs_and_gives_back_a_record(lib, store, mzlore, tmp_path):
    compound = Compound("x", 132.1, 30, 1e6, spectrum=spectrum({60: 1, 80: 1, 100: 1}))
    simulate_run(tmp_path / "a.mzML", [compound], Instrument("dda", 70))
    process(store, tmp_path / "a.mzML", "s", "lc", libraries=["lib"])
    (tmp_path / "a.mzML").unlink()
    before = mzlore.rows("study", "features", "s")
    store.libraries.edit("lib", {1: {"name": "norleucine"}})
    (change,) = mzlore.rows("study", "annotate", "s", "--library", "lib")
    assert (change["old_name"], change["new_name"]) == ("leucine", "norleucine")
    assert mzlore.rows("study", "features", "s", "--annotation", 1) == before
    assert [row["libraries"] for row in mzlore.rows("study", "annotations", "s")] == [["lib@1"], ["lib@2"]]
    for _ in range(2):
        mzlore(
            "library", "add", "own", "--study", "s", "--feature", change["feature"], "--set", "name=confirmed"
        )
    (record,) = store.libraries.records("own").to_pylist()
    assert (record["name"], record["precursor_mz"]) == ("confirmed", pytest.approx(132.1, abs=1e-3))
    assert {"key": "study", "value": "s@1"} in record["fields"] and {"key": "sample", "value": "a"} in record[
        "fields"
    ]
