"""The Snyder and Ingalls laboratories' own tables, against the same files read with `csv`."""

import csv
import gzip
from collections import Counter

import numpy as np
import pytest

from mzlore.kb.formats.record import field_texts
from mzlore.kb.studies.samples import Sample


def rows_of(path):
    opener = gzip.open if path.suffix == ".gz" else open
    with opener(path, "rt", encoding="utf-8", errors="replace") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("column", "compounds", "spectra"), [("hilic", 846, 2108), ("rplc", 917, 1617)])
def test_snyder_imports_whole(data, store, column, compounds, spectra):
    files = [data / f"truth/libraries/snyder_{column}{end}" for end in (".csv", "_ms2.csv.gz")]
    store.libraries.import_files(files, "snyder")
    records = store.libraries.records("snyder")
    table = {row["Lab.ID"]: row for row in rows_of(files[0])}
    ions = set()
    peaks = Counter()
    for key, record in zip(field_texts(records, "Lab.ID"), records.to_pylist(), strict=True):
        if record["peak_mz"]:
            peaks[key, record["polarity"], record["collision_energy"], len(record["peak_mz"])] += 1
        if row := table.get(key):
            ions.add((key, record["polarity"]))
            assert record["name"] == row["Compound.name"].replace("\u00a0", " ").strip()
            assert record["rt_s"] == pytest.approx(float(row["RT"]))
            assert record["precursor_mz"] == float(row[f"mz.{record['polarity'][:3]}"])
    assert (len(ions), peaks.total()) == (2 * compounds, spectra)
    assert peaks == Counter(
        (row["Lab.ID"], row["polarity"], row["collision_energy"], row["peaks"].count(":"))
        for row in rows_of(files[1])
    )
    assert store.libraries.import_files(files, "snyder").version.number == 1


def test_ingalls_imports_whole(data, store):
    path = data / "truth/libraries/ingalls_standards.csv"
    store.libraries.import_files(path, "ingalls", strict=True)
    records = store.libraries.records("ingalls")
    assert Counter(field_texts(records, "chromatography")) == {"HILIC": 286, "RP": 145, "LipidC18": 55}
    for row, record in zip(rows_of(path), records.to_pylist(), strict=True):
        assert record["polarity"] == ("negative" if row["z"] == "-1" else "positive")
        assert record["rt_s"] == (
            None if row["RT_minute"] == "NA" else pytest.approx(float(row["RT_minute"]) * 60)
        )
        assert (
            record["precursor_mz"] == float(row["mz"]) if row["mz"] != "NA" else record["adduct"] == "[M-H]-"
        )
    assert "empty" not in store.libraries.check("ingalls")["problem"].to_pylist()


def test_ingalls_names_a_simulated_study_by_mass_and_retention(data, store, write):
    path = data / "truth/libraries/ingalls_standards.csv"
    store.libraries.import_files(path, "hilic", where={"Column": "HILIC"})
    rows = [row for row in rows_of(path) if (row["Column"], row["z"]) == ("HILIC", "1")][::4]
    errors = np.random.default_rng(0).normal(0, 1, (len(rows), 2))
    features = [
        {
            "mz": float(row["mz"]) + 3e-4 * da,
            "rt_s": float(row["RT_minute"]) * 60 + 2 * s,
            "polarity": "positive",
        }
        for row, (da, s) in zip(rows, errors, strict=True)
    ]
    store.studies.add("sea", "lc", [Sample("a")], features, np.full((len(rows), 1), 1e5))
    named = store.studies.annotate("sea", ["hilic"]).to_pylist()
    right = [
        hit
        for hit in named
        if hit["new_name"] in {r["Compound_Name"] for r in rows if abs(float(r["mz"]) - hit["mz"]) < 0.002}
    ]
    print(f"{len(right)} right of {len(named)} named, of {len(rows)} simulated features")
    assert {hit["evidence"] for hit in named} == {"mass+retention"}
    assert len(right) >= 0.9 * len(rows)
