"""`bin links`, on simulated studies."""

import numpy as np
import pytest
from builders import spectrum

from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.studies import Sample
from mzlore.pipeline.simulate.studies import Metabolome

PROTON_DA, COUNT = 1.007276, 150
RNG = np.random.default_rng(0)
# Mass defects that organic ions can have, and times that keep them from being taken for each other's adducts.
MASS = RNG.integers(100, 900, COUNT) * RNG.uniform(1.0003, 1.0007, COUNT)
RT_S = RNG.permutation(np.linspace(30, 900, COUNT))
MASS[1], RT_S[:2] = MASS[0], (200, 600)  # isomers


def add(store, name, method, sign, rt_s, heights=None, suffix=""):
    heights = np.ones((COUNT, 1)) if heights is None else heights
    features = [
        {"mz": mass + sign * PROTON_DA, "rt_s": time, "polarity": "positive" if sign > 0 else "negative"}
        for mass, time in zip(MASS, rt_s, strict=True)
    ]
    samples = [Sample(f"s{at}{suffix}") for at in range(heights.shape[1])]
    store.studies.add(name, method, samples, features, heights)
    return store.studies.features(name)["bin"].to_pylist()


def links(store, *methods):
    return {(row["bin"], row["other"]): row for row in store.bins.links(*methods).to_pylist()}


@pytest.fixture
def other(write):
    return str(write("other.toml", 'extends = "lc"\n'))


def test_polarities_of_one_method(store, mzlore):
    pairs = set(zip(add(store, "p", "lc", 1, RT_S), add(store, "n", "lc", -1, RT_S + 1), strict=True))
    rows = mzlore.rows("bin", "links", "--method", "lc", "--to", "lc")
    assert {(row["bin"], row["other"]) for row in rows} == pairs
    assert list(rows[0])[:4] == ["bin", "other", "probability", "reason"]
    assert "[M+H]+ and [M-H]-" in rows[0]["reason"] and "expected time" in rows[0]["reason"]
    assert store.bins.count() == 2 * COUNT


def test_isomers_share_the_probability_on_another_column(store, other):
    ours, theirs = add(store, "a", "lc", 1, RT_S), add(store, "b", other, 1, np.roll(RT_S, 7))
    found = links(store, "lc", "other")
    assert found[ours[0], theirs[0]]["probability"] <= 0.5 < found[ours[5], theirs[5]]["probability"]
    assert not any("time" in row["reason"] for row in found.values())


@pytest.mark.parametrize("same_samples", [True, False])
def test_shared_samples_tell_isomers_apart(store, other, same_samples):
    rng = np.random.default_rng(1)
    heights, unrelated = rng.lognormal(8, 1, (2, COUNT, 12))
    again = heights * rng.lognormal(0, 0.2, heights.shape) if same_samples else unrelated
    ours = add(store, "a", "lc", 1, RT_S, heights, "_pos")
    theirs = add(store, "b", other, -1, np.roll(RT_S, 7), again, "_NEG")
    row = links(store, "lc", "other")[ours[0], theirs[0]]
    assert (row["probability"] > 0.9) == ("shared samples" in row["reason"]) == same_samples


def test_gc_methods_by_spectra_and_gc_to_lc_by_name(store):
    world = Metabolome(60, 0)
    for number, method in enumerate(("binbase", "gc")):
        study = world.study(number, np.arange(60), 2)
        clean = [own | {"snr": 100, "purity": 0.5} for own in study.features]
        store.studies.add(method, method, study.samples, clean, np.ones((60, 2)))
    found = links(store, "binbase", "gc")
    assert len(found) >= 50 and all(b == a + 60 for a, b in found)
    feature = {"mz": 90.055, "rt_s": 60, "polarity": "positive", "spectrum": spectrum({44.05: 1})}
    store.studies.add("l", "lc", [Sample("x")], [feature], [[1]])
    store.bins.name(3, "alanine 2TMS", smiles="CC(N)C(=O)O")
    assert links(store, "binbase", "lc")[3, 121]["reason"].startswith("neutral mass 89.0477")
    store.bins.name(121, "L-Alanine")
    assert links(store, "binbase", "lc")[3, 121]["probability"] > 0.8


def test_bad_arguments(store, caplog):
    add(store, "p", "lc", 1, RT_S)
    assert not links(store, "lc", "lc") and "no two polarities" in caplog.text
    with pytest.raises(NotFoundError, match="hilic"):
        store.bins.links("lc", "hilic")
    with pytest.raises(InputError, match="between 0 and 1"):
        store.bins.links("lc", "lc", min_probability=30)
