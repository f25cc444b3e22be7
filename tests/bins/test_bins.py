from collections import Counter

import numpy as np
import pytest
from builders import msp, spectrum

from mzlore.kb.errors import InputError
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample
from mzlore.pipeline.simulate.studies import PLACES, Metabolome

PEAKS = {100: 50, 130: 999, 147: 300, 204: 80}


def feature(ri=300_000, peaks=PEAKS, **facts):
    return {"mz": max(peaks, key=peaks.get), "ri": ri, "spectrum": spectrum(peaks), **facts}


def add(store, name, features, heights=None, samples=None):
    samples = samples or [Sample(f"s{at}") for at in range(len(heights[0]) if heights else 1)]
    store.studies.add(name, "binbase", samples, features, heights or np.ones((len(features), len(samples))))
    return store.studies.features(name)["bin"].to_pylist()


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """48 simulated studies. Compound 0 is only in liver, 1 only in tomato, and 2 is raised by treatment."""
    metabolome, rng, truth = Metabolome(1500, 1), np.random.default_rng(2), {}
    with Store(tmp_path_factory.mktemp("world")) as store:
        for number in range(48):
            species, organ = PLACES[number % len(PLACES)]
            chance = np.where(np.arange(1500) < 150, 0.9, 0.15)
            chance[:3] = organ == "liver", species == "tomato", 1
            study = metabolome.study(number, np.flatnonzero(rng.random(1500) < chance), 8)
            study.heights[study.truth == 2, 1::2] *= 5
            store.studies.add(str(number), "binbase", study.samples, study.features, study.heights)
            truth[str(number)] = study.truth.tolist()
        pairs = [
            pair
            for name, own in truth.items()
            for pair in zip(own, store.studies.features(name)["bin"].to_pylist(), strict=True)
        ]
        yield (
            store,
            pairs,
            {compound: bin_id for (compound, bin_id), _ in reversed(Counter(pairs).most_common()) if bin_id},
        )


def test_assignment_with_drift_and_isomers_simulated(world):
    _, pairs, main = world
    owner = {bin_id: compound for (compound, bin_id), _ in reversed(Counter(pairs).most_common())}
    wrong = np.mean([owner[bin_id] != compound for compound, bin_id in pairs if bin_id])
    sensitivity = np.mean(
        [
            bin_id is not None and main.get(compound) == bin_id and owner[bin_id] == compound
            for compound, bin_id in pairs
        ]
    )
    print(f"{len(pairs)} features: {wrong:.3%} wrong, sensitivity {sensitivity:.1%}")
    assert wrong <= 0.001 and sensitivity >= 0.9


def test_rollups_equal_a_scan_of_the_observations(world):
    store, _, main = world
    scanned = store.sql(
        f"SELECT organ, count(*) AS detected, avg(intensity) AS mean FROM observations JOIN samples USING (study, sample) "
        f"WHERE bin = {main[20]} AND state = 'detected' GROUP BY organ"
    ).to_pylist()
    for by in (["organ"], ["organ", "batch"]):  # the second reads the observations
        shown = {
            row["organ"]: (row["detected"], row["mean_intensity"])
            for row in store.bins.occurrence(main[20], by).to_pylist()
        }
        assert shown == {
            row["organ"]: (row["detected"], pytest.approx(row["mean"], rel=1e-5)) for row in scanned
        }


def test_each_tier_can_refuse(store):
    add(store, "first", [feature()])
    assert add(store, "same", [feature(301_500)]) == [1]
    assert add(store, "late", [feature(304_000)]) != [1]
    assert add(store, "no ion", [feature(peaks=PEAKS | {110: 150}) | {"mz": 110}]) != [1]
    blurred = PEAKS | {320: 150}
    assert add(store, "weak", [feature(peaks=blurred, snr=10, purity=0.1)]) == [1]
    assert add(store, "strong", [feature(peaks=PEAKS | {330: 170}, snr=500, purity=0.1)]) != [1]
    assert add(store, "isomers", [feature(299_400), feature(300_500)])[1] == 1


def test_a_rare_feature_waits_and_a_later_bin_finds_it(store):
    assert add(store, "old", [feature()], [[5, 5, 5, 0, 0]]) == [None]
    assert add(store, "impure", [feature(purity=2)]) == [None]
    assert add(store, "new", [feature()], [[5, 5, 5, 5, 0]]) == [1]
    assert {
        row["study"]: (row["samples"], row["detected"])
        for row in store.bins.occurrence(1, ["study"]).to_pylist()
    } == {"old": (5, 3), "impure": (1, 1), "new": (5, 4)}
    store.studies.remove("new")
    assert store.studies.features("old")["bin"].to_pylist() == [1] and add(
        store, "other", [feature(500_000)]
    ) == [2]


