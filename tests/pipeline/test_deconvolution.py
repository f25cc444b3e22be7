from dataclasses import replace

import numpy as np
import pytest
from builders import nearest, spectrum
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.chem.retention_index import FIEHN_INDEX, as_fiehn, as_kovats, retention_index
from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.methods.method import preset
from mzlore.kb.spectra.scores import compare
from mzlore.pipeline import process
from mzlore.pipeline.deconvolution.least_squares import fit_trace, gram_of
from mzlore.pipeline.deconvolution.model_peaks import matched_filter, subtract_baseline
from mzlore.pipeline.deconvolution.ms1dec import ms1dec
from mzlore.pipeline.lc import lc_peaks
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.simulate import Compound, Instrument, fame_markers, random_gc_compounds, simulate_run

GC = Instrument("gc", 400, 0.1, (50, 600), mass_error_ppm=0, flicker=0.01, spikes=10, background_ions=5)


def test_matched_filter_and_baseline_by_hand():
    assert matched_filter(np.array([0, 0, 1.0, 0, 0]), 0.5)[2:] == pytest.approx(
        [1, -0.40601, -0.00503], abs=1e-5
    )
    y = np.array([3.0, 1, 6, 10, 6, 5, 7])
    subtract_baseline(y, 3)
    assert y.tolist() == [0, 0, 4, 7, 2, 0, 0]


@given(st.integers(0, 10**6))
def test_least_squares_equals_numpy_with_negative_profiles_dropped(seed):
    rng = np.random.default_rng(seed)
    design, trace, out, used = rng.random((5, 20)), rng.random(20), np.zeros((2, 5)), [0, 1, 2, 3, 4]
    misfit, _ = fit_trace(design, gram_of(design), 3, trace, np.full((8, 5, 5), np.nan), out)
    while True:
        expected = np.zeros(5)
        expected[used] = np.linalg.lstsq(design[used].T, trace)[0]
        if expected[:3].min() >= 0:
            break
        used.remove(expected[:3].argmin())
    assert (out[0], misfit) == (
        pytest.approx(expected, abs=1e-6),
        pytest.approx(((expected @ design - trace) ** 2).sum(), abs=1e-6),
    )


def similarities(peaks, compound, prefixes=("raw", "peak"), da=0.005):
    row = nearest(
        [peak | {"at": at} for at, peak in enumerate(peaks.to_pylist())], compound.mz, compound.rt_s, da, 0.5
    )
    return [
        compare(spectra_of(peaks.drop(["polarity"]), prefix)[row["at"]], compound.spectrum, "cosine")
        for prefix in prefixes
    ]


WEAK = Compound(
    "weak",
    290.139,
    30,
    5e4,
    4,
    0.1,
    spectrum({68.05: 30, 105.034: 20, 136.076: 100, 168.102: 80, 184.016: 15}),
)
STRONG = Compound(
    "strong", 299.147, 28.2, 5e5, 4, 0.1, spectrum({105.034: 10, 184.016: 40, 212.035: 15, 227.058: 100})
)


@pytest.mark.parametrize(
    ("acquisition", "windows"),
    [
        ("swath", ((250, 275), (275, 300), (300, 325))),
        ("swath", ((200, 289), (270, 310), (295, 500))),
        ("all-ion", ()),
    ],
)
def test_the_papers_hard_case_simulated(tmp_path, acquisition, windows):
    simulate_run(tmp_path / "a.mzML", [WEAK, STRONG], Instrument(acquisition, 70, 0.64, windows=windows))
    raw, clean = similarities(lc_peaks(read_run(tmp_path / "a.mzML"), preset("lc")).peaks, WEAK)
    print(f"{acquisition}: {raw:.2f} to {clean:.3f}")
    assert raw < 0.6 and clean >= 0.9


def test_a_compound_whose_every_fragment_is_shared_gets_the_ad_hoc_model(tmp_path):
    hidden = replace(WEAK, height=1.5e5, spectrum=spectrum({105.034: 20, 184.016: 100, 227.058: 30}))
    simulate_run(tmp_path / "a.mzML", [hidden, STRONG], Instrument("swath", 70, 0.64, windows=((275, 300),)))
    raw, clean = similarities(lc_peaks(read_run(tmp_path / "a.mzML"), preset("lc")).peaks, hidden)
    assert raw < 0.85 and clean >= 0.95


