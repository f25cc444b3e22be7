import numpy as np
import pytest
from builders import spectra, spectrum
from hypothesis import given
from scipy.stats import entropy

from mzlore.kb.spectra import Spectra, Tolerance
from mzlore.kb.spectra.cleaning import entropy_weighted, to_nominal
from mzlore.kb.spectra.scores import compare

FIRST = (
    spectrum({110.001: 80, 130: 10, 150.002: 60, 200.004: 20, 280: 30}),
    spectrum({110: 100, 150: 50, 200: 30, 250: 20}, 300),
)
NOISE = dict.fromkeys([70, 100.5, 110, 120, 130, 150, 160], 5)
SECOND = spectrum({60.001: 50, 85.001: 90, 144.002: 70} | NOISE), spectrum({60: 40, 85: 100, 144: 60}, 204)


@pytest.mark.parametrize(
    ("score", "first", "second"),
    [
        ("fraction-matched", 0.75, 1),
        ("tic-matched", 0.9, 1),
        ("hypergeometric", 27.5684, 26.1345),
        ("mvh", 27.7725, 23.9147),
        ("pearson", 0.9247, 0.9875),
        ("weighted-dot", 0.4502, 0.5719),
        ("dot", 11600 / (11400 * 13800) ** 0.5, 15200 / (15675 * 15200) ** 0.5),
    ],
)
def test_maven2_worked_examples(score, first, second):
    assert [compare(*pair, score, Tolerance(ppm=20)) for pair in (FIRST, SECOND)] == pytest.approx(
        [first, second], abs=1e-4
    )


def test_msdial_scores_by_hand():
    one = spectrum({100: 1})
    two = spectrum({100: 1, 150: 1})
    # With equal peaks the weights cancel.
    # Missing from the query: dot 1/2, reverse 1/(1 + 1/4). Extra in it: the other way round.
    parts = ("msdial-dot", "msdial-reverse", "msdial-matched", "msdial", "msdial-ei")
    assert [compare(one, two, part) for part in parts] == pytest.approx([0.5, 0.8, 0.5, 0.6, 0.62])
    assert [compare(two, one, part) for part in parts[:3]] == pytest.approx([0.8, 1, 1])
    a = np.array([1, 0.5])
    b = np.array([0.25, 1])
    a = a / (1 + a / 1.0)
    b = b / (1 + b / 0.75)
    assert compare(spectrum({50: 2, 60: 1}), spectrum({50: 1, 60: 4}), "msdial-dot") == pytest.approx(
        (a @ b) ** 2 / (a @ a) / (b @ b)
    )


def test_nist_composite_of_ten_identical_peaks():
    ten = spectrum({50 + at: 1 + at for at in range(10)})
    assert compare(ten, ten, "nist") == pytest.approx(0.95)


@given(
    spectra(1),
    spectra(1),
)
def test_cosines_equal_a_greedy_search_over_all_pairs(query, reference):
    gap = query.precursor_mz - reference.precursor_mz if query.precursor_mz and reference.precursor_mz else 0
    for score, shifts in (("cosine", [0]), ("modified-cosine", [0, gap])):
        pairs = [
            (a * b, i, j)
            for shift in shifts
            for i, (x, a) in enumerate(zip(query.mz, query.intensity, strict=True))
            for j, (y, b) in enumerate(zip(reference.mz, reference.intensity, strict=True))
            if abs(x - y - shift) <= 0.02
        ]
        total = 0
        left = set()
        right = set()
        for product, i, j in sorted(pairs, key=lambda pair: -pair[0]):
            if i not in left and j not in right:
                total = total + product
                left = left | {i}
                right = right | {j}
        assert compare(query, reference, score) == pytest.approx(
            total / np.linalg.norm(query.intensity) / np.linalg.norm(reference.intensity)
        )


@given(spectra(1), spectra(1))
def test_entropy_similarity_equals_its_definition(query, reference):
    a, b = (
        dict(zip(s.mz, s.intensity, strict=True)) for s in entropy_weighted(Spectra.pack([query, reference]))
    )
    assert min(np.diff(list(a)), default=1) >= 0.05 and sum(a.values()) == pytest.approx(1)
    mixed = dict(a)
    for mz, height in b.items():
        key = next((known_mz for known_mz in a if abs(known_mz - mz) <= 0.02), mz)
        mixed[key] = mixed.get(key, 0) + height
    whole, first, second = (entropy(list(peaks.values())) for peaks in (mixed, a, b))
    assert compare(query, reference) == pytest.approx(1 - (2 * whole - first - second) / np.log(4), abs=1e-9)


def test_cleaning_by_hand():
    (cleaned,) = entropy_weighted(
        Spectra.pack([spectrum({50: 60, 50.03: 20, 60: 20, 70: 0.5, 99: 900}, 100)])
    )
    weights = np.array([0.8, 0.2]) ** (0.25 + 0.25 * entropy([0.8, 0.2]))
    assert (cleaned.mz, cleaned.intensity) == (
        pytest.approx([50.0075, 60]),
        pytest.approx(weights / weights.sum()),
    )
    (whole,) = to_nominal(Spectra.pack([spectrum({72.9: 1, 73.1: 2, 574.6: 4})]))
    assert (whole.mz.tolist(), whole.intensity.tolist()) == ([73, 574], [3, 4])
