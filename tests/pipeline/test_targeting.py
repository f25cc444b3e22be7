from dataclasses import replace

import numpy as np
import pytest
from builders import msp
from hypothesis import given
from hypothesis import strategies as st

from mzlore.pipeline.simulate import Instrument, random_compounds, simulate_run
from mzlore.pipeline.targeted.metdia import score_group, threshold_for

SWATH = Instrument("swath", 200, 0.64, windows=tuple((low, low + 50) for low in range(100, 500, 50)))


@given(st.integers(0, 10**6), st.integers(2, 5))
def test_scores_equal_numpy(seed, count):
    rng = np.random.default_rng(seed)
    precursor, fragments, library = rng.random(9), rng.random((count, 9)), rng.random(count)
    better = sorted(np.corrcoef(precursor, fragments)[0, 1:])[-(3 if count == 5 else 2) :]
    cosine = fragments[:, 4] @ library / np.linalg.norm(fragments[:, 4]) / np.linalg.norm(library)
    assert score_group(precursor, fragments, 4, library) == pytest.approx((np.mean(better), cosine))


def test_threshold_with_ties():
    assert threshold_for(np.array([0.9, 0.85, 0.85, 0.2]), 200, 0.01) == 0.851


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
