"""Real exports of other programs and repositories. The counts are those of their inventory."""

from collections import Counter

import pytest

from mzlore.pipeline import import_study


# The last three values are the first row's m/z, time and last height, as a text editor shows them.
@pytest.mark.parametrize(
    ("files", "rows", "samples", "mz", "rt_s", "height"),
    [
        ("asari/*", 1118, 4, 67.2488, 244.95, 280749146),
        ("compound-discoverer/cys*", 300, 20, None, 1.906 * 60, 1028917.79),
        ("compound-discoverer/lipids*", 97, 10, 498.2879, 0.74 * 60, None),
        ("metabolights/*", 113, 234, 147.065655, 4.75 * 60, 187119),
        ("metaboscape/cultures.csv", 1000, 13, 376.13943 - 17.00329, 157.51, None),  # as [M+H-H2O]+
        ("metaboscape/rye.xlsx", 805, 59, 353.34117, 0, None),
        ("mwtab/*", 319, 42, None, None, None),
        ("openms/*", 300, 22, 419.277215, 319.104332, 16630.3828125),
        ("progenesis/*", 411, 50, 546.356206, 11.138267 * 60, 523.1308),
        ("xcms-w4m/*", 300, 4, 200.100006, 2876.967, None),
    ],
)
def test_an_export_has_its_rows_samples_and_times(store, data, files, rows, samples, mz, rt_s, height):
    done = import_study(store, sorted((data / "truth/exports").glob(files)), "s")
    first = store.studies.features("s").slice(0, 1).to_pylist()[0]
    assert (done.features, done.samples) == (rows, samples)
    expected = [None if value is None else pytest.approx(value, rel=1e-6) for value in (mz, rt_s, height)]
    assert [first["mz"], first["rt_s"], [*first.values()][-1]] == expected


def test_a_maf_finds_its_sample_facts_and_counts_rows_with_no_mass(store, data):
    folder = data / "truth/exports/metabolights"
    done = import_study(store, folder / "m_sacurine.txt", "s")
    samples = store.studies.samples("s").to_pylist()
    assert "kept 18 rows with no m/z" in done.notes
    assert {(row["species"], row["organ"]) for row in samples} == {("Homo sapiens", "urine")}
    assert Counter(row["type"] for row in samples) == {"sample": 184, "blank": 24, "qc": 26}
    import_study(store, folder / "m_sacurine.txt", "t", samples=folder / "s_sacurine.txt")
    assert store.studies.samples("t").to_pylist() == samples


def test_metaboscapes_pepmass_is_a_neutral_mass(store, data):
    import_study(store, data / "truth/exports/metaboscape/cultures.csv", "s")
    lines = (data / "truth/exports/metaboscape/cultures.csv").read_text().replace('"', "").splitlines()
    [malic] = [line.split(",")[0] for line in lines if "C00149" in line]
    [row] = [row for row in store.studies.features("s").to_pylist() if row["source_id"] == malic]
    assert row["mz"] == pytest.approx(135.0288, abs=0.001)  # C4H6O5 with a proton


@pytest.mark.parametrize(("study", "rows", "samples"), [("02", 142, 12), ("48", 162, 117), ("57", 181, 71)])
def test_binbase_studies_from_the_workbench(store, data, study, rows, samples):
    done = import_study(store, sorted((data / "knowledge/binbase/mwtab").glob(f"ST0000{study}*")), "s")
    assert (done.features, done.samples) == (rows, samples)
    indices = store.studies.features("s")["ri"].drop_null().to_pylist()
    assert len(indices) >= rows - 5 and min(indices) > 100_000  # Fiehn's index, not a time
