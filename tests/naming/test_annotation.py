"""Retention, ions and lipids in annotation, on simulated tables and libraries."""

import numpy as np
import pytest
from builders import spectrum

from mzlore.kb.lipids.proof import unproven_sum
from mzlore.kb.search.retention_map import map_retention
from mzlore.kb.spectra import Spectrum, Tolerance
from mzlore.kb.studies import Sample

RNG = np.random.default_rng(3)
MZ = 150 + 17.013 * np.arange(20)
PEAKS = [
    dict(zip(np.sort(RNG.uniform(50, mz - 15, 9)).round(4), RNG.uniform(100, 999, 9).round(), strict=True))
    for mz in MZ
]
LIBRARY_S = np.linspace(60, 600, 20)[RNG.permutation(20)]


def on_this_column(library_s):
    return 100 + 1.2 * library_s + library_s**2 / 4000


@pytest.fixture
def named(store, write):
    def named(rows, timed=True, spectra=True, **options):
        texts = [
            f"Name: c{at}\nPrecursorMZ: {mz}\nPrecursor_type: [M+H]+\n"
            + f"RetentionTime: {LIBRARY_S[at] / 60}\n" * timed
            + f"Num Peaks: {9 * spectra}\n"
            + "".join(f"{peak} {height}\n" for peak, height in PEAKS[at].items()) * spectra
            for at, mz in enumerate(MZ)
        ]
        store.libraries.import_files(write("l.msp", "\n".join(texts)), "lib")
        features = [
            {"mz": MZ[at], "rt_s": rt_s, "polarity": "positive", "spectrum": spectrum(PEAKS[at])} | more
            for at, rt_s, _, more in rows
        ]
        store.studies.add("s", "lc", [Sample("a")], features, [[row[2]] for row in rows])
        store.studies.annotate("s", ["lib"], **options)
        return store.studies.features("s", details=True).to_pylist()

    return named


def all_on_time():
    return [(at, on_this_column(LIBRARY_S[at]), 1e5, {}) for at in range(20)]


def test_a_library_from_another_gradient_is_mapped_and_a_far_record_gives_no_name(named, store):
    rows = all_on_time()
    rows[7] = 7, rows[7][1] + 150, 1e5, {}
    features = named(rows)
    assert [row["name"] for row in features] == [f"c{at}" if at != 7 else "isomer of c7" for at in range(20)]
    assert {row["evidence"] for row in features} == {"spectrum+retention", "isomer"}
    assert features[7]["probability"] < 0.5 < features[0]["probability"] and store.bins.get(8)["name"] is None


def test_the_larger_of_two_peaks_takes_the_record_and_equal_ones_leave_it_tentative(named, store):
    features = named(
        [(0, 100, 1e3, {}), (0, 200, 1e6, {}), (1, 300, 1e5, {}), (1, 400, 1e5, {})], timed=False
    )
    assert [row["name"] for row in features] == ["isomer of c0", "c0", "c1", "isomer of c1"]
    listed = [(row["name"], row["confidence"]) for row in store.bins.list().to_pylist()]
    assert listed == [(None, None), ("c0", 2), ("c1", 3), (None, None)]
    assert sorted(store.bins.rank()["bin"].to_pylist()) == [1, 3, 4]


def test_an_isotope_is_a_candidate_and_a_mixed_spectrum_is_marked(named):
    isotope, mixed = named(
        [(0, 100, 1e5, {"isotope": 1}), (1, 200, 1e5, {"precursor_purity": 0.4})], timed=False
    )
    assert (isotope["name"], isotope["candidate"], isotope["doubt"]) == (None, "c0", "it is an isotope peak")
    assert mixed["name"] == "c1" and "60% of the isolation window" in mixed["doubt"]


def test_a_high_score_does_not_save_a_hopeless_hit_in_lc(named, monkeypatch):
    monkeypatch.setattr("mzlore.kb.naming.doubts.HOPELESS", 1.0)
    for row in named(all_on_time()):
        assert (row["name"], row["doubt"]) == (None, "almost surely wrong") and row["candidate"]


def test_a_mass_alone_is_a_candidate(named, store):
    (row,) = named([(0, 100, 1e5, {})], timed=False, spectra=False)
    assert (row["name"], row["candidate"], row["probability"]) == (None, "c0", None)
    assert store.sql("SELECT name, candidate FROM features").to_pylist() == [
        {"name": None, "candidate": "c0"}
    ]


def test_mass_and_retention_name_with_a_modest_probability(named):
    features = named(all_on_time(), spectra=False)
    assert {row["evidence"] for row in features} == {"mass+retention"}
    assert all(0.5 < row["probability"] <= 0.85 for row in features)


def test_max_error_makes_the_rest_candidates(named):
    features = named(all_on_time(), spectra=False, max_error=0.05)
    assert [(row["name"], row["candidate"]) for row in features] == [(None, f"c{at}") for at in range(20)]


@pytest.mark.parametrize("count", [6, 10, 20, 60, 300])
def test_unrelated_times_give_no_map(count):
    rng = np.random.default_rng(count)
    maps = [
        map_retention(*rng.uniform(0, 900, (2, count)), np.arange(count), 900, 30, 15, True)
        for _ in range(20)
    ]
    assert sum(one is not None for one in maps) <= 1


@pytest.mark.parametrize(
    ("name", "precursor", "measured", "recorded", "expected"),
    [
        ("PC 16:0_18:1", 760.585, [184.073], [184.073, 478.329, 504.345], "PC 34:1"),
        ("PC 16:0_18:1", 760.585, [184.073, 478.329], [184.073, 478.329, 504.345], "PC 34:1"),
        ("PC 16:0_18:1", 760.585, [184.073, 478.329, 504.345], [184.073, 478.329, 504.345], None),
        ("PE(16:0/20:4)", 738.508, [255.233, 303.233], [255.233, 303.233], None),
        ("TG 16:0_18:1_18:1", 876.801, [577.519, 603.535], [577.519, 603.535], None),
        ("Cer 18:1;O2/16:0", 538.519, [264.269], [264.269], None),
        ("SM 18:1;O2/16:0", 703.575, [184.073], [184.073, 264.269], "SM 34:1;O2"),
        ("LPC 16:0/0:0", 496.340, [184.073], [184.073], None),
    ],
)
def test_chains_need_their_fragments(name, precursor, measured, recorded, expected):
    query, record = (Spectrum(mz, [1.0] * len(mz), precursor) for mz in (measured, recorded))
    assert unproven_sum(name, query, record, Tolerance(0.01)) == expected


def test_a_search_hit_names_only_the_chains_that_are_shown(store, write):
    record = "Name: PC 16:0_18:1\nPrecursorMZ: 760.585\nNum Peaks: 3\n184.073 999\n478.329 30\n504.345 30\n"
    store.libraries.import_files(write("l.msp", record), "lipids")
    queries = [
        Spectrum(mz, [999, 30, 30][: len(mz)], 760.585) for mz in ([184.073], [184.073, 478.329, 504.345])
    ]
    hits = store.libraries.search(queries, "lipids").to_pylist()
    assert [(hit["name"], hit["record_name"]) for hit in hits] == [
        ("PC 34:1", "PC 16:0_18:1"),
        ("PC 16:0_18:1",) * 2,
    ]
