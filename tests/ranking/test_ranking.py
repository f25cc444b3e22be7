"""All studies here are simulated."""

import shutil

import numpy as np
import pytest
from builders import spectrum
from sqlalchemy import update

from mzlore.kb.errors import InputError
from mzlore.kb.ranking import evidence, groups, tallies
from mzlore.kb.ranking.listing import bins_in
from mzlore.kb.storage.models import bins
from mzlore.kb.storage.provenance import record_event
from mzlore.kb.studies import Sample
from mzlore.pipeline.simulate.studies import PLACES, Metabolome


def add(store, name, samples, heights, method="lc"):
    """Row n is always the same ion, and no two elute together. 0 is no peak."""
    features = [{"mz": 100 + 13.37 * at, "rt_s": 60.0 + 20 * at} for at in range(len(heights))]
    store.studies.add(name, method, samples, features, heights)
    return store.studies.features(name)["bin"].to_pylist()


def plain(count, species=None):
    return [Sample(f"s{at}", species) for at in range(count)]


def two_groups(size):
    return [Sample(f"{group}{at}", group=group) for group in ("WT", "KO") for at in range(size)]


def mark(store, bin_id, **values):
    with store.storage.write() as db:
        db.execute(update(bins).where(bins.c.id == bin_id).values(**values))
        record_event(db, "marked", bin_id)


def ranked(store, **options):
    return {row["bin"]: row for row in store.bins.rank(**options).to_pylist()}


def test_planted_unknowns_rank_first_and_stay_there(store, monkeypatch):
    """Compound 0 is only in liver, 1 only in tomato, and 2 is raised by treatment."""
    metabolome, rng, bin_of = Metabolome(120, 1), np.random.default_rng(2), {}
    for number in range(32):
        species, organ = PLACES[number % len(PLACES)]
        chance = np.where(np.arange(120) < 60, 0.9, 0.15)
        chance[:3] = organ == "liver", species == "tomato", 1
        study = metabolome.study(number, np.flatnonzero(rng.random(120) < chance), 12)
        study.heights[study.truth == 2, 1::2] *= 5
        store.studies.add(str(number), "binbase", study.samples, study.features, study.heights)
        found = zip(study.truth, store.studies.features(str(number))["bin"].to_pylist(), strict=True)
        bin_of |= {compound: bin_id for compound, bin_id in found if bin_id}
    rows = ranked(store)
    assert set(list(rows)[:3]) == {bin_of[0], bin_of[1], bin_of[2]}
    liver, tomato, treated = (rows[bin_of[compound]] for compound in range(3))
    assert (
        liver["reason"].startswith("in liver in 6 of 6 studies, and 0 of")
        and "too few" not in liver["reason"]
    )
    assert "in tomato" in tomato["reason"] and "higher in treated" in treated["reason"]
    assert sum("treated" in row["reason"] for row in rows.values()) == 1
    assert liver["resampled"] == "studies"
    middling = list(rows.values())[40]
    assert liver["rank_high"] <= 5 and middling["rank_high"] - middling["rank_low"] > 10
    plants = list(ranked(store, found_in=["plants"], never_in=["Animalia"]))
    assert plants[0] == bin_of[1] and not {bin_of[0], bin_of[2]} & set(plants)
    assert store.bins.rank(top=5).to_pylist() == list(rows.values())[:5]

    shutil.rmtree(store.path / "cache")
    monkeypatch.setattr(evidence, "_BLOCK_CELLS", 500)
    assert ranked(store) == rows

    monkeypatch.setattr(groups, "MOST_STUDIES_READ", 0)
    mark(store, 1, snr=50)
    assert "higher in treated" in ranked(store)[bin_of[2]]["reason"]


def test_a_study_of_two_species_is_one_study(store):
    add(store, "p", [Sample("t", "tomato"), Sample("m", "maize")], [[9, 9], [9, 9]])
    add(store, "a", [Sample("m", "mouse")], [[0], [9]])
    first = store.bins.rank().to_pylist()[0]
    assert first["reason"].startswith("in plants in 1 of 1 study, and 0 of 1 elsewhere, which is too few")
    assert first["specificity"] == pytest.approx(1 / 2 * 1 / 2)
    assert first["rank_low"] is None and first["resampled"] is None and first["repeat"] is None
    assert bins_in(store.storage, "plants", only=True) == {1: True, 2: False}
    assert bins_in(store.storage, "mouse", only=False) == {1: False, 2: True}


def test_a_compound_is_one_row_with_the_evidence_of_all_its_ions(store, mzlore):
    leader, adduct, other = add(store, "both", plain(2), [[90, 90], [10, 10], [50, 50]])
    add(store, "adduct only", plain(2), [[0, 0], [10, 0], [50, 50]])
    mark(store, adduct, compound=leader, ion="[M+Na]+", spectrum=np.ones(12, "<f4").tobytes())
    rows = ranked(store)
    assert set(rows) == {leader, other}
    assert [rows[leader][name] for name in ("compound", "ions", "studies", "quality")] == [leader, 2, 2, 1]
    assert rows[leader]["occurrence"] == pytest.approx(np.log(1 + 1.5) / np.log(1 + 2))
    assert rows[leader]["strength"] == pytest.approx((2 / 2 + 1 / 2) / 2)
    assert rows[leader]["reason"].startswith("seen in 2 studies, in 3 of 4 samples")
    ions = {row["bin"]: (row["compound"], row["studies"]) for row in mzlore.rows("bin", "rank", "--ions")}
    assert ions == {leader: (leader, 1), adduct: (leader, 2), other: (other, 2)}

    mark(store, adduct, name="alanine")
    assert list(ranked(store)) == list(ranked(store, ions=True)) == [other]
    assert ranked(store, include_named=True)[leader]["name"] == "alanine"


