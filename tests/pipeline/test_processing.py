from dataclasses import replace

import numpy as np
import pytest
from builders import msp, mzml, mzml_scan, nearest, spectrum

from mzlore.kb.errors import InputError
from mzlore.kb.store import Store
from mzlore.pipeline import process, processing
from mzlore.pipeline.quant import heights
from mzlore.pipeline.simulate import Compound, Instrument, random_compounds, simulate_run

FRAGMENTS = {110.0713: 25, 138.0662: 100, 83.0604: 12}
CAFFEINE = Compound(
    "caffeine", 195.0877, 50, 4e5, spectrum=spectrum(FRAGMENTS), adducts=(("[M+H]+", 1), ("[M+Na]+", 0.3))
)
FADING = Compound("fading", 900.5, 70, 2e4)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Four simulated runs with 12 s of drift. `FADING` is strong in two, faint in one and not in the last."""
    folder = tmp_path_factory.mktemp("runs")
    for at, (name, height) in enumerate({"wt/a": 2e4, "wt/b": 2e4, "ko/c": 240, "ko/d": 0}.items()):
        (folder / name).parent.mkdir(exist_ok=True)
        compounds = [*random_compounds(40, 3, duration_s=130), CAFFEINE, replace(FADING, height=height)]
        simulate_run(folder / f"{name}.mzML", compounds, Instrument("dda", 140, drift_s=4 * at), seed=at)
    return folder


def test_drifted_runs_align_and_gaps_keep_their_meaning(store, runs):
    process(store, runs, "s", "lc")
    states = store.studies.features("s", value="state").to_pylist()
    for compound in random_compounds(40, 3, duration_s=130):
        rows = [row for row in states if abs(row["mz"] - compound.mz) < 0.005]
        assert 1 <= len(rows) <= 2 and all(row[name] == "detected" for row in rows for name in "abcd")
    assert [nearest(states, 900.5, 75, 0.01, 15)[name] for name in "abcd"] == [
        "detected",
        "detected",
        "gap filled",
        "absent",
    ]
    heights = nearest(store.studies.features("s").to_pylist(), 900.5, 75, 0.01, 15)
    assert heights["a"] == pytest.approx(2e4, rel=0.1) and 150 < heights["c"] < 700 and heights["d"] is None
    assert store.studies.samples("s")["group"].to_pylist() == ["wt", "wt", "ko", "ko"]


def test_ions_are_grouped_and_named_with_the_parts_of_the_score(store, runs, write):
    peaks = "; ".join(f"{mz} {height}" for mz, height in FRAGMENTS.items())
    facts = {"PrecursorMZ": 195.0877, "Precursor_type": "[M+H]+", "Formula": "C8H10N4O2"}
    library = (
        msp("caffeine", peaks, **facts, RT="0.93")
        + msp("late isomer", peaks, **facts, RT="1.6")
        + msp("other", "60 5; 70 9", **facts)
    )
    store.libraries.import_files(write("l.msp", library), "lib")
    process(store, runs, "s", "lc", libraries=["lib"])
    rows = store.studies.features("s", details=True).to_pylist()
    main, heavy, sodium = (nearest(rows, mz, 55, 0.003, 15) for mz in (195.0877, 196.0910, 217.0696))
    assert [(r["adduct"], r["isotope"], r["ion_group"]) for r in (main, heavy, sodium)] == [
        ("[M+H]+", 0, main["feature"]),
        ("[M+H]+", 1, main["feature"]),
        ("[M+Na]+", 0, main["feature"]),
    ]
    assert (main["name"], main["evidence"], main["library"], main["rival"]) == (
        "caffeine",
        "spectrum+retention",
        "lib@1",
        "late isomer",
    )
    parts = (
        main["spectrum_score"] + main["mass_score"] + main["retention_score"] + 0.5 * main["isotope_score"]
    )
    assert main["score"] == pytest.approx(parts / 3.5) and main["score"] > 0.9
    assert main["retention_score"] == pytest.approx(np.exp(-0.5 * ((main["rt_s"] - 55.8) / 30) ** 2))


@pytest.mark.parametrize("setting", ["min_detected_fraction = 0.75", "require_in_all_qcs = true"])
def test_count_and_qc_filters(store, runs, write, setting):
    sheet = write("s.csv", "Plate 7\n\nFile;Class;Dose\na.mzML;x;1\nB;x;2\nc;QC;\nd;QC;\n")
    process(store, runs, "s", write("m.toml", f'extends = "lc"\n[alignment]\n{setting}'), samples=sheet)
    rows = store.studies.features("s").to_pylist()
    assert nearest(rows, 195.0877, 55, 0.01, 15) and not nearest(rows, 900.5, 75, 0.01, 15)
    assert store.studies.samples("s").select(["type", "Dose"]).to_pydict() == {
        "type": ["sample", "sample", "qc", "qc"],
        "Dose": ["1", "2", None, None],
    }


def test_a_bad_file_costs_nothing_else(mzlore, runs, write):
    cut = write("cut.mzML", (runs / "wt/a.mzML").read_bytes()[:50_000])
    flat = write("flat.mzML", mzml(mzml_scan(t, [100], [5]) for t in range(30)))
    printed = mzlore(
        "process", runs / "wt", cut, flat, "gone.mzML", "--study", "s", "--method", "lc", "--jobs", 1, code=1
    )
    assert "cut.mzML: the file is cut off" in printed.err
    states = {row["sample"]: row["state"] for row in mzlore.rows("study", "runs", "s")}
    assert states == {"a": "done", "b": "done", "cut": "failed", "flat": "empty", "gone": "failed"}
    assert list(mzlore.rows("study", "features", "s")[0])[-3:] == ["a", "b", "flat"]


def test_work_resumes_and_repeats_change_nothing(store, runs, tmp_path, monkeypatch):
    def stop(done, total, what):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        process(store, runs, "s", "lc", progress=stop)
    assert process(store, runs, "s", "lc").reused == 2
    with Store(tmp_path / "parallel") as other:
        process(other, runs, "s", "lc", jobs=2)
        assert other.studies.features("s").equals(store.studies.features("s"))
    monkeypatch.setattr(processing, "process_run", None)
    assert process(store, runs, "s", "lc").result == "s@1"


def test_a_study_too_large_to_hold_in_memory_aligns_alike(store, runs, monkeypatch):
    process(store, runs, "in_memory", "lc")
    monkeypatch.setattr(heights, "MAX_PEAKS_IN_MEMORY", 0)
    process(store, runs, "read", "lc")
    in_memory, read = (store.studies.features(name) for name in ("in_memory", "read"))
    assert len(in_memory) and in_memory.equals(read)


def test_runs_join_a_study_without_the_old_raw_files(store, runs, write):
    first = write("a.mzML", (runs / "wt/a.mzML").read_bytes())
    process(store, first, "s", "lc")
    first.unlink()
    assert process(store, runs / "ko", "s", "lc").samples == 3
    old, new = (
        nearest(store.studies.features(name).to_pylist(), 195.0877, 55, 0.01, 15) for name in ("s@1", "s@2")
    )
    assert old["bin"] == new["bin"] and "c" in new and "c" not in old


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('extends = "lc"\n[peaks]\nmin_sn = 3', "peaks.min_sn: no such parameter"),
        ('extends = "lc"\n[peaks]\nmin_snr = -1', "greater than 0"),
        ('extends = "lc"\nms1_tolerance = 0', "needs a width"),
        ("[peaks]", "extends"),
        ("extends = ", "not valid TOML"),
    ],
)
def test_method_mistakes_are_named(store, write, text, cause):
    with pytest.raises(InputError, match=cause):
        store.methods.get(write("m.toml", text))


@pytest.mark.parametrize(
    ("sheet", "cause"),
    [
        ("file\nzzz\n", "names none of the runs"),
        ("file,group\na,x\na,y\n", ":3: .* twice"),
        ("id,group\na,x\n", "file or sample"),
    ],
)
@pytest.mark.unmade_store
def test_sheet_mistakes_store_nothing(store, runs, write, sheet, cause):
    with pytest.raises(InputError, match=cause):
        process(store, runs, "s", "lc", samples=write("s.csv", sheet))
    assert not store.path.exists()


def test_a_study_whose_runs_all_failed_may_change_its_method(store, runs, write):
    assert process(store, write("bad.mzML", "<mzML"), "s", "gc").result is None
    assert process(store, runs / "wt", "s", "lc").samples == 2
    with pytest.raises(InputError, match='uses the method "lc"'):
        process(store, runs / "ko", "s", "lc-lowres")
