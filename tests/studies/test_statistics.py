import numpy as np
import pytest
from scipy import stats

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import conform
from mzlore.kb.statistics.group_tests import benjamini_hochberg, compare_groups, groups_of
from mzlore.kb.studies import Quantification, Sample
from mzlore.kb.studies.quantification import quantified
from mzlore.kb.studies.table import FEATURE_SCHEMA, StudyTable


def table(heights, samples=None, **columns):
    heights = np.array(heights, float)
    samples = samples or [Sample(str(at)) for at in range(heights.shape[1])]
    return StudyTable.of_heights(samples, conform(columns, FEATURE_SCHEMA, len(heights)), heights)


def test_tests_equal_scipy():
    heights = np.random.default_rng(0).lognormal(5, 1, (20, 12))
    labels = np.array(list("aaabbbbbcccc"))
    a, b, c = (heights[:, labels == label] for label in "abc")
    two = compare_groups(heights, {label: labels == label for label in "ab"}, log=False)
    assert two["p_value"] == pytest.approx(stats.ttest_ind(a, b, axis=1, equal_var=False).pvalue)
    assert two["fold_change"] == pytest.approx(b.mean(axis=1) / a.mean(axis=1))
    three = compare_groups(heights, {label: labels == label for label in "abc"}, log=True)["p_value"]
    assert three == pytest.approx(stats.f_oneway(np.log(a), np.log(b), np.log(c), axis=1).pvalue)
    assert benjamini_hochberg(np.append(three, np.nan))[:-1] == pytest.approx(
        stats.false_discovery_control(three)
    )


def test_the_control_is_the_reference_and_qcs_are_no_group():
    samples = [Sample("1", group="KO"), Sample("2", group="WT"), Sample("3", group="QC", type="qc")]
    assert list(groups_of(samples, "Class")) == ["WT", "KO"]
    with pytest.raises(InputError, match="two groups"):
        groups_of(samples, "organ")


@pytest.mark.parametrize(
    "how",
    [
        Quantification(standards=["d4"]),
        Quantification(standards=[1]),
        Quantification("fames"),
        Quantification("known"),
    ],
)
def test_normalisations_undo_a_dilution(how):
    data = table([[10, 20, 40], [1, 2, 4], [5, 10, 60]], role=[None, "fame", None])
    assert quantified(data, ["D4", None, None], how)[0].height[2] == pytest.approx([10, 10, 30])


def test_a_missing_fame_does_not_look_like_dilution():
    data = table([[10, 10, 10], [30, 0, 30], [7, 7, 7]], role=["fame", "fame", None])
    assert quantified(data, [None] * 3, Quantification("fames"))[0].height[2] == pytest.approx([7, 7, 7])


def test_qc_drift_and_batch_steps_are_removed():
    samples = [
        Sample(str(n), type="qc" if n % 5 in (0, 2, 4) else "sample", order=n, batch=str(n // 10))
        for n in range(20)
    ]
    truth = np.array([100 if sample.type == "qc" else 250 for sample in samples])
    drifted = truth * np.exp(-0.05 * np.arange(20)) * np.repeat([1, 3], 10)
    (corrected,) = quantified(table([drifted], samples), [None], Quantification("qc"))[0].height
    assert corrected / corrected[0] == pytest.approx(truth / 100, rel=1e-3)


def test_blank_filter():
    data = table([[50, 10], [49, 10], [3, 0]], [Sample("s"), Sample("b", type="blank")])
    assert quantified(data, [None] * 3, Quantification(blank_fold=5))[1].tolist() == [True, False, True]