def test_background_is_left_out(store):
    samples = [*plain(2), Sample("blank", type="blank")]
    heights = [[90, 90, 0], [90, 90, 30], *[[50, 50, 0]] * 5]
    clean, _, bleed, its_adduct, artefact, isotope, shadow = add(store, "s", samples, heights)
    mark(store, bleed, background="column bleed")
    mark(store, its_adduct, compound=bleed)
    mark(store, isotope, isotope=1)
    mark(store, shadow, compound=clean, background="constant")
    store.bins.mark_artefact(artefact)
    assert list(ranked(store)) == list(ranked(store, ions=True)) == [clean]


def test_one_study_without_groups_has_no_specificity(store, mzlore):
    weak, strong = add(store, "s", plain(3, "mouse"), [[5, 5, 5], [90, 80, 70]])
    rows = ranked(store)
    assert list(rows) == [strong, weak]
    assert all(row["specificity"] is None and row["repeat"] is None for row in rows.values())
    assert rows[strong]["priority"] == pytest.approx(0.15 + 0.1)
    assert rows[strong]["reason"] == "seen in 1 study, in 3 of 3 samples; intense; no spectrum"
    assert "no specificity" in mzlore("bin", "rank").err


def test_noise_and_outliers_are_no_group_effect(store, mzlore):
    heights = np.random.default_rng(0).lognormal(8, 0.8, (150, 8))
    heights[0, 4:] *= 100
    heights[1, 7] *= 100
    means = heights[2:, :4].mean(axis=1) / heights[2:, 4:].mean(axis=1)
    assert (np.abs(np.log2(means)) > 1).sum() > 20
    planted = add(store, "s", two_groups(4), heights)[0]
    rows = ranked(store)
    assert [bin_id for bin_id, row in rows.items() if row["specificity"]] == [planted]
    assert "higher in KO in 1 of 1 study" in rows[planted]["reason"]
    assert (rows[planted]["rank_low"], rows[planted]["rank_high"]) == (1, 1)
    assert "no specificity" not in mzlore("bin", "rank").err


def test_with_one_study_samples_are_resampled(store):
    heights = [[900] * 6, [10, 90, 10, 90, 10, 91], [50] * 6, [1] * 6]
    add(store, "s", plain(6), heights)
    bounds = [(row["rank_low"], row["rank_high"]) for row in ranked(store).values()]
    assert bounds == [(1, 1), (2, 3), (2, 3), (4, 4)]
    assert ranked(store)[1]["resampled"] == "samples"


def test_a_spectrum_of_few_peaks_is_poor(store):
    feature = {"mz": 200.0, "rt_s": 60, "spectrum": spectrum({80: 1, 90: 2})}
    store.studies.add("s", "lc", plain(1), [feature], [[5]])
    assert ranked(store)[1]["reason"].endswith("poor spectrum")


def test_stores_with_nothing_to_rank(store):
    assert ranked(store) == {}
    add(store, "blanks", [Sample("b", type="blank")], [[5]])
    assert ranked(store) == ranked(store, ions=True) == {}
    with pytest.raises(InputError, match="top"):
        store.bins.rank(top=-1)


@pytest.mark.parametrize("engine", ["sqlite", "postgresql"])
def test_tallies_are_read_whole_in_every_way(store, monkeypatch):
    add(store, "replaced", plain(1), [[1], [2]])
    add(store, "replaced", plain(3), [[4, 4, 4], [2, 2, 2]])
    add(store, "grouped", two_groups(2), [[4, 4, 0, 4], [2, 2, 2, 2]])
    rows = ranked(store)
    assert {bin_id: row["reason"].split(";")[0] for bin_id, row in rows.items()} == {
        1: "seen in 2 studies, in 6 of 7 samples",
        2: "seen in 2 studies, in 7 of 7 samples",
    }
    monkeypatch.setattr(tallies, "PIECE_BYTES", 40)
    monkeypatch.setattr(tallies, "_SQLITE_JOINS_BLOBS", (99,))
    mark(store, 1, snr=50)
    assert ranked(store) == rows


def test_a_filter_that_no_sample_fits_is_pointed_out(store, mzlore):
    add(store, "s", plain(3, "tomato"), [[90, 80, 70]])
    for option in ("--in", "--never-in", "--only-in"):
        assert "no sample is labelled as animals," in mzlore("bin", "rank", option, "animals").err
        assert "labelled" not in mzlore("bin", "rank", option, "plants").err
    assert "labelled as animals" in mzlore("scan", "--bins", "--where", "only in animals").err


def test_only_a_narrow_terminal_gets_fewer_columns(store, mzlore, monkeypatch):
    add(store, "s", plain(3), [[90, 80, 70]])
    every = store.bins.rank().column_names

    def header():
        return mzlore("bin", "rank").out.splitlines()[0].split()

    monkeypatch.setenv("COLUMNS", "120")
    assert header() == every
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    assert header() == ["bin", "method", "mz", "rt_s", "rank_low", "rank_high", "reason"]
    assert f"7 of {len(every)} columns" in mzlore("bin", "rank").err
    assert "no rows" in mzlore("bin", "rank", "--min-studies", 2).err
    assert list(mzlore.rows("bin", "rank")[0]) == every
    monkeypatch.setenv("COLUMNS", "400")
    assert header() == every
