import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mzlore.kb.ranking import groups
from mzlore.kb.ranking.sightings import percentile_within


@given(st.lists(st.tuples(st.integers(0, 3), st.floats(0, 2.0**40, width=32)), min_size=1))
def test_percentiles_equal_a_count(pairs):
    pairs = [(study, abs(height)) for study, height in pairs]
    expected = [np.mean([other <= height for at, other in pairs if at == study]) for study, height in pairs]
    assert percentile_within(*map(np.array, zip(*pairs, strict=True))) == pytest.approx(expected)


@given(st.lists(st.floats(0, 0.3).map(lambda p: p * 0.987), min_size=1))
def test_discoveries_agree_with_scipy(p_values):
    adjusted = stats.false_discovery_control(p_values)
    assert groups.discoveries(np.array(p_values)).tolist() == (adjusted <= 0.1).tolist()


@pytest.mark.parametrize("shift", [0.2, 1, 3])
def test_the_moderated_test_of_one_row_is_students_with_more_degrees(shift):
    logs = np.array([[0.1, -0.4, 0.3, shift, shift + 0.5, shift - 0.2]])
    ours = np.array([[False] * 3 + [True] * 3])
    t = stats.ttest_ind(logs[0, 3:], logs[0, :3]).statistic
    difference, p_value = groups.moderated_t_test(logs, ours, ~ours)
    assert difference == pytest.approx(shift + 0.1)
    assert p_value == pytest.approx(2 * stats.t.sf(t, 4 + groups.PRIOR_DEGREES), rel=0.15)
