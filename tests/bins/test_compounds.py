"""Compounds and background, on small simulated tables. Masses are from tables of adducts, not from the code."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mzlore.kb.ions.labels import ion_role
from mzlore.kb.ions.peaks import Neighbours, Peaks
from mzlore.kb.spectra import Spectrum, Tolerance
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample
from mzlore.kb.studies.imported import build_table

H, NA, K, NH4, WATER, C13 = 1.007276, 22.989221, 38.963158, 18.033826, 18.010565, 1.003355
TRP, CAFFEINE = 204.089878, 194.080376


def add(store, study, peaks, samples=None, method="lc", polarity="positive"):
    """A peak is its m/z, time, heights, and perhaps further columns."""
    features = [
        {"mz": mz, "rt_s": rt_s, "polarity": polarity, **(more[0] if more else {})}
        for mz, rt_s, _, *more in peaks
    ]
    heights = np.array([np.atleast_1d(peak[2]) for peak in peaks], float)
    store.studies.add(
        study, method, samples or [Sample(f"s{at}") for at in range(heights.shape[1])], features, heights
    )
    return store.studies.features(study).to_pydict()


def varying(seed, level):
    return level * np.random.default_rng(seed).lognormal(0, 0.8, 12)


def test_one_column_gives_labels_a_leader_and_the_mass(store, mzlore):
    masses = TRP + NA, TRP + H, TRP + H + C13, TRP + H - WATER, 2 * TRP + H, (TRP + 2 * H) / 2, 333.3
    found = add(
        store, "s", [(mz, 100, h) for mz, h in zip(masses, (2e6, 1e6, 1e5, 3e5, 5e4, 1e4, 1e5), strict=True)]
    )
    labels = ["[M+Na]+", "[M+H]+", "[M+H]+ isotope +1", "[M+H-H2O]+", "[2M+H]+", "[M+2H]2+", None]
    assert found["ion"] == labels
    assert list(map(ion_role, labels)) == [
        "molecule",
        "molecule",
        "isotope",
        "fragment",
        "multimer",
        "molecule",
        None,
    ]
    assert found["compound"] == [found["bin"][1]] * 6 + [found["bin"][6]]
    assert found["neutral_mass"][:6] == pytest.approx([TRP] * 6, abs=1e-4)
    ions = store.bins.ions(found["bin"][0]).to_pydict()
    assert ions["bin"][0] == found["bin"][1] and len(ions["bin"]) == 6
    assert "1 of 1 study; in s: mass difference" in ions["evidence"][1]
    assert "[2M+H]+" in mzlore("bin", "ions", found["bin"][0], "--format", "csv").out


def test_ammonium_or_a_loss_of_ammonia_gives_no_mass(store):
    found = add(store, "s", [(TRP + H, 100, 1e6), (TRP + NH4, 100, 1e6)])
    assert len(set(found["compound"])) == 1 and found["neutral_mass"] == [None, None]


def test_a_stated_adduct_settles_that(store):
    found = add(store, "s", [(TRP + H, 100, 1e6), (TRP + NH4, 100, 1e6, {"adduct": "[M+NH4]+"})])
    assert found["ion"] == ["[M+H]+", "[M+NH4]+"] and found["neutral_mass"][0] == pytest.approx(TRP, abs=1e-4)


def test_two_co_eluting_compounds_stay_two(store):
    one, other = varying(1, 1e6), varying(2, 1e6)
    peaks = [
        (TRP + H, one),
        (TRP + NA, one / 5),
        (118.0651, one / 9),
        (CAFFEINE + H, other),
        (CAFFEINE + NA, other / 5),
    ]
    peaks += [(TRP + K, varying(3, 1e5))]  # the mass of an adduct, and a life of its own
    found = add(store, "s", [(mz, 100, heights) for mz, heights in peaks])
    assert found["compound"] == [found["bin"][at] for at in (0, 0, 0, 3, 3, 5)]
    assert found["ion"][2] == "fragment"


def test_compounds_with_their_own_adducts_stay_two_though_they_correlate(store):
    both = varying(1, 1e6)
    peaks = [(TRP + H, 1), (TRP + NA, 0.2), (131.0946 + H, 0.5), (131.0946 + NA, 0.1)]
    found = add(store, "s", [(mz, 100, both * share) for mz, share in peaks])
    assert found["compound"] == [found["bin"][at] for at in (0, 0, 2, 2)]


def test_a_product_in_the_parents_spectrum_is_its_fragment(store):
    parent = CAFFEINE + H, 100, 1e6, {"spectrum": Spectrum([110.0713, 138.0662], [30, 100])}
    found = add(store, "s", [parent, (138.0662, 100.1, 1e5), (110.0713, 130, 1e5), (150.1, 100, 1e5)])
    assert found["compound"] == [found["bin"][at] for at in (0, 0, 2, 3)]
    assert "MS/MS" in store.bins.ions(found["bin"][0])["evidence"][1].as_py()


def test_isotope_spacing_shows_two_charges(store):
    mass = 1045.5345
    masses = [(mass + 2 * H) / 2, (mass + 2 * H + C13) / 2, mass + H]
    found = add(store, "s", [(mz, 100, height) for mz, height in zip(masses, (1e6, 5e5, 2e5), strict=True)])
    assert found["ion"] == ["[M+2H]2+", "[M+2H]2+ isotope +1", "[M+H]+"]


def standings(store):
    rows = store.bins.list().to_pylist()
    mz = {row["bin"]: round(row["mz"], 2) for row in rows}
    return {mz[row["bin"]]: (mz[row["compound"]], row["ion"]) for row in rows if row["studies"]}


def test_evidence_adds_up_in_any_order_and_is_withdrawn(store, tmp_path):
    plain, sodium, potassium = (TRP + H, 100, 1e6), (TRP + NA, 100, 3e5), (TRP + K, 100, 1e5)
    studies, other = {"a": [plain, sodium], "b": [sodium, potassium], "c": [plain]}, Store(tmp_path / "other")
    for name, back in zip(studies, reversed(studies), strict=True):
        add(store, name, studies[name])
        add(other, back, studies[back])
    whole = {205.1: (205.1, "[M+H]+"), 227.08: (205.1, "[M+Na]+"), 243.05: (205.1, "[M+K]+")}
    assert standings(store) == standings(other) == whole
    store.bins.rebuild()
    assert standings(store) == whole
    store.studies.remove("a")
    assert standings(store) == {205.1: (205.1, None), 227.08: (227.08, "[M+Na]+"), 243.05: (227.08, "[M+K]+")}
    add(store, "b", [sodium])
    assert standings(store) == {205.1: (205.1, None), 227.08: (227.08, None)}


def test_a_compound_follows_its_leader_through_a_merge_and_back(store):
    (kept,) = add(store, "a", [(TRP + H, 300, 1e6)])["bin"]
    gone, sodium = add(store, "b", [(TRP + H, 100, 1e6), (TRP + NA, 100, 3e5)])["bin"]
    store.bins.merge(gone, kept)
    assert store.bins.get(sodium)["compound"] == kept
    store.bins.undo_merge(gone)
    assert (store.bins.get(sodium)["compound"], store.bins.get(kept)["ion"]) == (gone, None)


def test_blanks_vote_and_a_curator_overrules_them(store):
    samples = [Sample("a"), Sample("b", type="blank")]
    peaks = [(279.1591, 100, [1e5, 8e4]), (TRP + H, 200, [1e5, 1e3])]
    found = add(store, "s", peaks, samples)
    assert found["background"] == ["in the blanks", None]
    add(store, "no blanks", [(279.1591, 100, 1e5)])
    assert store.bins.get(found["bin"][0])["background"] == "in the blanks"
    store.bins.mark_artefact(found["bin"][0], False)
    store.bins.mark_artefact(found["bin"][1])
    assert add(store, "again", peaks, samples)["background"] == [None, "marked as an artefact"]
    store.bins.rebuild()
    assert store.bins.get(found["bin"][0])["background"] is None


def test_polymers_salts_and_solvent_ions_are_flagged_and_metabolites_are_not(store):
    flagged = {
        "polyethylene glycol series": [(WATER + 44.026215 * n + H, 100 + 12 * n) for n in range(6, 12)],
        "polysiloxane series": [(371.1012, 500), (445.1200, 320), (519.1388, 560)],
        "sodium formate cluster": [(NA + 67.987424 * n, 30) for n in range(1, 5)],
        "no organic ion has this mass": [(150.75, 200)],
        "constant over the run": [(149.0233, 50 + 55 * n) for n in range(10)],
        None: [(468.3085 + 28.0313 * n, 400 + 20 * n) for n in range(7)] + [(777.6940, 350), (508.0030, 60)],
    }
    found = add(store, "s", [(mz, rt_s, 1e5) for peaks in flagged.values() for mz, rt_s in peaks])
    assert found["background"] == [reason for reason, peaks in flagged.items() for _ in peaks]


def test_column_bleed_is_flagged_and_tms_derivatives_are_not(store):
    spectra = [
        {73: 40, 207: 100, 208: 21, 209: 13, 281: 35, 282: 9, 355: 8},
        {73: 100, 147: 30, 221: 25, 281: 30, 355: 20, 429: 15},
        {73: 100, 147: 70, 205: 60, 117: 35, 103: 30, 133: 18, 218: 20, 207: 5},  # glycerol
        {73: 60, 299: 100, 300: 25, 314: 16, 133: 10, 207: 6, 211: 10, 193: 5, 283: 6},  # phosphate
        {73: 100, 147: 90, 148: 15, 66: 10, 190: 8, 219: 4},  # oxalate
    ]
    peaks = [
        (73, 300 + 60 * at, 1e5, {"ri": 1100 + 100 * at, "spectrum": Spectrum(list(one), list(one.values()))})
        for at, one in enumerate(spectra)
    ]
    assert add(store, "s", peaks, method="gc")["background"] == ["column bleed or siloxane"] * 2 + [None] * 3


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(100, 110), st.integers(0, 40)), min_size=1, max_size=30), st.integers(1, 9)
)
def test_neighbours_are_those_of_a_full_scan(places, reach):
    table = build_table(
        [Sample("a")], [{"mz": mz, "rt_s": rt} for mz, rt in places], np.ones((len(places), 1))
    )
    everyone = np.arange(len(places))
    peaks = Peaks.of(table, everyone, 1, Tolerance(0.01))
    found = Neighbours(peaks, reach + 0.5).find(everyone, peaks.mz + 1, np.full(len(places), 0.01))
    assert sorted(zip(*found, strict=True)) == [
        (a, b)
        for a, (mz, rt) in enumerate(places)
        for b, (other_mz, other_rt) in enumerate(places)
        if other_mz == mz + 1 and abs(rt - other_rt) <= reach
    ]
