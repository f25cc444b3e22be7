from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.bins.candidates import Candidates
from mzlore.kb.bins.curves import Curve, on_ridge


def by_enumeration(pairs, odds):
    """Sum the weights of all one-to-one pairings."""
    weights, total = np.zeros(len(pairs)), 0.0
    for size in range(len(pairs) + 1):
        for chosen in combinations(range(len(pairs)), size):
            if all(len({pairs[at][side] for at in chosen}) == size for side in (0, 1)):
                weight = np.prod([odds[at] for at in chosen])
                weights[list(chosen)] += weight
                total += weight
    return weights / total


@given(st.lists(st.floats(0.01, 1000), min_size=1, max_size=7))
def test_probabilities_are_exact_along_a_chain_of_rivals(odds):
    pairs = [((at + 1) // 2, at // 2) for at in range(len(odds))]
    candidates = Candidates(*np.array(pairs).T, np.array(odds), np.zeros(len(odds)))
    assert candidates.probabilities() == pytest.approx(by_enumeration(pairs, odds), abs=1e-6)


@given(st.lists(st.tuples(st.floats(0, 1000), st.floats(-300, 300)), min_size=1, max_size=60))
def test_a_time_map_never_turns_back(points):
    x, shift = np.array(points).T
    curve = Curve.running_median(x, shift, np.ones(len(x)), 3, 20).keeping_order()
    times = np.linspace(-10, 1010, 200)
    assert (np.diff(times + curve(times)) >= -1e-9).all()


def test_a_ridge_is_found_among_three_times_as_many_strangers_simulated():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1000, 2000)
    y = np.where(np.arange(2000) < 500, x**2 / 500, rng.uniform(0, 2000, 2000))
    ridge = on_ridge(x, y, np.ones(2000))
    assert ridge[:500].mean() > 0.9 and ridge[500:].mean() < 0.1
