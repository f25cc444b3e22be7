"""The LC path on public runs, with the presets as shipped. `pytest -s` prints the figures."""

import csv
import gzip

import numpy as np
import pymzml
import pytest
from builders import nearest

from mzlore.kb.errors import InputError
from mzlore.pipeline import process
from mzlore.pipeline.readers import read_run


def peer(path, mz, rt, unit_s=1):
    return [
        (float(row[mz]), unit_s * float(row[rt])) for row in csv.DictReader(path.read_text().splitlines())
    ]


def test_every_format_gives_its_listed_scan_counts(data):
    listed = [
        row for row in csv.reader((data / "runs/RUNS.csv").read_text().splitlines()) if row[0] == "formats"
    ]
    assert {row[1] for row in listed} == {path.name for path in (data / "runs/formats").iterdir()}
    for _, name, scans, *_ in listed:
        if ":" not in scans:
            with pytest.raises(InputError, match="holds no"):
                read_run(data / "runs/formats" / name)
            continue
        run = read_run(data / "runs/formats" / name)
        counts = {
            f"MS{level}": int((run.ms_level == level).sum()) for level in set(run.ms_level)
        } | run.skipped
        assert {f"{kind.replace('-', '')}:{count}" for kind, count in counts.items()} == set(scans.split()), (
            name
        )


@pytest.mark.parametrize(
    "name", ["dda-mzmine-qc/171103_PMA_TK_QC_04-4to5min", "formats/metaboproj_162_20211103_Neg_1_MSA0001"]
)
def test_points_equal_those_of_pymzml(data, write, name):
    plain = write("a.mzML", gzip.decompress((data / f"runs/{name}.mzML.gz").read_bytes()))
    run = read_run(plain)
    with pymzml.run.Reader(str(plain)) as reader:
        theirs = np.concatenate([scan.peaks("raw") for scan in reader])
    theirs = theirs[theirs[:, 1] > 0]
    assert np.array_equal(run.mz, theirs[:, 0]) and np.allclose(run.intensity, theirs[:, 1])


def test_mzxml_and_numpress_decode(data):
    one, other = (read_run(data / f"runs/formats/S30657.{kind}.gz") for kind in ("mzML", "mzXML"))
    assert np.allclose(one.mz, other.mz) and np.allclose(one.rt_s, other.rt_s, atol=0.01)
    for name, span in (("pol_switch_a", (75.0, 1123.2)), ("MzValues_Zlib+Numpress", (100.3, 999.9))):
        run = read_run(data / f"runs/formats/{name}.mzML.gz")
        assert (run.mz.min(), run.mz.max()) == pytest.approx(span, abs=0.06)


def test_faahko_against_xcms(store, data):
    folder = data / "runs/lc-faahko"
    xcms = peer(folder / "peer_xcms_features.csv", "mzmed", "rtmed")
    found = {}
    for study, animals in {
        "first": (15, 16, 18),
        "second": (19, 21, 22),
        "all": (15, 16, 18, 19, 21, 22),
    }.items():
        files = [folder / f"{group}{animal}.CDF" for group in ("ko", "wt") for animal in animals]
        process(store, files, study, "lc-lowres", samples=folder / "samples.csv")
        rows = store.studies.features(study).to_pylist()
        found[study] = [nearest(rows, mz, rt_s, 0.3, 20) for mz, rt_s in xcms]
    folds = [
        np.divide(*(np.mean([row[f"{group}{animal}"] for animal in animals]) for group in ("ko", "wt")))
        for row in (nearest(rows, 300.2, 3390, 0.3, 20), nearest(rows, 326.2, 3418, 0.3, 20))
    ]
    same = [
        a["bin"] is not None and a["bin"] == b["bin"]
        for a, b in zip(found["first"], found["second"], strict=True)
        if a and b
    ]
    recovered = sum(row is not None for row in found["all"])
    print(
        f"faahKO: {recovered} of {len(xcms)} in {len(rows)} rows; folds {np.round(folds, 1)}; "
        f"same bin {sum(same)} of {len(same)}"
    )
    assert recovered >= 0.9 * 206 and len(rows) <= 3000 and min(folds) >= 4 and np.mean(same) >= 0.85


def test_dda_against_mzmine(store, data):
    folder = data / "runs/dda-mzmine-qc"
    store.libraries.import_files(data / "knowledge/massbank/ms2_reference.msp.gz", "massbank")
    process(store, folder, "qc", "lc", libraries=["massbank"])
    rows = store.studies.features("qc").to_pylist()
    found = [
        row
        for mz, rt_s in peer(folder / "peer_mzmine_features.csv", "mz", "rt", 60)
        if (row := nearest(rows, mz, rt_s, 0.005, 4))
    ]
    named = [row["name"] for row in found if row["evidence"] == "spectrum"]
    print(f"mzmine: {len(found)} of 120 in {len(rows)} rows; named by spectrum: {named}")
    assert len(found) >= 108 and named
