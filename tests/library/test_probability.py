import numpy as np
import pytest
from builders import msp, spectrum
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import floats
from mzlore.kb.search.contenders import EVIDENCE
from mzlore.kb.search.elution import retention_log_odds
from mzlore.kb.search.probability import Kind, batch_share, pair_probabilities, share_out, within_error
from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.likeness import likeness

RICH = {60.0 + 9 * at: 100 / (1 + at % 5) for at in range(20)}
OTHER = {60.0: 100, 64.0: 50, 131.0: 80, 172.0: 30}


def text_of(peaks):
    return "; ".join(f"{mz} {height}" for mz, height in peaks.items())


@pytest.fixture
def small(store, write):
    records = [
        ("rich", RICH, 300),
        ("poor", {91.05: 100}, 200),
        ("twin a", OTHER, 250),
        ("twin b", OTHER, 250),
    ]
    text = "".join(msp(name, text_of(peaks), PrecursorMZ=mz) for name, peaks, mz in records)
    store.libraries.import_files(write("small.msp", text), "small")

    def chances(*queries, **options):
        hits = store.libraries.search(list(queries), "small", **options).to_pylist()
        return {hit["name"]: hit["probability"] for hit in hits}

    return chances


@pytest.mark.parametrize("mode", ["identity", "ei"])
def test_a_rich_match_is_likely_and_a_single_peak_or_a_twin_is_not_sure(small, mode):
    assert small(spectrum(RICH, 300), mode=mode)["rich"] > 0.85
    assert small(spectrum({91.05: 100}, 200), mode=mode)["poor"] < 0.85
    twins = small(spectrum(OTHER, 250), mode=mode)
    assert twins["twin a"] == pytest.approx(twins["twin b"]) and sum(twins.values()) < 1


def test_a_rich_match_stays_likely_among_queries_that_the_library_lacks(small, store):
    strangers = [spectrum({60.0: 5, 70.0 + at % 7: 100, 200.5: 50}, 300) for at in range(100)]
    chances = floats(store.libraries.search([spectrum(RICH, 300), *strangers], "small", top=1), "probability")
    assert chances[0] > 0.6 and chances[1:].max() < 0.05


def test_the_probability_is_the_same_by_any_ranking_and_an_analogue_has_none(small):
    query = spectrum(RICH, 300)
    plain = small(query)["rich"]
    assert small(query, score="cosine", top=1)["rich"] == pytest.approx(plain)
    assert small(query, mode="open") == {"rich": pytest.approx(plain), "twin a": None, "twin b": None}
    assert small(query, share=0.1)["rich"] < plain < small(query, share=0.9)["rich"]


def test_pairs_get_the_probability_of_a_search(small, store):
    queries = [spectrum(RICH, 300), spectrum(OTHER, 250), spectrum({}, 200)]
    asked = (
        Spectra.pack(queries),
        store.libraries.records("small"),
        np.array([0, 1, 1, 2]),
        np.array([0, 2, 3, 1]),
    )
    expected = small(*queries)
    assert pair_probabilities(*asked, Kind.MSMS).probability == pytest.approx(
        [expected["rich"], expected["twin a"], expected["twin b"], np.nan], nan_ok=True, abs=1e-5
    )
    swayed = pair_probabilities(*asked, Kind.MSMS, log_odds=np.array([np.nan, np.log(9), 0, 0])).probability
    assert swayed[1] == pytest.approx(9 * swayed[2], rel=1e-4)


def test_max_error_keeps_the_likeliest_hits(small, mzlore, write):
    file = write(
        "q.msp", msp("a", text_of(RICH), PrecursorMZ=300) + msp("b", text_of(OTHER), PrecursorMZ=250)
    )
    assert [
        row["name"] for row in mzlore.rows("search", file, "--library", "small", "--max-error", 0.15)
    ] == ["rich"]
    with pytest.raises(InputError, match="between 0 and 1"):
        small(spectrum(RICH, 300), max_error=5)
    chances = np.array([0.8, 1.0, np.nan, 0.99, 0.8, 0.95])
    assert list(np.flatnonzero(within_error(chances, 0.07))) == [1, 3, 5]  # one 0.8 would fit, but not both
    assert within_error(chances, 0.1).sum() == 5 and not within_error(chances[:1], 0.1).any()


def test_bayes_rule_by_hand():
    evidence = np.zeros((3, len(EVIDENCE)))
    evidence[:, list(EVIDENCE).index("matches")] = np.log(11) / 3  # ten peaks
    shared = share_out(Kind.EI, np.array([0, 0, 5]), evidence, np.log([6, 2, 1]), share=0.2)
    lookalikes = 0.05 + 0.5 / 10**2
    assert shared.probability == pytest.approx(
        np.array([6, 2, 1]) / (np.array([8, 8, 1]) * (1 + lookalikes) + 4)
    )


