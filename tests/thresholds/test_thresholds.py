import numpy as np
import pytest
from builders import msp, spectrum
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.studies import Sample
from mzlore.kb.thresholds.decoys import q_values
from mzlore.kb.thresholds.retention_balance import balance_point, verdict

scores = st.lists(st.integers(0, 12).map(float), min_size=1, max_size=25).map(np.array)


@given(st.integers(0, 1000))
def test_the_unsmoothed_point_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    agreeing = rng.integers(5, 30, 32).astype(float)
    disagreeing = rng.integers(0, 15, 16).astype(float)
    curve = {t: (agreeing >= t).mean() - (disagreeing >= t).mean() for t in sorted({*agreeing, *disagreeing})}
    assert balance_point(agreeing, disagreeing).unsmoothed_threshold in (
        max(curve, key=curve.get),
        None if max(curve.values()) < 0.38 else -1,
    )


def test_the_optimum_of_two_simulated_normals_is_recovered(mzlore, write):
    rng = np.random.default_rng(1)
    rows = [
        f"{value},{label}"
        for label, mean in (("TRUE", 30), ("false", 14))
        for value in rng.normal(mean, 6, 3000)
    ]
    (row,) = mzlore.rows(
        "threshold", "agreement", "--table", write("t.csv", "\n".join(["score,agrees", *rows]))
    )
    assert row["low"] < 22 < row["high"] and row["threshold"] == pytest.approx(22, abs=0.7)
    assert row["retention_difference"] == pytest.approx(0.8176, abs=0.02)  # 2 Phi(8 / 6) - 1


def test_no_number_without_evidence():
    rng = np.random.default_rng(0)
    assert "too few disagreements" in balance_point(rng.random(50), rng.random(2)).note
    assert balance_point(rng.random(200), rng.random(200)).threshold is None


@pytest.mark.parametrize(
    ("one", "other", "said"),
    [
        ("PC(16:0/18:1)", "PC 18:1_16:0", "agree"),
        ("Phosphatidylcholine 16:0-18:1", "PC 34:1", "agree"),
        ("Cer[NS] d34:1", "Cer 18:1;O2/16:0", "agree"),
        ("TAG(16:0/18:1/18:1)", "TG 16:0_18:0_18:2", "partly"),
        ("PC 34:1", "PE 37:1", "disagree"),
        ("PC 34:1", "Xyz 34:1", "unreadable"),
    ],
)
def test_names_are_compared_across_styles(one, other, said):
    assert verdict({"name": one}, {"name": other}) == said


@given(scores, scores)
def test_q_values_equal_their_definition_with_ties(targets, decoys):
    rate = {t: ((decoys >= t).sum() + 1) / (targets >= t).sum() for t in targets}
    assert q_values(targets, decoys) == pytest.approx(
        [min(1, *(r for t, r in rate.items() if t <= target)) for target in targets]
    )


def test_spike_ins_give_a_threshold_that_search_and_annotation_apply(store, mzlore, write):
    good = {60: 1, 70: 1, 80: 1, 90: 1}
    poor = {60: 1, 75: 1}
    store.libraries.import_files(write("l.msp", msp("A", "60 1; 70 1; 80 1; 90 1", PrecursorMZ=200)), "lib")
    features = [
        {"mz": 200, "rt_s": rt_s, "spectrum": spectrum(peaks)} for rt_s, peaks in ((60, good), (200, poor))
    ]
    store.studies.add(
        "water", "lc", [Sample(name) for name in "abcd"], features, [[90, 80, 0, 5], [50, 50, 50, 50]]
    )
    options = (
        "--study",
        "water",
        "--library",
        "lib",
        "--spikes",
        write("s.csv", "compound,sample\nA,a\nA,b.mzML\n"),
    )
    rows = mzlore.rows("threshold", "standards", *options, "--name", "spiked", "--score", "matches")
    assert len(rows) == 30 and [(r["tp"], r["fp"]) for r in rows if r["score"] == "matches"] == [
        (1, 1),
        (1, 1),
        (1, 0),
        (1, 0),
        (1, 0),
    ]
    assert [(r["library"], r["threshold"], r["method"]) for r in mzlore.rows("threshold", "list")] == [
        ("lib@1", 4, "standards")
    ]
    hits = store.libraries.search([spectrum(poor, 200), spectrum(good, 200)], "lib", threshold="spiked")
    assert hits["query"].to_pylist() == [2]
    assert [
        row["feature"]
        for row in mzlore.rows("study", "annotate", "water", "--library", "lib", "--threshold", "spiked")
    ] == [1]
    store.libraries.import_files(write("l.msp", msp("B")), "other")
    assert (
        "does not carry over"
        in mzlore("study", "annotate", "water", "--library", "other", "--threshold", "spiked", code=1).err
    )
