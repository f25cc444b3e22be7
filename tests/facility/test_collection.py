from mzlore.pipeline import process


def test_gc_forgets_only_runs_that_no_study_uses(store, runs):
    process(store, runs / "run0.mzML", "kept", "lc")
    process(store, runs / "run1.mzML", "gone", "lc")
    store.studies.remove("gone")
    store.maintenance.gc()
    assert [process(store, runs / f"run{n}.mzML", "new", "lc").reused for n in (0, 1)] == [1, 0]
