"""Faults planted in simulated studies are named, and clean studies raise none."""

from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy import select, update

from mzlore.kb.formats.columns import floats
from mzlore.kb.health.chromatograms import check_chromatograms
from mzlore.kb.health.drift import check_shifts, check_signal, mass_axis
from mzlore.kb.health.outliers import check_outliers
from mzlore.kb.health.profiles import median_of, profiles_of
from mzlore.kb.health.records import Chromatogram
from mzlore.kb.health.variation import check_batches, check_qcs, qc_variation
from mzlore.kb.storage.models import runs
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample
from mzlore.kb.studies.imported import build_table
from mzlore.kb.studies.runs import RunRecord
from mzlore.pipeline import process
from mzlore.pipeline.simulate import Instrument, random_compounds, simulate_run

FEATURES = [{"mz": 100.05 + 3.7 * at, "rt_s": 30.0 + 4 * at, "polarity": "positive"} for at in range(120)]
KINDS = ("qc", "control", "treated", "treated", "control")


def design(count=26):
    """A blank, and then QCs and two groups in turn, in two batches."""
    samples = [Sample("blank", type="blank", order=0, batch="1")]
    for at in range(count - 1):
        kind = KINDS[at % 5]
        facts = {"type": "qc"} if kind == "qc" else {"group": kind}
        samples.append(Sample(f"{kind} {at + 1}", order=at + 1, batch=str(1 + 2 * at // count), **facts))
    return samples


def heights_of(samples, seed=0, scatter=0.25):
    rng = np.random.default_rng(seed)
    level, effect = rng.lognormal(10, 1.5, 120), rng.normal(0, 1.2, 120) * (rng.random(120) < 0.6)
    columns = {
        "blank": lambda: level * 0.01,
        "qc": lambda: level * np.exp(effect / 2) * rng.lognormal(0, 0.08, 120),
        "control": lambda: level * rng.lognormal(rng.normal(0, 0.2), scatter, 120),
        "treated": lambda: level * np.exp(effect) * rng.lognormal(rng.normal(0, 0.2), scatter, 120),
    }
    heights = np.array([columns[sample.group or sample.type]() for sample in samples]).T
    return heights * (rng.random(heights.shape) > 0.03)


def faults(samples, heights):
    table, background = build_table(samples, FEATURES, heights), np.zeros(120, bool)
    profiles = profiles_of(table, background)
    checks = check_outliers(table, profiles) + check_signal(profiles) + check_batches(profiles)
    return [check for check in checks + check_qcs(qc_variation(table, background)) if check.verdict == "look"]


def test_medians_pass_over_gaps():
    values = np.array([[1, np.nan, 3, 10], [np.nan] * 4, [4, 2, np.nan, np.nan]])
    np.testing.assert_array_equal(median_of(values, 1), [3, np.nan, 3])


@pytest.mark.parametrize("count", [2, 4, 9, 26, 80])
def test_clean_studies_are_quiet(count):
    samples = design(count)
    for seed in range(20):
        assert faults(samples, heights_of(samples, seed, (0.15, 0.6)[seed % 2])) == []


def weak(heights):
    heights[:, 7] /= 8


def sparse(heights):
    heights[40:, 7] = 0


def scrambled(heights):
    heights[:, 7] *= np.random.default_rng(1).lognormal(0, 1.5, 120)


def swapped(heights):
    heights[:, [7, 8]] = heights[:, [8, 7]]


def copied(heights):
    heights[:, 7] = heights[:, 2]


def sample_as_blank(heights):
    heights[:, 0] = heights[:, 2] * 0.9


@pytest.mark.parametrize(
    ("plant", "words", "named"),
    [
        (weak, "times lower", ("control 7",)),
        (sparse, "Far fewer peaks", ("control 7",)),
        (scrambled, "The profile is unlike", ("control 7",)),
        (swapped, "control 7 (like treated), treated 8 (like control)", ("control 7", "treated 8")),
        (copied, "control 7 (as control 2)", ("control 7",)),
        (sample_as_blank, "A blank has most", ("blank",)),
    ],
)
def test_a_faulty_run_is_named(plant, words, named):
    samples = design()
    heights = heights_of(samples)
    plant(heights)
    [check] = faults(samples, heights)
    assert words in check.text
    assert check.samples == named


def test_a_fading_signal_is_measured():
    samples = [replace(sample, batch=None) for sample in design()]
    fading = 0.5 ** (np.arange(26) / 20)  # the QCs are injections 1 to 21
    [check] = [c for c in faults(samples, heights_of(samples) * fading) if c.topic == "Signal drift"]
    assert int(check.text.partition("falls by ")[2][:2]) == pytest.approx(50, abs=3)
    assert "one after another" not in check.text


def test_noisy_qcs():
    samples = design()
    heights = heights_of(samples)
    heights[:, 1::5] *= np.random.default_rng(0).lognormal(0, 0.5, (120, 5))
    assert [check.topic for check in faults(samples, heights)] == ["QC variation"]


def test_a_batch_effect_and_groups_that_are_batches():
    samples = design()
    heights = heights_of(samples)
    confounded = [replace(sample, batch=sample.group or "control") for sample in samples]
    assert "No batch holds two groups" in faults(confounded, heights)[0].text
    heights[:, 14:] *= np.random.default_rng(0).lognormal(0, 0.6, (120, 1))
    assert any("differ between batches" in check.text for check in faults(samples, heights))


@pytest.mark.parametrize(
    ("shifts", "words"),
    [
        (np.arange(26) / 2, "move by +12.0 ppm"),
        (np.where(np.arange(26) == 7, -9.0, 0), "control 7 (-9.0 ppm)"),
        (np.sin(np.arange(26)), "agree within 2.0 ppm"),
    ],
)
def test_shifts_in_words(shifts, words):
    samples = design()
    profiles = profiles_of(build_table(samples, FEATURES, heights_of(samples)), np.zeros(120, bool))
    assert words in check_shifts(mass_axis(), profiles, shifts, "")[0].text


def test_a_signal_that_drops_out():
    rt_s, record = np.arange(200.0), RunRecord("", "", None, {}, "done", {"total_ions": []})
    signal = 1e4 + 1e6 * np.exp(-((rt_s - 50) ** 2) / 8)
    traces = [Chromatogram(f"run {at}", 1, rt_s + at / 10, signal / 3**at) for at in range(4)]
    members = [(Sample(f"run {at}"), record) for at in range(5)]
    assert check_chromatograms(members, traces)[0].verdict == "fine"
    traces.append(Chromatogram("run 4", 1, rt_s, np.where((rt_s >= 120) & (rt_s <= 140), 50, signal)))
    assert "run 4 (120 to 139 s)" in check_chromatograms(members, traces)[0].text


def test_a_table_says_what_it_cannot_show(store):
    samples = design()
    heights = heights_of(samples)
    heights[:70, 0] = heights[:70].max(axis=1)
    store.studies.add("table", "lc", samples, FEATURES, heights)
    health = store.studies.health("table")
    unchecked = {check.topic for check in health.checks if check.verdict == "not checked"}
    assert unchecked == {"Chromatograms", "Mass drift", "Retention drift", "Joining the bins"}
    assert health.checks[0].verdict == "look"
    assert "Background is 58% of the features" in health.problems[-1].text
    qcs = np.where(heights[70, 1::5] > 0, heights[70, 1::5], np.nan)
    assert health.qc_variation["rsd"][0].as_py() == pytest.approx(
        np.nanstd(qcs, ddof=1) / np.nanmean(qcs), 1e-4
    )
    first = floats(health.runs, "pc1")
    assert abs(np.corrcoef(first[[2, 5, 7, 3, 4, 8]], [0, 0, 0, 1, 1, 1])[0, 1]) > 0.95


def test_a_study_of_another_column_does_not_join(store):
    samples = design(6)
    times = np.random.default_rng(0).permutation([feature["rt_s"] for feature in FEATURES])
    shuffled = [feature | {"rt_s": time} for feature, time in zip(FEATURES, times, strict=True)]
    for name, features in (("first", FEATURES), ("again", FEATURES), ("other", shuffled)):
        store.studies.add(name, "lc", samples, features, heights_of(samples))
    assert store.studies.health("again").problems == ()
    assert "binned apart" in store.studies.health("other").problems[0].text


@pytest.mark.parametrize(("samples", "features"), [(1, 1), (3, 1), (4, 30)])
def test_the_least_of_studies(store, samples, features):
    described = [Sample(f"run {at}") for at in range(samples)]
    store.studies.add("least", "lc", described, FEATURES[:features], np.ones((features, samples)))
    assert store.studies.health("least").explained == ()


@pytest.fixture(scope="module")
def processed(tmp_path_factory):
    """Run 1 is 12 ppm heavy, run 2 is 9 s late, run 3 is cut short, and run 6 is no run."""
    folder, compounds = tmp_path_factory.mktemp("health"), random_compounds(25, 0, duration_s=90)
    for at in range(6):
        own = [replace(c, mz=c.mz * (1 + 12e-6 * (at == 1)), rt_s=c.rt_s + 9 * (at == 2)) for c in compounds]
        instrument = Instrument(duration_s=80 if at == 3 else 110, spikes=10)
        simulate_run(folder / f"run{at}.mzML", own, instrument, at)
    (folder / "run6.mzML").write_text("not a run")
    with Store(tmp_path_factory.mktemp("store")) as store:
        process(store, folder, "faulty", "lc")
        process(store, [folder / f"run{at}.mzML" for at in (0, 4, 5)], "clean", "lc")
        yield store


def test_faults_in_raw_runs(processed):
    health = processed.studies.health("faulty")
    assert {check.topic: check.samples for check in health.problems} == {
        "Files": ("run6",),
        "Chromatograms": ("run3",),
        "Mass drift": ("run1",),
        "Retention drift": ("run2",),
    }
    assert health.runs["mass_shift_ppm"][1].as_py() == pytest.approx(12, abs=2)
    assert health.runs["retention_shift_s"][2].as_py() == pytest.approx(9, abs=0.5)
    assert len(health.chromatograms) == 6
    assert processed.studies.health("clean").problems == ()


def test_runs_from_before_chromatograms_were_kept(processed):
    with processed.storage.write() as db:
        row = db.execute(select(runs).where(runs.c.file_name == "run3.mzML")).one()
        older = {key: value for key, value in row.detail.items() if key != "total_ions"}
        db.execute(update(runs).where(runs.c.id == row.id).values(detail=older))
        checks = processed.studies.health("faulty").checks
        db.execute(update(runs).where(runs.c.id == row.id).values(detail=row.detail))
    assert any("no total ion chromatogram for 1 of the runs" in check.text for check in checks)