@pytest.mark.parametrize("method", ["gc", "gc-highres"])
def test_three_gc_compounds_within_a_second_simulated(tmp_path, method):
    compounds = [
        replace(c, rt_s=20 + 0.51 * at, fwhm_s=3, height=5e5)
        for at, c in enumerate(random_gc_compounds(3, 1))
    ]
    simulate_run(
        tmp_path / "a.mzML",
        compounds,
        replace(GC, duration_s=45, cycle_s=0.05, mass_error_ppm=0 if method == "gc" else 1),
    )
    peaks = ms1dec(read_run(tmp_path / "a.mzML"), preset(method)).peaks
    scores = [similarities(peaks, compound, da=1000) for compound in compounds]
    print(f"{method}: {np.round(scores, 3).tolist()}")
    assert len(peaks) == 3 and all(raw < 0.9 <= clean for raw, clean in scores)
    totals = np.array([c.spectrum.intensity.sum() / c.spectrum.intensity.max() for c in compounds])
    overlap = 0.5 ** ((2 * 0.51 * np.subtract.outer(range(3), range(3)) / 3) ** 2) - np.eye(3)
    assert peaks["purity"].to_pylist() == pytest.approx(overlap @ totals / totals, rel=0.1)


def test_index_scales():
    fiehn = np.array([285825.0, 911445, 939011, 975866, 1182990])
    assert as_kovats(fiehn) == pytest.approx([1161, 2604, 2695, 2821, 3581], abs=0.6)
    assert as_fiehn(as_kovats(fiehn)) == pytest.approx(fiehn)
    assert retention_index(
        np.array([5.0, 15, 30]), np.array([10.0, 20]), np.array([1000.0, 1200])
    ).tolist() == [900, 1100, 1400]
    ri = np.array(list(FIEHN_INDEX.values()), float)
    times = np.sqrt(ri)  # a curved programme, which the polynomial follows and straight lines would not
    assert retention_index(np.array([730.0]), times, ri) == pytest.approx(730**2, abs=1)


def test_gc_runs_align_by_their_markers_and_are_named(store, mzlore, tmp_path, write, caplog):
    compounds, markers = random_gc_compounds(15, 2, duration_s=380), fame_markers(20, 380)
    runs = {"a": markers, "b": [m for m in markers if m.name != "FAME C12"], "c": []}
    for at, (name, markers) in enumerate(runs.items()):
        simulate_run(
            tmp_path / f"{name}.mzML", compounds + markers, replace(GC, drift_s=(0, 6, 6)[at]), seed=at
        )
    true_ri = [262320 + (c.rt_s - 20) / 360 * (1113100 - 262320) for c in compounds]
    text = "".join(
        f"Name: {name}\nRI: {ri + offset}\n"
        + "".join(f"{mz} {i}\n" for mz, i in zip(c.spectrum.mz, c.spectrum.intensity, strict=True))
        for c, ri in zip(compounds, true_ri, strict=True)
        for name, offset in (("isomer", 60000), (c.name, 0))
    )
    store.libraries.import_files(write("l.msp", text), "lib")
    process(store, [tmp_path / f"{name}.mzML" for name in runs], "s", "gc", libraries=["lib"])
    assert "b.mzML: markers FAME C12 were not found" in caplog.text
    assert {row["found_in"] for row in mzlore.rows("study", "markers", "s") if row["sample"] == "c"} == {"b"}
    rows = {row["name"]: row for row in store.studies.features("s").to_pylist()}
    for compound, ri in zip(compounds, true_ri, strict=True):
        row = rows[compound.name]
        share = (
            compound.spectrum.intensity[compound.spectrum.mz == row["mz"]].sum()
            / compound.spectrum.intensity.max()
        )
        assert (row["ri"], row["evidence"]) == (pytest.approx(ri, abs=600), "spectrum+retention")
        assert [row[name] for name in runs] == pytest.approx([compound.height * share] * 3, rel=0.15)
    process(store, tmp_path / "c.mzML", "t", "gc", markers=write("m.csv", "carbons,rt_min\n10,1\n20,6\n"))
    first = store.studies.features("t").to_pylist()[0]
    assert first["ri"] == pytest.approx(1000 + (first["rt_s"] - 60) / 0.3)


@pytest.mark.parametrize(
    ("acquisition", "command", "method", "words"),
    [
        ("gc", "process", "lc", "is GC-MS data"),
        ("dda", "process", "gc", "is LC-MS data"),
        ("dda", "target", "lc", "holds DDA data"),
    ],
)
def test_the_wrong_kind_of_run_is_named(mzlore, tmp_path, write, acquisition, command, method, words):
    simulate_run(tmp_path / "a.mzML", [WEAK], Instrument(acquisition, 50))
    mzlore("library", "import", write("l.msp", "Name: a\nPrecursorMZ: 200\n50 1\n60 1"), "--name", "lib")
    assert (
        words
        in mzlore(
            command, tmp_path / "a.mzML", "--study", "s", "--method", method, "--library", "lib", code=1
        ).err
    )
