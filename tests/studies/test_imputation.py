import csv

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mzlore.kb.errors import InputError
from mzlore.kb.studies import Quantification, Sample
from mzlore.kb.studies.imputation import IMPUTATIONS, imputed

NAN = np.nan


def add(store, heights, groups):
    samples = [Sample(f"s{at}", group=group) for at, group in enumerate(groups)]
    features = [{"mz": 100.0 + 50 * at, "rt_s": 30.0 * (at + 1)} for at in range(len(heights))]
    store.studies.add("s", "lc", samples, features, heights)


def test_a_samples_noise_level_makes_no_difference(store):
    """Simulated: a feature is alike in both groups, but the weakest peak is ten times as high in one."""
    sporadic = np.array([2000, 0, 0, 0, 0, 0, 0, 0] * 2, float)
    weakest = np.array([100, 101, 102, 103, 104, 105, 106, 107, *range(1000, 1080, 10)], float)
    by_sample = np.log(np.where(sporadic > 0, sporadic, weakest / 2))
    assert stats.ttest_ind(by_sample[:8], by_sample[8:], equal_var=False).pvalue < 0.01
    add(store, [sporadic, weakest], "a" * 8 + "b" * 8)
    for method in set(IMPUTATIONS) - {"zero"}:
        row = store.studies.stats("s", log=True, quantify=Quantification(impute=method)).to_pylist()[0]
        assert row["fold_change"] == pytest.approx(1) and row["p_value"] in (None, pytest.approx(1))
    false, real = store.studies.stats("s", log=True).to_pylist()
    assert (false["p_value"], false["mean_a"]) == (pytest.approx(1), (2000 + 7 * 1000) / 8)
    assert [false[key] for key in ("measured_a", "imputed_a", "measured_b", "imputed_b")] == [1, 7, 1, 7]
    assert real["p_value"] < 1e-10 and real["imputed_a"] == 0


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("half-minimum", 5),
        ("fifth-minimum", 2),
        ("minimum", 10),
        ("zero", 0),
        ("mean", 30),
        ("median", 20),
        ("knn", 30),
        ("none", NAN),
    ],
)
def test_each_choice_ignores_blanks_and_what_was_not_looked_for(method, expected):
    values = np.array([[10, 20, 60, NAN, NAN, 1]])
    absent = np.array([[False, False, False, True, False, False]])
    filled = imputed(values, absent, np.arange(6) < 5, method)
    assert filled[0] == pytest.approx([10, 20, 60, expected, NAN, 1], nan_ok=True)


@given(st.integers(0, 10**6))
def test_knn_equals_a_loop(seed):
    rng = np.random.default_rng(seed)
    values = rng.lognormal(5, 1, (6, 10))
    absent = (rng.random(values.shape) < 0.3) & (np.arange(6)[:, None] > 0) & (np.arange(10) > 0)
    values[absent] = NAN
    filled = imputed(values, absent, np.ones(10, bool), "knn")
    for feature, sample in np.argwhere(absent):
        distance = np.nanmean(np.log(values / values[:, [sample]]) ** 2, axis=0)
        nearest = sorted(np.flatnonzero(~absent[feature]), key=distance.__getitem__)[:5]
        assert filled[feature, sample] == pytest.approx(values[feature, nearest].mean())


def test_imputation_follows_normalisation(store):
    add(store, [[10, 20, 40, 20], [8, 0, 0, 16]], "aabb")
    row = store.studies.features(
        "s", quantify=Quantification(standards=[1], impute="half-minimum")
    ).to_pylist()[1]
    assert [row[f"s{at}"] for at in range(4)] == [16, 8, 8, 16]


@pytest.mark.parametrize(("method", "value"), [("half-minimum", 20), ("median", 60), ("zero", 0)])
def test_exports_agree_with_the_statistics(store, mzlore, tmp_path, method, value):
    add(store, [[40, 0, 60, 80]], "aabb")
    [row] = mzlore.rows("study", "stats", "s", "--impute", method)
    assert (row["mean_a"], row["imputed_a"], row["imputed_b"]) == ((40 + value) / 2, 1, 0)
    assert mzlore.rows("study", "features", "s", "--impute", method)[0]["s1"] == value
    for to, file in (
        ("metaboanalyst", "m.csv"),
        ("binbase", "b.csv"),
        ("parquet", "p.parquet"),
        ("mztab", "t.mztab"),
    ):
        mzlore("study", "export", "s", "--to", to, "--out", tmp_path / file, "--impute", method)
    for file in ("m.csv", "b.csv"):
        *_, cells = csv.reader((tmp_path / file).read_text().splitlines())
        assert list(map(float, cells[-4:])) == [40, value, 60, 80]
    assert pq.read_table(tmp_path / "p.parquet")["s1"].to_pylist() == [value]
    lines = {line[:3]: line.split("\t") for line in (tmp_path / "t.mztab").read_text().splitlines()}
    assert float(lines["SML"][lines["SMH"].index("abundance_study_variable[1]")]) == row["mean_a"]
    assert lines["SMF"][lines["SFH"].index("opt_global_gap_filled_assays")] == "2"
    assert store.studies.features("s")["s1"].to_pylist() == [None]


def test_a_group_of_zeros_has_no_fold_change(store, mzlore):
    add(store, [[0, 0, 60, 80]], "aabb")
    [row] = mzlore.rows("study", "stats", "s", "--impute", "zero")
    assert (row["fold_change"], row["mean_a"], row["measured_a"]) == (None, 0, 0)


def test_what_cannot_be_done_says_why(store, mzlore):
    add(store, [[40, 0, 60, 80]], "aabb")
    assert "zero has no logarithm" in mzlore("study", "stats", "s", "--impute", "zero", "--log", code=1).err
    assert "has no areas" in mzlore("study", "stats", "s", "--value", "area", code=1).err
    with pytest.raises(InputError, match="choose from half-minimum"):
        Quantification(impute="half")