@pytest.mark.parametrize("share", [0.1, 0.7])
def test_the_share_of_a_simulated_batch_is_found(share):
    rng = np.random.default_rng(0)
    held = rng.random(5000) < share
    assert batch_share(np.exp(2 * rng.normal(np.where(held, 1, -1)))) == pytest.approx(share, abs=0.03)


def test_retention_counts_only_where_confident_hits_agree():
    rng = np.random.default_rng(0)
    listed = np.append(np.linspace(1000, 3000, 40), [2000, 2000, np.nan])
    measured = 300 * listed + 5e4 + np.append(rng.normal(0, 1000, 40), [0, 1e5, 0])
    hits = np.arange(43), np.append(np.full(40, 0.9), [0.4] * 3)
    near, far, unknown = retention_log_odds(measured, listed, *hits)[-3:]
    assert near > 1 and far < -2 and unknown == 0
    assert retention_log_odds(rng.permutation(measured), listed, *hits) is None


def test_retention_tells_twins_apart_in_a_search(store, write):
    def record(name, at, ri):
        return msp(name, text_of({mz + 13 * at: height for mz, height in RICH.items()}), RI=ri)

    known = "".join(record(f"c{at}", at, 1000 + 100 * at) for at in range(14))
    store.libraries.import_files(write("ei.msp", known + record("twin", 5, 2000)), "ei")
    hits = store.libraries.search(write("q.msp", known), "ei", mode="ei").to_pylist()
    chances = {hit["name"]: hit["probability"] for hit in hits if hit["query"] == 6}
    assert chances["c5"] > 0.9 and chances["twin"] < 0.05


peak_lists = st.dictionaries(st.integers(50, 70), st.floats(0.01, 1), min_size=1, max_size=8)


@given(peak_lists, peak_lists)
def test_likeness_equals_dense_arithmetic(ours, theirs):
    sides = [Spectra.pack([spectrum(peaks, 200)]) for peaks in (ours, theirs)]
    measures = likeness(*sides, np.zeros(1), np.zeros(1), 0.02)
    mass = np.arange(71.0)
    a, b = (np.array([peaks.get(mz, 0) for mz in range(71)]) for peaks in (ours, theirs))

    def cosine(power, mass_power):
        x, y = a**power * mass**mass_power, b**power * mass**mass_power
        return x @ y / np.linalg.norm(x) / np.linalg.norm(y)

    expected = [
        np.sqrt(a * b).sum(),
        cosine(0.5, 0),
        cosine(0.5, 0),
        cosine(1, 0),
        cosine(0.5, 2),
        cosine(0.5, 4),
    ]
    expected += [
        a[b > 0].sum() / a.sum(),
        b[a > 0].sum() / b.sum(),
        np.sum(a * b > 0),
        len(ours),
        len(theirs),
    ]
    assert np.concatenate(list(measures.values())) == pytest.approx(expected)


def lookalikes(seed, copies):
    """Simulated: pairs of isomers that differ little, measured so well that replicates differ less."""
    shapes, noise = np.random.default_rng(0), np.random.default_rng(seed)
    text = ""
    for pair in range(40):
        masses, shape = (
            np.sort(shapes.choice(np.arange(50, 190), 12, replace=False)),
            shapes.lognormal(0, 1, 12),
        )
        for isomer in "ab":
            own = shape * shapes.lognormal(0, 0.5, 12)
            for _ in range(copies):
                peaks = dict(zip(masses, 100 * own * noise.lognormal(0, 0.03, 12), strict=True))
                text += msp(f"{pair}{isomer}", text_of(peaks), PrecursorMZ=200 + pair)
    return text


@pytest.mark.parametrize("own_records", [True, False])
def test_a_calibration_is_stored_used_and_reset(store, write, mzlore, own_records):
    store.libraries.import_files(write("lab.msp", lookalikes(1, 2 if own_records else 1)), "lab")
    queries = write("q.msp", lookalikes(2, 1))

    def mean_chance():
        return floats(store.libraries.search(queries, "lab", top=1), "probability").mean()

    before = mean_chance()
    given_spectra = () if own_records else ("--spectra", write("known.msp", lookalikes(3, 2)))
    shipped, refitted = mzlore.rows("threshold", "calibrate", "--library", "lab", *given_spectra)
    assert refitted["log_loss"] < shipped["log_loss"] and mean_chance() > before
    (listed,) = store.thresholds.list().to_pylist()
    assert (listed["library"], listed["method"]) == ("lab@1", "calibrate")
    mzlore.rows("threshold", "calibrate", "--library", "lab", "--reset")
    assert mean_chance() == before


def test_a_library_without_replicates_cannot_calibrate_itself(small, store):
    with pytest.raises(InputError, match="--spectra"):
        store.thresholds.calibrate("small")
