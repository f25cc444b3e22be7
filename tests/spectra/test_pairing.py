from itertools import accumulate, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.spectra import Tolerance
from mzlore.kb.spectra.pairing import (
    LANDMARKS_PER_KNOT,
    MAX_KNOTS,
    MIN_LANDMARKS,
    Drift,
    fit_drift,
    one_to_one,
    pairs_within,
)

values = st.lists(st.integers(0, 20).map(float) | st.just(np.nan), max_size=10).map(np.array)


@given(values, values)
def test_pairs_equal_a_double_loop(left, right):
    expected = [(i, j) for i, a in enumerate(left) for j, b in enumerate(right) if abs(a - b) <= 2]
    assert sorted(zip(*pairs_within(left, right, 2.0), strict=True)) == expected


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(0, 9)), min_size=1))
def test_one_to_one_takes_the_best_first(pairs):
    chosen = []
    for at in sorted(range(len(pairs)), key=lambda at: -pairs[at][2]):
        if all(pairs[at][0] != pairs[other][0] and pairs[at][1] != pairs[other][1] for other in chosen):
            chosen.append(at)
    assert one_to_one(*np.array(pairs).T).tolist() == sorted(chosen)


def test_a_curved_drift_is_recovered_despite_wrong_landmarks():
    rng = np.random.default_rng(0)
    mz = rng.uniform(100, 900, 300)
    rt_s = rng.uniform(0, 600, 300)
    true = rt_s + 20 * np.sin(rt_s / 200)
    seen = true + np.where(rng.random(300) < 0.15, rng.uniform(-40, 40, 300), rng.normal(0, 0.3, 300))
    assert np.median(abs(fit_drift(mz, rt_s, mz, seen, Tolerance(0.005), 60)(rt_s) - true)) < 0.5
    unrelated = fit_drift(mz, rt_s, mz, rng.permutation(rt_s), Tolerance(0.005), 60)
    assert unrelated(rt_s) == pytest.approx(rt_s)


@given(st.lists(st.tuples(st.integers(0, 600), st.integers(-9, 9)), min_size=MIN_LANDMARKS, max_size=80))
def test_knots_are_the_medians_of_neighbouring_groups(landmarks):
    rt_s, shift_s = np.array(landmarks, float).T
    drift = Drift.through(rt_s, rt_s + shift_s)
    count = min(len(rt_s) // (LANDMARKS_PER_KNOT // 2), MAX_KNOTS + 1)
    pieces = np.array_split(np.argsort(rt_s, kind="stable"), count)
    groups = [np.concatenate(pair) for pair in pairwise(pieces)] or pieces
    assert drift.knots_s.tolist() == [np.median(rt_s[group]) for group in groups]
    targets = [np.median(rt_s[group]) + np.median(shift_s[group]) for group in groups]
    assert (drift.knots_s + drift.shifts_s).tolist() == list(accumulate(targets, max))
