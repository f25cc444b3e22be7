import numpy as np
import pytest
from builders import spectra
from hypothesis import given, settings
from hypothesis import strategies as st

from mzlore.kb.spectra import Spectra, Spectrum, Tolerance
from mzlore.kb.spectra.index import BLOCK, Index, Mode, build_index
from mzlore.kb.spectra.scores import Score, kernel_code, pair_score, prepare
from mzlore.kb.spectra.similarity import entropy

CASES = [
    (m, s)
    for m in Mode
    for s in Score
    if s != Score.COMBINED and (m != Mode.HYBRID or s in (Score.ENTROPY, Score.COSINE, Score.MODIFIED_COSINE))
]
CASES += [
    (m, s) for m in Mode for s in (Score.ENTROPY, Score.COSINE)
] * 6  # these prune by bounds, so they get more tries


def full_scan(query, records, compounds, mode, score, tolerance):
    best = {}
    for record, compound in zip(records, compounds, strict=True):
        gap = np.float64(query.precursor_mz) - np.float64(record.precursor_mz)
        if (
            query.polarity * record.polarity < 0
            or (mode == Mode.IDENTITY and not abs(gap) <= 0.01)
            or (mode == Mode.LOSS and np.isnan(gap))
        ):
            continue
        shifted = mode == Mode.HYBRID or (score == Score.MODIFIED_COSINE and mode != Mode.LOSS)
        masses = record.mz + (gap if mode == Mode.LOSS else 0)
        peaks = query.mz, query.intensity, masses, record.intensity
        value = pair_score(
            kernel_code(score),
            *peaks,
            np.float64(record.precursor_mz),
            tolerance.da,
            tolerance.ppm,
            gap if shifted else np.nan,
        )
        best[compound] = max(best.get(compound, 0), value)
    return sorted((value for value in best.values() if value > 0), reverse=True)


@settings(max_examples=400)
@given(
    st.lists(spectra(), min_size=1, max_size=14),
    spectra(1),
    st.sampled_from(CASES),
    st.sampled_from([Tolerance(0.02), Tolerance(ppm=300)]),
    st.integers(1, 3),
)
def test_the_index_equals_a_full_scan(library, query, case, tolerance, top):
    mode, score = case
    compounds = np.arange(len(library)) % 5
    records, queries = (prepare(Spectra.pack(part), score, tolerance) for part in (library, [query]))
    index = Index(build_index(records, score, np.full(len(library), np.nan), compounds))
    rows, scores = index.search(
        queries, mode=mode, score=score, top=top, tolerance=tolerance, precursor_tolerance=Tolerance(0.01)
    )
    assert scores[rows >= 0] == pytest.approx(
        full_scan(queries[0], records, compounds, mode, score, tolerance)[:top]
    )
    for row, value in zip(rows[rows >= 0], scores[rows >= 0], strict=True):
        assert [value] == pytest.approx(full_scan(queries[0], [records[row]], [0], mode, score, tolerance))


@pytest.mark.parametrize("count", [BLOCK - 1, BLOCK, 3 * BLOCK + 1])
def test_every_record_is_found_across_the_edges_of_blocks(count):
    library = [Spectrum(np.array([50.0 + at]), np.ones(1), precursor_mz=900.0 + at) for at in range(count)]
    records = prepare(Spectra.pack(library), Score.ENTROPY, Tolerance(0.02))
    tolerance = Tolerance(0.02)
    index = Index(build_index(records, Score.ENTROPY, np.full(count, np.nan), np.arange(count)))
    rows, _ = index.search(
        records,
        mode=Mode.OPEN,
        score=Score.ENTROPY,
        top=2,
        tolerance=tolerance,
        precursor_tolerance=tolerance,
    )
    assert rows.tolist() == [[at, -1] for at in range(count)]


def combined_by_hand(query, record, tolerance):
    gap = np.float64(query.precursor_mz) - np.float64(record.precursor_mz)
    if query.polarity * record.polarity < 0 or not abs(gap) <= 0.01:
        return 0
    peaks = query.mz, query.intensity, record.mz, record.intensity
    wide, narrow = (entropy(*peaks, tolerance.da / n, tolerance.ppm / n, np.nan) for n in (1, 4))
    return wide and 0.7 * (wide + narrow) / 2 + 0.3 * np.exp(-2 * (gap / 0.01) ** 2)


@settings(max_examples=200)
@given(
    st.lists(spectra(), min_size=1, max_size=25),
    spectra(1),
    st.sampled_from([Tolerance(0.02), Tolerance(ppm=300), Tolerance(0.4)]),
    st.integers(1, 3),
)
def test_the_combined_search_equals_a_full_scan(library, query, tolerance, top):
    library = [
        Spectrum(s.mz, s.intensity, s.precursor_mz and 100 + s.precursor_mz % 1, s.polarity) for s in library
    ]
    query = Spectrum(query.mz, query.intensity, 100.004, query.polarity)
    compounds = np.arange(len(library)) % 4
    records, queries = (prepare(Spectra.pack(part), Score.COMBINED, tolerance) for part in (library, [query]))
    index = Index(build_index(records, Score.COMBINED, np.full(len(library), np.nan), compounds))
    windows = {"tolerance": tolerance, "precursor_tolerance": Tolerance(0.01)}
    rows, scores = index.search(queries, mode=Mode.IDENTITY, score=Score.COMBINED, top=top, **windows)
    every = np.array([combined_by_hand(queries[0], record, tolerance) for record in records], float)
    best = sorted((every[compounds == one].max() for one in set(compounds)), reverse=True)
    assert scores[rows >= 0] == pytest.approx([value for value in best[:top] if value > 0])
    assert scores[rows >= 0] == pytest.approx(every[rows[rows >= 0]])
