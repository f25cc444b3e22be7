"""Runs that share a name, and corrections to a study. The runs are simulated."""

import shutil

import pytest
from builders import msp
from sqlalchemy import select, update

from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.storage.models import study_runs
from mzlore.kb.studies import Sample
from mzlore.pipeline import drop_samples, edit_study, process, rename_sample, rename_study, target
from mzlore.pipeline.simulate import Instrument, random_compounds, simulate_run


@pytest.fixture
def runs(cases, tmp_path):
    """QC_01 of day 1 is 1,000,000 high, and that of day 2 half as high. `a` and `b` are copies of the two."""
    for day, name in (("day1", "a"), ("day2", "b")):
        for copy in (tmp_path / day / "QC_01.mzML.gz", tmp_path / "runs" / f"{name}.mzML.gz"):
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(cases / "runs" / day / "QC_01.mzML.gz", copy)
    return tmp_path


@pytest.fixture
def processed(store, runs, cases, write):
    store.libraries.import_files(cases / "runs/six.msp", "six")
    sheet = write("sheet.csv", "file,group\na,x\nb,x\n")
    process(store, runs / "runs", "s", "lc", samples=sheet, libraries=["six"])
    return sheet


def heights(store, study="s"):
    row = store.studies.features(study).to_pylist()[0]
    return {name: round(row[name] / 5e5) / 2 for name in store.studies.samples(study)["sample"].to_pylist()}


def identities(store, study):
    return store.studies.features(study).select(["bin", "name", "evidence"]).to_pylist()


def facts(store, column, study="s"):
    return store.studies.samples(study)[column].to_pylist()


def test_9a_a_namesake_from_another_folder_is_a_second_sample(store, runs, caplog):
    for day in ("day1", "day2", "day1", "day2"):
        done = process(store, runs / day, "s", "lc")
    assert heights(store) == {"QC_01": 1, "day2/QC_01": 0.5} and done.result == "s@2"
    assert "shares its name" in caplog.text


def test_9b_a_run_is_known_again_wherever_it_lies(store, runs):
    process(store, [runs / "day1", runs / "day2"], "s", "lc")
    assert process(store, runs / "day1", "s", "lc").result == "s@1"
    assert process(store, (runs / "day2").rename(runs / "moved"), "s", "lc").result == "s@1"
    assert heights(store) == {"day1/QC_01": 1, "day2/QC_01": 0.5}


def test_a_changed_file_replaces_its_run_only_when_told(mzlore, store, runs):
    command = "process", runs / "day1", "--study", "s", "--method", "lc", "--jobs", 1
    mzlore(*command)
    shutil.copyfile(runs / "day2/QC_01.mzML.gz", runs / "day1/QC_01.mzML.gz")
    assert '"QC_01". To replace that run, give `process --replace`' in mzlore(*command, code=1).err
    assert heights(store) == {"QC_01": 1}
    mzlore(*command, "--replace")
    assert heights(store) == {"QC_01": 0.5}


def test_namesakes_take_their_own_rows_of_a_sheet(store, runs, write):
    sheet = write("s.csv", "file,batch\nD:\\day2\\QC_01.raw,2\nD:\\day1\\QC_01.raw,1\n")
    for day in ("day1", "day2"):
        process(store, runs / day, "s", "lc", samples=sheet)
    assert facts(store, "batch") == ["1", "2"]


def test_runs_from_before_paths_were_recorded(store, runs):
    process(store, runs / "day1", "s", "lc")
    with store.storage.write() as db:
        stored = db.execute(select(study_runs.c.facts)).scalar_one()
        del stored["history"]
        db.execute(update(study_runs).values(facts=stored))
    rename_sample(store, "s", "QC_01", "pool")
    with pytest.raises(InputError, match="--replace"):
        process(store, runs / "day2", "s", "lc")
    assert process(store, runs / "day1", "s", "lc").result == "s@2"


@pytest.mark.parametrize(
    ("words", "expected", "groups"),
    [
        (("edit", "s", "--samples", "edits.csv"), {"a": 1, "b": 0.5}, ["x", "y"]),
        (("drop", "s", "a"), {"b": 0.5}, ["x"]),
        (("rename", "s", "--sample", "a", "z"), {"z": 1, "b": 0.5}, ["x", "x"]),
    ],
)
def test_25_corrections_need_no_raw_file_and_outlast_processing(
    mzlore, store, runs, processed, write, monkeypatch, words, expected, groups
):
    before = store.studies.features("s")
    monkeypatch.chdir(write("edits.csv", "file,group\nb,y\n").parent)
    (runs / "runs").rename(runs / "away")
    assert mzlore("study", *words).out == "s@2: 1 change\n"
    assert (heights(store), facts(store, "group")) == (expected, groups)
    assert store.studies.features("s@1").equals(before) and facts(store, "group", "s@1") == ["x", "x"]
    assert identities(store, "s") == identities(store, "s@1")
    assert sum(row["evidence"] is not None for row in identities(store, "s")) == 6
    for sheet in (None, processed):
        assert process(store, runs / "away", "s", "lc", samples=sheet).result == "s@2"
    assert store.maintenance.check() == []


