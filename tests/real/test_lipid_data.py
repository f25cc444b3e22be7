"""Lipids in public data. `pytest -s` prints the figures."""

from collections import Counter

import pytest
from builders import nearest

from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.store import Store
from mzlore.pipeline import process


@pytest.fixture(scope="module")
def lipids(tmp_path_factory, data):
    with Store(tmp_path_factory.mktemp("lipids")) as store:
        print(store.lipids.build("lipids"))
        yield store


def test_riken_ims_class_and_sum(lipids, data):
    records = read_spectra(data / "knowledge/massbank/lipids.msp.gz").records
    records = records.filter(["RIKEN_IMS" in accession for accession in records["accession"].to_pylist()])
    formulas = dict(
        zip(*(lipids.libraries.records("lipids")[c].to_pylist() for c in ("id", "formula")), strict=True)
    )
    hits = {row["query"]: row for row in lipids.libraries.search(records, "lipids", top=1).to_pylist()}
    right, total = Counter(), Counter()
    for record in records.select(["id", "name", "formula"]).to_pylist():
        # Within a class, the formula fixes the sum composition and the oxygens.
        kind, hit = record["name"].replace("(", " ").replace("[", " ").split()[0], hits.get(record["id"])
        group = kind + " oxidised" * ("(" in record["name"])
        total[group] += 1
        right[group] += bool(
            hit and hit["name"].split()[0] == kind and formulas[hit["id"]] == record["formula"]
        )
    print(
        f"{right.total()} of {total.total()}:",
        {group: f"{right[group]}/{count}" for group, count in total.items()},
    )
    assert total.total() == 1139 and right.total() >= 0.9 * 1139


def test_serum_and_triacylglycerols(lipids, data):
    process(
        lipids, data / "runs/lipid-lipidms-rebuilt/dda_pos_serum.mzML.gz", "serum", "lc", libraries=["lipids"]
    )
    rows = [row | {"mz": row["precursor_mz"]} for row in lipids.lipids.annotate(study="serum").to_pylist()]
    assert [
        nearest(rows, mz, rt_s, 0.01, 15)["species"] for mz, rt_s in ((760.585, 538), (496.340, 105))
    ] == ["PC 34:1", "LPC 16:0"]
    named = lipids.studies.features("serum").to_pylist()
    assert nearest(named, 760.585, 538, 0.01, 15)["name"] == "PC 34:1"
    balance = lipids.thresholds.agreement("lipids", "lipid-rules", study="serum").rows.to_pylist()
    print(balance)
    # Both annotators come from the same templates and do not disagree here, so no number may be given.
    assert balance[0]["agree"] > 150 and balance[0]["threshold"] is None
    assert "too few disagreements" in balance[0]["note"]
    process(lipids, data / "runs/dda-lipid-tg", "tg", "lc")
    classes = Counter(lipids.lipids.annotate(study="tg")["class"].to_pylist())
    print(classes)
    assert classes.most_common(1)[0][0] == "TG" and classes["TG"] >= 10


def test_retention_model(store, data):
    model = store.lipids.retention_model(data / "knowledge/structures/rt_lipids_riken_ims.tsv")
    print(
        f"Q2 {model.q2:.3f}, RMSE {model.rmse_s:.1f} s, {model.compounds} compounds, {model.components} components"
    )
    assert model.q2 >= 0.95
