"""Does `probability` mean what it says, on spectra of laboratories that the library does not have?"""

import numpy as np
import pytest

from mzlore.kb.formats.columns import floats, integers
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.store import Store
from mzlore.kb.thresholds.calibration import calibration_error

MOST_EI_QUERIES = 150  # of each contributor


def skeletons(records):
    return np.array([(key or "")[:14] for key in records["inchikey"].to_pylist()])


def contributors(records):
    return np.array(
        [dict(pair.values() for pair in row)["Contributor"] for row in records["fields"].to_pylist()]
    )


def judged(store, queries, library, **options):
    hits = store.libraries.search(queries, library, top=1, **options)
    truth = skeletons(queries)[np.searchsorted(integers(queries, "id"), integers(hits, "query"))]
    return floats(hits, "probability"), skeletons(hits) == truth


def show(name, stated, right):
    sure, error = right[stated >= 0.9], calibration_error(stated, right)
    print(f"{name}: {len(right)} hits, {right.sum()} right, {stated.sum():.0f} expected; ", end="")
    print(f"at 0.9 or more {sure.sum()} of {len(sure)} right; calibration error {error:.3f}")
    return sure, error


def test_ei_hits_at_ninety_percent_leaving_out_one_contributor_at_a_time(data, store):
    store.libraries.import_files(data / "knowledge/massbank/ei_gc.msp.gz", "ei")
    records, results = store.libraries.records("ei"), []
    source = contributors(records)
    for name in (
        name for name, count in zip(*np.unique(source, return_counts=True), strict=True) if count > 100
    ):
        own = records.filter(source == name)
        store.libraries.retire("ei", own["id"].to_pylist())
        own = own.filter(own["inchikey"].is_valid())
        queries = own.take(np.linspace(0, len(own) - 1, MOST_EI_QUERIES).astype(int))
        results.append(judged(store, queries, "ei", mode="ei"))
        show(name, *results[-1])
        store.libraries.revert("ei@1")
    sure, error = show("EI, all", *map(np.concatenate, zip(*results, strict=True)))
    assert len(sure) >= 80 and sure.mean() >= 0.9 and error <= 0.06


@pytest.fixture(scope="module")
def massbank(data, tmp_path_factory):
    with Store(tmp_path_factory.mktemp("massbank")) as store:
        store.libraries.import_files(data / "knowledge/massbank/ms2_reference.msp.gz", "all")
        queries = read_spectra(data / "knowledge/massbank/ms2_queries.msp.gz").records
        yield store, queries.filter(queries["inchikey"].is_valid())


def test_a_batch_of_which_the_library_holds_a_tenth(massbank):
    store, queries = massbank
    held = np.isin(skeletons(queries), skeletons(store.libraries.records("all")))
    kept = ~held
    kept[np.random.default_rng(0).choice(np.flatnonzero(held), kept.sum() // 9, replace=False)] = True
    stated, right = judged(store, queries.filter(kept), "all")
    assert show("A tenth held", stated, right)[1] <= 0.07 and right[stated >= 0.5].mean() >= 0.6


def test_max_error_holds(massbank):
    store, queries = massbank
    _, right = judged(store, queries, "all", max_error=0.05)
    print(f"--max-error 0.05: {len(right)} hits, {1 - right.mean():.1%} wrong")
    assert len(right) >= 3000 and 1 - right.mean() <= 0.06


def test_each_laboratory_alone_is_not_overrated(massbank):
    store, queries = massbank
    source = contributors(queries)
    for name in np.unique(source):
        stated, right = judged(store, queries.filter(source == name), "all")
        show(name, stated, right)
        assert stated.mean() <= right.mean() + 0.05


def test_a_laboratory_that_was_in_no_fit(massbank):
    """RIKEN's MS/MS records are mostly under a licence that kept them out of the shipped model."""
    store, _ = massbank
    records = store.libraries.records("all")
    own = records.filter(contributors(records) == "RIKEN")
    store.libraries.retire("all", own["id"].to_pylist())
    unfitted = own.filter(["NC" in (licence or "") for licence in own["licence"].to_pylist()])
    sure, error = show("RIKEN", *judged(store, unfitted.filter(unfitted["inchikey"].is_valid()), "all"))
    store.libraries.revert("all@1")
    assert len(sure) >= 100 and sure.mean() >= 0.92 and error <= 0.08
