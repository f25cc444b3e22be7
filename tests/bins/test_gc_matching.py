"""GC matching across instruments, and derivatives of one compound. All data are simulated."""

import numpy as np
import pytest
from builders import spectrum
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import select

from mzlore.kb.bins.derivative_evidence import DerivativeName
from mzlore.kb.bins.ei_likeness import likeness
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.methods.catalogue import get_method
from mzlore.kb.spectra.spectrum import Spectra, Spectrum
from mzlore.kb.storage.models import bins
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample
from mzlore.kb.studies.results import current_result
from mzlore.pipeline.simulate.studies import Metabolome

WORLD, EVERY = Metabolome(120, 3), np.arange(120)
RICH = {100: 40, 117: 90, 129: 60, 147: 250, 191: 70, 217: 999, 218: 200, 243: 30, 305: 120, 319: 45}
ALDOSE = {89: 250, 103: 480, 147: 999, 160: 470, 205: 450, 319: 300}
ALDITOL = {89: 100, 103: 700, 147: 999, 205: 500, 217: 450, 319: 380}


def add(store, name, features, heights=None):
    heights = np.ones((len(features), 1)) if heights is None else heights
    store.studies.add(
        name, "binbase", [Sample(f"s{at}") for at in range(heights.shape[1])], features, heights
    )
    return np.array(store.studies.features(name)["bin"].to_pylist())


def study(number, **change):
    features = WORLD.study(number, EVERY, 1).features
    return [
        own | {"snr": 100, "purity": 0.1} | {key: of(own) for key, of in change.items()} for own in features
    ]


def peak(ri, peaks, **facts):
    return {"mz": max(peaks, key=peaks.get), "ri": ri, "spectrum": spectrum(peaks), **facts}


def compounds(store):
    with store.storage.read() as db:
        rows = db.execute(select(bins).where(bins.c.compound.is_not(None)))
        return {row.id: (row.compound, row.ion) for row in rows}


def test_a_bent_index_is_learned_and_coverage_follows(store):
    first = add(store, "a", study(0))
    second = add(store, "b", study(1, ri=lambda own: own["ri"] + 5000 + 3000 * np.sin(own["ri"] / 3e5)))
    assert np.mean(first == second) >= 0.9
    assert -8500 < store.bins.joining("b")["index_shift"][0].as_py() < -3000
    coverage = current_result(store.storage, "b").row.coverage
    assert coverage["ri"][0] - coverage["measured_ri"][0] == pytest.approx(-7200, abs=1000)


def test_times_of_a_slower_oven_are_learned(store):
    first = add(store, "a", study(0, rt_s=lambda own: own["ri"] / 1000, ri=lambda _: None))
    second = add(store, "b", study(1, rt_s=lambda own: 1.02 * own["ri"] / 1000 + 100, ri=lambda _: None))
    assert np.mean(first == second) >= 0.85


def test_another_column_is_warned_of_and_kept_apart(store, caplog):
    first, places = add(store, "a", study(0)), iter(np.random.default_rng(0).permutation(WORLD.ri))
    second = add(store, "b", study(1, ri=lambda _: next(places)))
    assert not set(first) & set(second) and 'extends = "gc"' in caplog.text


def test_a_narrower_scan_matches(store):
    def narrowed(own):
        kept = own["spectrum"].mz <= 350
        return Spectrum(own["spectrum"].mz[kept], own["spectrum"].intensity[kept])

    assert np.mean(add(store, "a", study(0)) == add(store, "b", study(1, spectrum=narrowed))) >= 0.9


@pytest.mark.parametrize(
    ("peaks", "facts", "joins"),
    [
        (RICH | {217: 260}, {"mz": 217}, True),  # clipped
        ({mz: height for mz, height in RICH.items() if mz != 217}, {"mz": 217}, True),  # blanked
        (RICH, {"mz": 305}, True),
        (RICH | {45: 3000, 73: 9000}, {"mz": 217}, True),
        (RICH | {299: 900, 314: 200}, {"mz": 217, "purity": None}, True),  # beside another compound
        (RICH | {158: 700}, {"mz": 158, "purity": None}, False),  # that other compound's own row
    ],
)
def test_what_differs_between_instruments(store, peaks, facts, joins):
    add(store, "a", [peak(400_000, RICH, snr=500, purity=0.1)])
    assert (add(store, "b", [peak(400_200, peaks, snr=500, purity=0.1) | facts])[0] == 1) == joins


PEAKS = st.dictionaries(st.integers(85, 95), st.floats(1, 1000), min_size=1, max_size=5)


@pytest.fixture(scope="module")
def method(tmp_path_factory):
    with Store(tmp_path_factory.mktemp("method")) as store:
        return get_method(store.storage, "binbase")


@settings(max_examples=40, derandomize=True, deadline=None)
@given(one=PEAKS, other=PEAKS)
def test_clean_spectra_of_few_ions_get_the_plain_cosine(method, one, other):
    nothing, clean = np.full(1, np.nan), np.zeros(1, bool)
    sides = (Signatures(*[nothing] * 7, Spectra.pack([spectrum(peaks)])) for peaks in (one, other))
    x, y = (np.array([peaks.get(mz, 0) ** 0.7 * mz for mz in range(85, 96)]) for peaks in (one, other))
    expected = x @ y / np.linalg.norm(x) / np.linalg.norm(y)
    assert likeness(*sides, (clean, clean), method).similarity[0] == pytest.approx(expected, abs=1e-5)


def test_derivatives_need_their_ions_and_one_ratio(store):
    rng = np.random.default_rng(0)
    amine = {100: 80, 116: 999, 190: 90, 218: 60}
    features = [
        *(peak(ri, ALDOSE) for ri in (650_000, 659_000)),
        *(peak(ri, ALDOSE) for ri in (700_000, 708_000)),  # two sugars
        *(peak(ri, ALDITOL) for ri in (800_000, 804_000)),  # in step, but no oximes
        peak(250_000, amine),
        peak(340_000, {mz + 72: height for mz, height in amine.items()}),
        *(peak(900_000 + 5000 * at, {300 + at: 999, 100: 50}) for at in range(20)),
    ]
    heights = rng.lognormal(8, 1, (len(features), 30))
    heights[[1, 5, 7]] = 0.2 * heights[[0, 4, 6]] * rng.lognormal(0, 0.05, (3, 30))
    add(store, "a", features, heights)
    linked = {2: (1, "second methoxime peak"), 8: (7, "+1 TMS")}
    assert compounds(store) == linked
    store.bins.rebuild()
    assert compounds(store) == linked
    store.bins.name(1, "glucose")
    store.bins.name(2, "galactose")
    store.bins.merge(8, 7)
    assert compounds(store) == {}


def test_a_link_by_name_goes_with_the_name(store):
    add(store, "a", [peak(250_000 + 100_000 * at, {100 + at: 999}) for at in range(4)])
    for bin_id, name in enumerate(("L-Alanine, 2TMS", "alanine 3TMS", "hexose 1", "hexose 2"), 1):
        store.bins.name(bin_id, name)
    assert compounds(store) == {2: (1, "+1 TMS, by name")}
    store.bins.name(2, "sarcosine 3TMS")
    assert compounds(store) == {}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Glucose (1MEOX) (5TMS) MP", DerivativeName("glucose", 5, True, True)),
        ("glycine TMS3x", DerivativeName("glycine", 3, False, True)),
        ("fructose 1 phosphate", DerivativeName("fructose1phosphate", None, False, False)),
        ("vitamin K 2", DerivativeName("", None, False, True)),
    ],
)
def test_names_of_derivatives(name, expected):
    assert DerivativeName.read(name) == expected