def test_vocabulary_standards_and_blanks(store, mzlore, write):
    standard = feature(600_000, {87: 999, 143: 200}, source_name="z C14 FAME internal standard")
    people = [
        Sample("a", "Human ", "Blood Plasma", facts={"Diet": "x"}),
        Sample("b", "Homo sapiens", "plasma"),
        Sample("blank", type="blank"),
    ]
    add(
        store,
        "one",
        [feature(), standard, feature(400_000)],
        [[10, 20, 1], [100, 100, 100], [9, 9, 8]],
        people,
    )
    add(
        store,
        "two",
        [feature(), standard],
        [[80, 0], [200, 200]],
        [Sample("c", "m. musculus", "liver"), Sample("d", "Quokka", "liver")],
    )
    add(store, "never looked", [feature(900_000)], samples=[Sample("e", "rice")])
    shown = {
        row["species"]: (row["samples"], row["detected"], row["mean_intensity"], row["raw_intensity"])
        for row in mzlore.rows("bin", "show", 1)
    }
    assert shown == {"human": (2, 2, 15, 15), "mouse": (1, 1, 40, 80), "quokka": (1, 0, None, None)}
    assert "twofold" in mzlore("bin", "show", 1).err
    assert {row["diet"]: row["samples"] for row in mzlore.rows("bin", "show", 1, "--by", "diet")} == {
        "x": 1,
        None: 3,
    }
    assert sorted(row["bin"] for row in mzlore.rows("bin", "rank")) == [1, 4]
    mzlore(
        "vocabulary", "import", write("v.csv", "kind,term,parent,synonyms\nspecies,Setonix,mammals,quokka\n")
    )
    assert "Setonix" in [row["species"] for row in mzlore.rows("bin", "show", 1)]
    assert store.studies.samples("two")["species"].to_pylist() == ["m. musculus", "Quokka"]


def test_curation_search_and_relatives(store, mzlore, write):
    methylated = {100: 50, 144: 999, 147: 300, 218: 80}
    add(store, "a", [feature(), feature(330_000, methylated), feature(306_000)])
    mzlore(
        "library",
        "import",
        write("l.msp", msp("alanine", "100 50; 130 999; 147 300; 204 80")),
        "--name",
        "lib",
    )
    mzlore("bin", "name", 1, "--library", "lib")
    (relative,) = mzlore.rows("bin", "similar", 2)
    assert (relative["name"], relative["mass_shift"]) == ("alanine", 14) and relative["score"] > 0.95
    assert [
        row["bin"]
        for row in mzlore.rows(
            "bin",
            "search",
            "--peaks",
            "73:900 100:50 130:999 147:300 204:80",
            "--fiehn",
            300_500,
            "--ri-window",
            2000,
        )
    ] == [1]
    assert (
        mzlore.rows("bin", "search", "--peaks", "100:50 144:999 147:300 218:80", "--kovats", 1235)[0]["bin"]
        == 2
    )
    mzlore("bin", "merge", 3, 1)
    mzlore("bin", "artefact", 2)
    assert "merged into bin 1" in mzlore("bin", "show", 3).err and add(store, "b", [feature(306_100)]) == [1]
    assert [row["action"] for row in mzlore.rows("bin", "history", 1)] == [
        "founded",
        "founded",
        "named",
        "merged",
    ]
    assert [row["detected"] for row in mzlore.rows("bin", "show", 1, "--by", "study")] == [
        1,
        1,
    ] and mzlore.rows("bin", "rank") == []
    mzlore("bin", "export", "--library", "own")
    assert store.libraries.show("own")["name"].to_pylist() == ["alanine"]


def test_audit_by_hand(store):
    for at, own in enumerate(
        [
            feature(),
            feature(),
            feature(peaks=PEAKS | {218: 40}),
            feature(peaks={130: 400, 147: 50, 400: 999, 415: 900}),
            feature(peaks={90: 5, 95: 9}),
        ]
    ):
        add(store, str(at), [own])
    (row,) = store.bins.audit(1, true_if=["130/147=1..10", "130>30%"], false_if=["218>2%"]).to_pylist()
    assert [
        row[name] for name in ("tp", "fp", "fn", "tn", "fdr", "sensitivity", "specificity")
    ] == pytest.approx([2, 1, 1, 1, 1 / 3, 2 / 3, 0.5])


@pytest.mark.parametrize(
    "query",
    [
        "DROP VIEW bins",
        "COPY bins TO 'x.csv'",
        "SELECT 1; SELECT 2",
        "SELECT * FROM read_text('{secret}')",
        "SELECT * FROM nothing",
        "SELEC",
    ],
)
def test_sql_only_reads_the_views(store, write, query):
    with pytest.raises(InputError):
        store.sql(query.format(secret=write("secret.txt", "x")))


def test_every_view_works_on_an_empty_and_a_filled_store(store):
    views = [
        "studies",
        "samples",
        "features",
        "observations",
        "bins",
        "records",
        "runs",
        "versions",
        "methods",
        "events",
    ]
    assert [len(store.sql(f"FROM {view}")) for view in views] == [0] * 10
    add(store, "it's", [feature(source_name="x'); --")], [[1, 2]])
    assert [len(store.sql(f"FROM {view}")) for view in views[:5]] == [1, 2, 1, 2, 1]
    assert store.sql("SELECT study, name FROM features").to_pylist() == [{"study": "it's", "name": "x'); --"}]


def test_merging_unlike_bins_warns(mzlore, store):
    features = [{"mz": mz, "rt_s": rt_s} for mz, rt_s in ((100.0, 60), (100.0, 75), (300.0, 60))]
    store.studies.add("s", "lc", [Sample("a")], features, [[1]] * 3)
    assert "warning" not in mzlore("bin", "merge", 2, 1).err
    assert "far apart in m/z" in mzlore("bin", "merge", 3, 1).err