def test_a_later_sheet_with_a_new_value_is_taken(store, runs, processed, write):
    edit_study(store, "s", write("e.csv", "sample,group,dose\nb,y,5\n"))
    process(store, runs / "runs", "s", "lc", samples=write("new.csv", "file,group\na,x\nb,z\n"))
    assert (facts(store, "group"), facts(store, "dose")) == (["x", "z"], [None, "5"])


def test_a_dropped_run_comes_back_when_asked(store, runs, processed):
    drop_samples(store, "s", "a")
    assert process(store, runs / "runs/a.mzML.gz", "s", "lc").samples == 1
    assert process(store, runs / "runs", "s", "lc", include_dropped=True).samples == 2
    assert process(store, runs / "runs", "s", "lc").result == "s@3"


def test_a_renamed_study_keeps_its_results_and_runs(store, runs, processed):
    before = store.studies.features("s")
    assert rename_study(store, "s", "t").result == "t@2"
    assert store.studies.list()["name"].to_pylist() == ["t"]
    assert store.studies.features("t").equals(before) and store.studies.features("t@1").equals(before)
    assert rename_study(store, "t", "s").result == "s@3"
    assert process(store, runs / "runs", "s", "lc").result == "s@3"


def test_a_correction_leaves_the_method_as_it_is_now(store, runs, write):
    for study, snr in (("s", 4), ("t", 6)):
        process(store, runs / "runs", study, write("m.toml", f'extends = "lc"\n[peaks]\nmin_snr = {snr}'))
    drop_samples(store, "s", "a")
    assert store.methods.get("m").peaks.min_snr == 6


def test_targeted_results_follow_their_samples(store, tmp_path, write):
    compounds = random_compounds(4, 5, duration_s=60, mz_range=(101, 199))
    peaks = ["; ".join(map("{} {}".format, own.spectrum.mz, own.spectrum.intensity)) for own in compounds]
    library = "".join(
        msp(own.name, text, PrecursorMZ=own.mz) for own, text in zip(compounds, peaks, strict=True)
    )
    store.libraries.import_files(write("l.msp", library), "lib")
    runs = [tmp_path / "a.mzML", tmp_path / "b.mzML"]
    for seed, run in enumerate(runs):
        simulate_run(
            run, compounds, Instrument("swath", 60, 0.6, windows=((100, 150), (150, 200))), seed=seed
        )
    before = target(store, runs, "s", "lc", "lib").rows.to_pylist()
    rename_sample(store, "s", "b", "z")
    drop_samples(store, "s", "a")
    after = [(row["sample"], row["name"], row["mci"]) for row in store.studies.targets("s").to_pylist()]
    assert after and after == [("z", row["name"], row["mci"]) for row in before if row["sample"] == "b"]


@pytest.fixture
def imported(store):
    samples = [
        Sample("a", group="x", facts={"Dose": "1"}),
        Sample("b", group="QC", type="qc"),
        Sample("c", group="x"),
    ]
    features = [{"mz": 195.0877, "rt_s": 60, "source_name": "caffeine"}, {"mz": 300.1, "rt_s": 90}]
    store.studies.add("s", "lc", samples, features, [[5e5, 1e6, 15e5], [7, 0, 0]])


def test_an_imported_study_is_corrected_alike(store, imported, write):
    edit_study(store, "s", write("e.csv", "sample,group,dose,organ\na,,(clear),liver\nb,y,2,\n"))
    assert [facts(store, column) for column in ("group", "type", "Dose", "organ")] == [
        ["x", "y", "x"],
        ["sample"] * 3,
        [None, "2", None],
        ["liver", None, None],
    ]
    drop_samples(store, "s", ["A.mzML"])
    assert rename_sample(store, "s", "c", "d").result == "s@4"
    assert heights(store) == {"b": 1, "d": 1.5} and heights(store, "s@1") == {"a": 0.5, "b": 1, "c": 1.5}
    assert (
        identities(store, "s")[0] == identities(store, "s@1")[0]
        and identities(store, "s")[0]["name"] == "caffeine"
    )
    assert store.maintenance.check() == []


@pytest.mark.parametrize("name", ["samples.csv", "samples.xlsx"])
def test_an_untouched_sheet_changes_nothing(mzlore, imported, tmp_path, name):
    mzlore("study", "samples", "s", "--out", tmp_path / name)
    assert mzlore("study", "edit", "s", "--samples", tmp_path / name).out == "s@1: 0 changes\n"


def test_mistakes_change_nothing(store, imported):
    store.studies.add("other", "lc", [Sample("a")], [{"mz": 100, "rt_s": 5}], [[1]])
    for cause, correct, *arguments in [
        ("no sample", drop_samples, "s", ["a", "zzz"]),
        ("leave no sample", drop_samples, "s", ["a", "b", "c"]),
        ("never change", drop_samples, "s@1", "a"),
        ("no study", drop_samples, "t", "a"),
        ("already", rename_sample, "s", "a", "b"),
        ("cannot name", rename_sample, "s", "a", ""),
        ("already", rename_study, "s", "other"),
        ("cannot name", rename_study, "s", "t@1"),
    ]:
        with pytest.raises((InputError, NotFoundError), match=cause):
            correct(store, *arguments)
    assert store.studies.list()["result"].to_pylist() == [1, 1]
