import os
import signal

import pytest
from builders import contents, msp

from mzlore.kb.store import Store
from mzlore.pipeline import process, target
from mzlore.pipeline.simulate.compounds import random_compounds
from mzlore.pipeline.simulate.instrument import Instrument, simulate_run

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as started:
        yield started


def outcome(folder, runs, **options):
    with Store(folder) as store:
        assert process(store, runs, "s", "lc", **options).failures == []
        assert store.maintenance.check() == []
        held = contents(store)  # runs are numbered as they finish, so compare what follows from them
        return {name: held[name] for name in ("results", "samples", "bins", "assignments")}


def test_one_job_two_jobs_and_a_cluster_agree(tmp_path, runs, cluster):
    alone = outcome(tmp_path / "a", runs)
    assert len(alone["assignments"]) >= 10
    assert outcome(tmp_path / "b", runs, jobs=2) == alone
    assert outcome(tmp_path / "c", runs, scheduler=cluster.scheduler_address) == alone


def test_targets_on_a_cluster(store, mzlore, write, tmp_path, cluster):
    compounds = random_compounds(5, 2, duration_s=90)
    simulate_run(
        run := tmp_path / "swath.mzML", compounds, Instrument("swath", 90, windows=[(100, 450), (450, 800)])
    )
    records = (
        msp(
            c.name,
            "; ".join(f"{mz} {y}" for mz, y in zip(c.spectrum.mz, c.spectrum.intensity, strict=True)),
            PrecursorMZ=c.mz,
        )
        for c in compounds
    )
    store.libraries.import_files(write("l.msp", "".join(records)), "lib")
    there = target(store, run, "a", "lc", "lib", scheduler=cluster.scheduler_address).rows
    assert len(there) and there.to_pylist() == target(store, run, "b", "lc", "lib").rows.to_pylist()


def test_a_lost_worker_changes_nothing(tmp_path, runs, cluster):
    with distributed.Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

    def kill(done, total, what):
        if done == 1:
            os.kill(victim, signal.SIGKILL)

    assert outcome(tmp_path / "a", runs, scheduler=cluster.scheduler_address, progress=kill) == outcome(
        tmp_path / "b", runs
    )


def test_runs_added_later_give_the_same_table(store, runs):
    process(store, runs, "whole", "lc")
    process(store, runs / "run0.mzML", "grown", "lc")
    assert process(store, sorted(runs.iterdir())[1:], "grown", "lc").samples == 4
    whole, grown = (store.studies.features(name).drop(["bin"]).to_pylist() for name in ("whole", "grown"))
    assert whole == grown
