from dataclasses import replace

import numpy as np
import pytest
from builders import msp, spectrum
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.methods.method import TargetParameters, preset
from mzlore.kb.spectra import Spectra
from mzlore.pipeline.simulate import Instrument, random_compounds, simulate_run
from mzlore.pipeline.targeted.metdia import Targets, extract, score_group, threshold_for

SWATH = Instrument("swath", 200, 0.64, windows=tuple((low, low + 50) for low in range(100, 500, 50)))


@given(st.integers(0, 10**6), st.integers(2, 5))
def test_scores_equal_numpy(seed, count):
    rng = np.random.default_rng(seed)
    precursor, fragments, library = rng.random(9), rng.random((count, 9)), rng.random(count)
    better = sorted(np.corrcoef(precursor, fragments)[0, 1:])[-(3 if count == 5 else 2) :]
    cosine = fragments[:, 4] @ library / np.linalg.norm(fragments[:, 4]) / np.linalg.norm(library)
    assert score_group(precursor, fragments, 4, library, 2) == pytest.approx((np.mean(better), cosine**2))


def test_the_papers_equations_on_a_worked_example():
    # The fragments correlate with the precursor at 1 and at 0.5. SSM = (3·4 + 4·3)² / (25 · 25).
    precursor, fragments = np.array([1.0, 3, 2]), np.array([[1.0, 3, 2], [3, 4, 2]])
    library = np.array([4.0, 3])
    assert score_group(precursor, fragments, 1, library, 1) == pytest.approx((1, 0.9216))
    assert score_group(precursor, fragments, 1, library, 2) == pytest.approx((0.75, 0.9216))
    assert score_group(precursor, fragments[:1], 1, library[:1], 2) == pytest.approx((0.5, 1))


def test_a_method_chooses_the_form_of_each_score(tmp_path):
    [compound] = random_compounds(1, 5, duration_s=200, mz_range=(150, 400))
    pair = replace(compound, height=1e6, spectrum=spectrum({60.0: 100, 90.0: 100}))
    simulate_run(tmp_path / "run.mzML", [pair], SWATH)
    # The library has a third fragment that the run lacks, so the cosine is 2 / sqrt(2 · 3).
    library = Spectra.pack([spectrum({60.0: 100, 75.0: 100, 90.0: 100}, pair.mz)])

    def scores(**settings):
        method = preset("lc").model_copy(update={"target": TargetParameters(**settings)})
        group = extract(tmp_path / "run.mzML", Targets(library, np.zeros(1, np.int64)), method)
        return group["ppc"][0], group["ssm"][0]

    assert scores() == pytest.approx((1, 2 / 3), abs=0.03)
    assert scores(ssm="cosine", profile="whole-peak") == pytest.approx((1, (2 / 3) ** 0.5), abs=0.03)
    assert scores(min_correlations=3)[0] == pytest.approx(2 / 3, abs=0.03)


def test_threshold_with_ties():
    assert threshold_for(np.array([0.9, 0.85, 0.85, 0.2]), 200, 0.01) == 0.851


@pytest.mark.slow
def test_thirty_standards_among_765_simulated(mzlore, tmp_path, write):
    compounds = [
        replace(c, height=max(c.height, 2e4))
        for c in random_compounds(765, 5, duration_s=200, mz_range=(101, 470))
    ]
    text = "".join(
        msp(c.name, "; ".join(map("{} {}".format, c.spectrum.mz, c.spectrum.intensity)), PrecursorMZ=c.mz)
        for c in compounds
    )
    mzlore("library", "import", write("l.msp", text), "--name", "lib")
    mix = compounds[::25][:30]
    # The null run has a peak at every library precursor, with another compound's fragments.
    decoys = [
        replace(c, spectrum=other.spectrum)
        for c, other in zip(compounds, compounds[13:] + compounds[:13], strict=True)
    ]
    simulate_run(tmp_path / "mix.mzML", mix, SWATH)
    simulate_run(tmp_path / "null.mzML", decoys, SWATH, seed=1)
    common = (
        tmp_path / "mix.mzML",
        "--null",
        tmp_path / "null.mzML",
        "--study",
        "s",
        "--method",
        "lc",
        "--library",
        "lib",
        "--jobs",
        1,
    )
    rows = mzlore.rows("target", *common)
    identified = {
        name: [row for row in rows if row["sample"] == name and row["identified"]] for name in ("mix", "null")
    }
    print(f"{len(identified['mix'])} identified in the mix, {len(identified['null'])} of 765 in the null run")
    assert {row["name"] for row in identified["mix"]} == {c.name for c in mix} and min(
        row["mci"] for row in identified["mix"]
    ) >= 0.8
    assert len(identified["null"]) <= 7
    strict = mzlore.rows("target", *common, "--fpr", 0.02)
    assert sum(row["identified"] for row in strict if row["sample"] == "null") in (14, 15)
    mzlore("study", "annotate", "s", "--library", "lib")
    assert sum(row["verdict"] == "agree" for row in mzlore.rows("study", "agreement", "s")) >= 25
