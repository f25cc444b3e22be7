"""Merges, splits, healing and rebuilds, on small simulated LC tables."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mzlore.kb.errors import InputError
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample


def add(store, study, *places, height=1000.0):
    features = [{"mz": mz, "rt_s": rt_s, "polarity": "positive"} for mz, rt_s in places]
    store.studies.add(study, "lc", [Sample("a")], features, [[height]] * len(places))
    return bins_of(store, study)


def bins_of(store, study):
    return store.studies.features(study)["bin"].to_pylist()


def test_a_third_study_between_two_bins_heals_them(store):
    assert add(store, "early", (200.0, 100)) == [1]
    assert add(store, "late", (200.0, 111)) == [2]
    assert store.bins.duplicates()["bin"].to_pylist() == []
    assert add(store, "between", (200.0, 105)) == [1]
    assert bins_of(store, "late") == [1] and store.bins.get(2)["bin"] == 1
    assert store.bins.get(1)["rt_s"] == pytest.approx((100 + 111 + 105) / 3)
    assert "shown to be one by between@1" in store.bins.history(1)["detail"].to_pylist()[-1]

    assert store.bins.undo_merge(2) == 1
    assert store.bins.get(1)["rt_s"] == pytest.approx(102.5) and bins_of(store, "late") == [2]
    add(store, "again", (200.0, 106))
    store.bins.rebuild()
    assert (bins_of(store, "early"), bins_of(store, "late")) == ([1], [2])
    assert len(store.bins.duplicates()) == 0


def test_peaks_that_one_study_has_side_by_side_never_heal(store):
    assert add(store, "both", (200.0, 100), (200.0, 104)) == [1, 2]
    add(store, "between", (200.0, 102))
    assert store.bins.count() == 2
    (row,) = store.studies.features("between", details=True).to_pylist()
    assert {row["bin"], row["other_bin"]} == {1, 2} and row["bin_probability"] == pytest.approx(0.5, abs=0.01)


def test_two_names_keep_bins_from_healing_and_they_are_listed(store, mzlore):
    add(store, "early", (200.0, 100))
    add(store, "late", (200.0, 111))
    store.bins.name(1, "leucine")
    store.bins.name(2, "isoleucine")
    add(store, "between", (200.0, 105))
    (row,) = mzlore.rows("bin", "duplicates")
    assert (row["bin"], row["other"]) == (1, 2) and row["probability"] > 0.9
    assert row["reason"] == "0.0 mDa and 8.5 s apart; no study has both; 1 feature could be in either"
    mzlore("bin", "apart", 1, 2)
    assert mzlore.rows("bin", "duplicates") == []


def test_an_undone_merge_takes_its_later_features_and_its_name_along(store, mzlore):
    add(store, "first", (200.0, 100), (200.0, 160), (200.0, 220))
    store.bins.name(3, "third")
    before = store.bins.list().to_pylist()
    mzlore("bin", "merge", 3, 2)
    mzlore("bin", "merge", 2, 1)
    assert store.bins.get(1)["name"] == "third"
    assert add(store, "second", (200.0, 160), (200.0, 220)) == [1, 1]
    assert "2, 3" in mzlore("bin", "merge", 1, "--undo", code=1).err
    mzlore("bin", "merge", 2, "--undo")
    assert bins_of(store, "first") == [1, 2, 2]
    mzlore("bin", "merge", 3, "--undo")
    assert bins_of(store, "second") == [2, 3]
    store.studies.remove("second")
    assert store.bins.list().to_pylist() == before


def test_a_split_outlasts_a_new_result_and_a_rebuild(store, mzlore):
    for study, rt_s in (("a", 100), ("b", 101), ("c", 107)):
        assert add(store, study, (200.0, rt_s)) == [1]
    assert "bin 2" in mzlore("bin", "split", 1).out
    assert [row["study"] for row in mzlore.rows("bin", "members", 2)] == ["c"]
    assert [store.bins.get(at)["rt_s"] for at in (1, 2)] == [100.5, 107]
    assert add(store, "c", (200.0001, 102)) == [2]
    mzlore("bin", "rebuild")
    assert [bins_of(store, study) for study in "abc"] == [[1], [1], [2]]
    assert "no feature 9" in mzlore("bin", "split", 1, "--feature", "a:9", code=1).err
    assert "not all" in mzlore("bin", "split", 1, "--study", "a", "--study", "b", code=1).err


def simulated_studies(count):
    """300 ions; each study has most of them, on its own curved time axis and with its own mass offset."""
    rng = np.random.default_rng(5)
    mz, rt_s, level = rng.uniform(100, 900, 300), rng.uniform(30, 900, 300), rng.normal(5, 1, 300)
    mz[1::10] = mz[::10]
    for number in range(count):
        has = np.flatnonzero(rng.random(300) < 0.8)
        times = 900 * (1 + 0.2 * number) * (rt_s[has] / 900) ** (1 + 0.15 * number) + rng.normal(
            0, 1, len(has)
        )
        masses = mz[has] * (1 + 4e-6 * number + rng.normal(0, 1e-6, len(has)))
        features = [{"mz": a, "rt_s": b} for a, b in zip(masses, times, strict=True)]
        yield str(number), has, features, 10 ** (level[has, None] + rng.normal(number, 0.2, (len(has), 1)))


def partition(store, studies):
    groups = {}
    for study, has, *_ in studies:
        for ion, bin_id in zip(has.tolist(), bins_of(store, study), strict=True):
            groups.setdefault(bin_id, set()).add((study, ion))
    return {frozenset(group) for group in groups.values()}


def test_any_gradient_and_any_order_simulated(tmp_path):
    studies, rebuilt = list(simulated_studies(4)), []
    truth = {frozenset((study, ion) for study, has, *_ in studies if ion in has) for ion in range(300)}
    for name, order in (("forward", studies), ("backward", studies[::-1])):
        with Store(tmp_path / name) as store:
            for study, _, features, heights in order:
                store.studies.add(study, "lc", [Sample("a")], features, heights)
            assert len(partition(store, studies) & truth) >= 0.95 * 300
            (learned,) = store.bins.joining(order[-1][0]).to_pylist()
            assert abs(learned["mass_shift_ppm"]) == pytest.approx(12, abs=0.5) and learned["fit"] > 0.5
            store.bins.rebuild()
            rebuilt.append(partition(store, studies))
            (again,) = store.bins.rebuild().to_pylist()
            assert (again["founded"], again["merged"], again["moved"]) == (0, 0, 0)
    assert rebuilt[0] == rebuilt[1]


def test_another_column_is_kept_apart_simulated(store, caplog):
    ((_, _, features, heights),) = simulated_studies(1)
    times = np.random.default_rng(1).permutation([feature["rt_s"] for feature in features])
    other = [feature | {"rt_s": rt_s} for feature, rt_s in zip(features, times, strict=True)]
    for study, rows in (("hilic", features), ("c18", other), ("hilic 2", features), ("c18 2", other)):
        caplog.clear()
        store.studies.add(study, "lc", [Sample("a")], rows, heights)
        assert ("method of its own" in caplog.text) == study.startswith("c18")
    assert bins_of(store, "hilic") == bins_of(store, "hilic 2") and bins_of(store, "c18") == bins_of(
        store, "c18 2"
    )
    assert not set(bins_of(store, "hilic")) & set(bins_of(store, "c18"))
    assert set(store.bins.occurrence(1, ["study"])["study"].to_pylist()) == {"hilic", "hilic 2"}


def test_a_merge_in_a_released_store_can_be_undone(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "store/formats/0003-full.zip", tmp_path)
    with Store(tmp_path) as store:
        live = set(store.bins.list()["bin"].to_pylist())
        (gone,) = set(range(1, max(live))) - live
        kept = store.bins.undo_merge(gone)
        for bin_id in (gone, kept):
            masses = store.bins.members(bin_id)["mz"].to_pylist()
            assert masses and masses == pytest.approx([store.bins.get(bin_id)["mz"]] * len(masses), abs=0.01)
        store.bins.rebuild()
        assert store.maintenance.check() == [] and all(store.bins.get(bin_id) for bin_id in live)


PLACES = st.lists(
    st.tuples(st.sampled_from([200.0, 300.0]), st.sampled_from([100, 105, 111, 118, 160])),
    min_size=1,
    max_size=4,
    unique=True,
)
NUMBER = st.integers(0, 50)
STEPS = st.one_of(
    st.tuples(st.just("add"), st.sampled_from("abcde"), PLACES),
    st.tuples(st.sampled_from(["remove", "merge", "merge", "undo", "split", "rebuild"]), NUMBER, NUMBER),
)


class Laboratory:
    """A store, and beside it what was put in and what the curator last decided."""

    def __init__(self, store):
        self.store, self.put_in, self.last_id = store, {}, 0

    def bin_of(self):
        return {
            (study, at): bin_id
            for study in self.put_in
            for at, bin_id in enumerate(bins_of(self.store, study))
        }

    def step(self, action, first, second):
        bins, one, other = (
            self.store.bins,
            *((n % max(self.last_id, 1) + 1 if isinstance(n, int) else 0) for n in (first, second)),
        )
        if action == "add":
            add(self.store, first, *second)
            self.put_in[first] = len(second)
        elif action == "remove" and self.put_in:
            study = sorted(self.put_in)[first % len(self.put_in)]
            self.store.studies.remove(study)
            del self.put_in[study]
        elif action == "merge" and self.last_id:
            bins.merge(one, other)
        elif action in ("undo", "split") and self.last_id:
            try:
                bins.undo_merge(one) if action == "undo" else bins.split(one)
            except InputError as error:
                assert "not been merged" in str(error) or "split" in str(error) or "not all" in str(error)
        elif action == "rebuild":
            self.rebuild()

    def rebuild(self):
        bins = self.store.bins
        curated = {
            (row["study"], row["feature"] - 1): bin_id
            for bin_id in bins.list()["bin"].to_pylist()
            for row in bins.members(bin_id).to_pylist()
            if row["curated"]
        }
        bins.rebuild()
        assert curated.items() <= self.bin_of().items()

    def check(self):
        live = set(self.store.bins.list()["bin"].to_pylist())
        self.last_id = max([self.last_id, *live])
        assert {self.store.bins.get(bin_id)["bin"] for bin_id in range(1, self.last_id + 1)} == live
        bin_of = self.bin_of()
        assert len(bin_of) == sum(self.put_in.values()) and set(bin_of.values()) <= live


@pytest.mark.slow
@settings(max_examples=12)
@given(st.lists(PLACES, min_size=2, max_size=3), st.lists(STEPS, min_size=5, max_size=10))
def test_no_sequence_of_steps_loses_an_observation_or_an_id(first_studies, steps):
    with tempfile.TemporaryDirectory() as folder, Store(folder) as store:
        laboratory = Laboratory(store)
        for step in [
            *(("add", study, places) for study, places in zip("abc", first_studies, strict=False)),
            *steps,
        ]:
            laboratory.step(*step)
            laboratory.check()
        (counted,) = store.sql("SELECT count(bin) AS n FROM observations WHERE height = 1000").to_pylist()
        assert counted["n"] == sum(laboratory.put_in.values()) and store.maintenance.check() == []
