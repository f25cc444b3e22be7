"""A simulated store of the paper's size: cross-study answers beside a scan, and the cost of one more study."""

import os
import resource
import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import report, timed, workspace
from mzlore.kb.store import Store
from mzlore.pipeline.simulate.studies import Metabolome

STUDIES, SAMPLES, BINS, FEATURES = 1561, 114_795, 9563, 453
# The scan joins on integers alone, which is several times quicker than going through the documented views.
PLACES = """CREATE TABLE places AS SELECT result_id, position AS sample, coalesce(scale, 1) AS scale,
    dense_rank() OVER (ORDER BY study, species, organ, "group") AS stratum FROM samples JOIN _results USING (study)"""
SCAN = """SELECT bin, stratum, count(*) AS samples, count(height) AS detected, sum(height * scale)
    FROM _observations_rows JOIN _observations USING (file) JOIN _bins USING (result_id, feature)
    JOIN places USING (result_id, sample) {} GROUP BY ALL"""


def simulated(metabolome: Metabolome, number: int):
    rng, weights = np.random.default_rng(number), 1 / (np.arange(BINS) + 100.0)
    present = np.sort(rng.choice(BINS, FEATURES, replace=False, p=weights / weights.sum()))
    study = metabolome.study(number, present, SAMPLES // STUDIES + (number < SAMPLES % STUDIES))
    return f"study {number}", "binbase", study.samples, study.features, study.heights


def paper_sized_store(folder: Path) -> tuple[Store, list[float]]:
    """With MZLORE_BENCH_STORE set, it is built there once and used again."""
    store, metabolome = Store(os.environ.get("MZLORE_BENCH_STORE") or folder), Metabolome(BINS, 0)
    numbers = range(len(store.studies.list()), STUDIES)
    studies = (simulated(metabolome, number) for number in numbers)
    return store, [timed(lambda own=own: store.studies.add(*own), 1)[0] for own in studies]


def rank_after_adding(store: Store) -> float:
    """The median of three, each in a newly opened copy of the store."""
    store.bins.rank()
    store.close()
    with tempfile.TemporaryDirectory() as folder:
        copy, metabolome, seconds = shutil.copytree(store.path, Path(folder, "copy")), Metabolome(BINS, 0), []
        for number in range(STUDIES, STUDIES + 3):
            with Store(copy) as adding:
                adding.studies.add(*simulated(metabolome, number))
            with Store(copy) as ranking:
                seconds.append(timed(ranking.bins.rank, 1)[0])
    return float(np.median(seconds))


if __name__ == "__main__":
    import duckdb

    from mzlore.kb.store.sql import Views

    with workspace(cores=2) as folder:
        store, costs = paper_sized_store(folder)
        if len(costs) == STUDIES:
            early, late = np.median(costs[95:105]), np.median(costs[-10:])
            report(
                "Adding the hundredth study; the last",
                f"{early:.2f} s; {late:.2f} s; {late / early:.1f} times",
                "at most 2",
            )
        shutil.rmtree(store.path / "cache", ignore_errors=True)
        first_s, _ = timed(lambda: store.bins.rank(), 1)
        rank_s, show_s = timed(lambda: store.bins.rank(), 5)[0], timed(lambda: store.bins.occurrence(5), 5)[0]
        report(
            "Peak memory of building, showing and ranking",
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB",
            "4 GB",
        )
        with (
            store.storage.read() as db,
            duckdb.connect() as duck,
        ):  # the scan is spared checking hashes and making views
            Views(store.storage, db, duck).make("observations samples")
            duck.execute(PLACES)
            [(count,)] = duck.execute("SELECT count(*) FROM _observations_rows").fetchall()
            one_s, all_s = (
                timed(lambda where=where: duck.execute(SCAN.format(where)).fetchnumpy(), 2)[0]
                for where in ("WHERE bin = 5", "")
            )
        report(
            "Simulated store",
            f"{STUDIES:,} studies, {SAMPLES:,} samples, {len(store.bins.list()):,} bins, {count:,} observations",
        )
        report(
            "`bin show`; a scan; speed over it",
            f"{1000 * show_s:.0f} ms; {one_s:.1f} s; {one_s / show_s:.0f} times",
            "20",
        )
        report(
            "`bin rank`; a scan; speed over it",
            f"{1000 * rank_s:.0f} ms; {all_s:.1f} s; {all_s / rank_s:.0f} times",
            "20",
        )
        report("The first `bin rank` with no cache at all", f"{first_s:.2f} s")
        report("The first `bin rank` after one more study", f"{rank_after_adding(store):.2f} s", "1.07 s")
