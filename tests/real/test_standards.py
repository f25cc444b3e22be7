"""`library build` on public runs of standards."""

import csv

import pytest
from gc_mix import sheet_rows

from mzlore.kb.formats.table_writer import write_rows
from mzlore.pipeline import build_library


@pytest.mark.parametrize("name", ["phenolics", "glucolesquerellin", "cliquems"])
def test_each_standard_becomes_a_record_at_its_time(store, data, name):
    folder = data / "truth" / "standards" / name
    build_library(store, folder, folder / "compounds.csv", "lib", "lc")
    records = store.libraries.show("lib").to_pylist()
    with (folder / "compounds.csv").open() as file:
        rows = {row["name"]: row for row in csv.DictReader(file)}
    assert [record["name"] for record in records] == list(rows)
    for record in records:
        row = rows[record["name"]]
        if row["rt_low_min"]:
            assert float(row["rt_low_min"]) <= record["rt_s"] / 60 <= float(row["rt_high_min"])
        else:
            assert record["rt_s"] == pytest.approx(
                60 * float(row["rt_min"] or row["derived_apex_min"]), abs=1.5
            )
        assert (record["adduct"], record["n_peaks"] > 5) == (row["adduct"], name != "cliquems")


def test_a_gc_mix_gives_indices_and_leaves_isomers_with_no_times_for_review(store, data, tmp_path):
    folder = data / "runs" / "gc-pyms-tms-mix"
    rows, isomers = sheet_rows(folder), {"leucine", "isoleucine", "citric acid", "isocitric acid"}
    sheet = [(*row[:3], "" if row[0] in isomers else row[3]) for row in rows]
    write_rows([("name", "formula", "smiles", "rt_s"), *sheet], tmp_path / "sheet.csv")
    built = build_library(store, folder / "gc01_0812_066.cdf", tmp_path / "sheet.csv", "lib", "gc")
    assert {row["status"] for row in built.table().to_pylist() if row["name"] in isomers} == {"review"}
    records = store.libraries.show("lib").to_pylist()
    assert len(records) >= 25
    for record in records:
        assert (
            min(abs(record["rt_s"] - row[3]) for row in rows if row[0] == record["name"].rstrip(" 23")) < 1.5
        )
    # Between the run's C12 at 875.7 s and its C15 at 1367.7 s.
    (succinate,) = (record for record in records if record["name"] == "succinic acid")
    assert succinate["ri"] == pytest.approx(1200 + 300 * (1072 - 875.7) / (1367.7 - 875.7), abs=2)
