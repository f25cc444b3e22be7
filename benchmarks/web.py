"""Routes beside their Python calls on the simulated paper-sized store, and many clients during an import."""

import multiprocessing
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np

from benchmarks.bins import BINS, STUDIES, paper_sized_store, simulated
from benchmarks.harness import report, timed, workspace
from mzlore.kb.store import Store
from mzlore.kb.studies.overview import overview
from mzlore.pipeline.simulate.studies import Metabolome

CLIENTS, IMPORTS, REPEATS, BIN = 20, 3, 9, 5
VISITS = ("/", f"/bin/{BIN}", "/api/ranking", f"/api/bins/{BIN}/occurrence", "/study?name=study+7")


def import_studies(path: Path) -> None:
    metabolome = Metabolome(BINS, 0)
    with Store(path) as store:
        for number in range(STUDIES, STUDIES + IMPORTS):
            store.studies.add(*simulated(metabolome, number))


def bin_calls(store: Store) -> None:
    store.bins.get(BIN)
    store.bins.dossier(BIN)
    store.bins.evidence(BIN)
    store.bins.peak_shapes(BIN)


def home_calls(store: Store) -> None:
    overview(store.storage)
    store.libraries.list()
    store.bins.count()
    store.bins.count(named_only=True)
    store.bins.rank()


def compare(store: Store, client: httpx.Client) -> None:
    for path, call in (
        (f"/api/bins/{BIN}/occurrence", lambda: store.bins.occurrence(BIN)),
        (f"/bin/{BIN}", lambda: bin_calls(store)),
        ("/api/ranking", store.bins.rank),
        ("/", lambda: home_calls(store)),
    ):
        route_s = timed(lambda path=path: client.get(path).raise_for_status(), REPEATS)[0]
        call_s = timed(call, REPEATS)[0]
        measured = f"{1000 * route_s:.0f} ms; {1000 * call_s:.0f} ms; {route_s / call_s:.1f} times"
        report(f"`{path}`; its Python calls", measured, "at most 2")


def crowd(store: Store, client: httpx.Client) -> None:
    importer = multiprocessing.get_context("spawn").Process(target=import_studies, args=(store.path,))

    def visit(number: int) -> list[tuple[float, bool]]:
        """Until the import ends, and then once more to meet the changed store."""
        seen, running = [], True
        while running:
            running, start = importer.exitcode is None, time.perf_counter()
            try:
                good = client.get(VISITS[(number + len(seen)) % len(VISITS)]).status_code == 200
            except httpx.HTTPError:
                good = False
            seen.append((time.perf_counter() - start, good))
        return seen

    importer.start()
    with ThreadPoolExecutor(CLIENTS) as pool:
        seconds, good = np.array([reply for seen in pool.map(visit, range(CLIENTS)) for reply in seen]).T
    if client.get("/api/studies").json()["total"] != STUDIES + IMPORTS:
        sys.exit("the import failed")
    report(
        f"{CLIENTS} clients while {IMPORTS} studies are imported",
        f"{len(good) - good.sum():.0f} errors in {len(good):,} requests; "
        f"median {np.median(seconds):.2f} s, slowest {seconds.max():.2f} s; "
        f"{seconds.max() / np.median(seconds):.1f} times",
        "no errors; at most 5 times",
    )


if __name__ == "__main__":
    with workspace(cores=2) as folder:
        built = paper_sized_store(folder / "built")[0]
        built.close()
        store = Store(shutil.copytree(built.path, folder / "copy"))  # the import must not change a kept store
        words = [sys.executable, "-m", "mzlore.cli", "--store", str(store.path), "serve", "--port", "0"]
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
            try:
                address = server.stdout.readline().strip()
                with httpx.Client(base_url=address, timeout=300, trust_env=False) as client:
                    compare(store, client)
                    crowd(store, client)
            finally:
                server.terminate()
