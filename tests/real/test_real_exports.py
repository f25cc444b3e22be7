"""Exports of public runs, held against the specification and against the runs themselves."""

import base64
import gzip
import zlib

import numpy as np
from lxml import etree
from mztab_rules import File, violations
from pyteomics import mgf

from mzlore.pipeline import import_study, process


def array_of(element):
    terms = {term.get("accession") for term in element.iter("{*}cvParam")}
    packed = base64.b64decode(element.findtext("{*}binary") or "")
    return np.frombuffer(
        zlib.decompress(packed) if "MS:1000574" in terms else packed,
        "<f8" if "MS:1000523" in terms else "<f4",
    ).astype(float)


def survey_scans(path):
    """(seconds, m/z, intensity) for each MS1 scan, read without mzlore."""
    with gzip.open(path) as file:
        for scan in etree.parse(file).iter("{*}spectrum"):
            terms = {term.get("accession"): term for term in scan.iter("{*}cvParam")}
            if terms["MS:1000511"].get("value") == "1":
                time = terms["MS:1000016"]
                seconds = float(time.get("value")) * (60 if time.get("unitName") == "minute" else 1)
                yield seconds, *map(array_of, scan.iter("{*}binaryDataArray"))


def raw_pattern(scans, rt_s, masses):
    """The mean m/z and summed height of the points at each mass, in the three scans around a time."""
    apex = int(np.argmin([abs(seconds - rt_s) for seconds, *_ in scans]))
    mz, height = (
        np.concatenate([scan[part] for scan in scans[max(apex - 1, 0) : apex + 2]]) for part in (1, 2)
    )
    weights = height * (abs(mz - masses[:, None]) < 0.012)
    return weights @ mz / weights.sum(axis=1), weights.sum(axis=1)


def test_a_processed_run_in_sirius_mztab_and_gnps(store, data, tmp_path):
    run = data / "runs/dda-mzmine-qc/171103_PMA_TK_QC_04-4to5min.mzML.gz"
    process(store, run, "qc", "lc")
    store.studies.export("qc", tmp_path / "qc.mgf", to="sirius")
    scans, written_ppm, computed_ppm, height_error = list(survey_scans(run)), [], [], []
    with mgf.MGF(str(tmp_path / "qc.mgf"), encoding="utf-8") as reader:
        patterns = [block for block in reader if block["params"]["mslevel"] == "1"]
    for block in patterns:
        if len(written := block["m/z array"]) > 1:
            mz, height = raw_pattern(scans, float(block["params"]["rtinseconds"]), written)
            written_ppm += list(1e6 * abs(written - mz)[1:] / mz[1:])
            computed_ppm += list(1e6 * abs(written[0] + 1.003355 * np.arange(len(mz)) - mz)[1:] / mz[1:])
            height_error += list(abs(block["intensity array"] / 100 * height[0] / height - 1)[1:])
    for label, errors in (
        ("written, ppm", written_ppm),
        ("13C spacing, ppm", computed_ppm),
        ("height", height_error),
    ):
        print(
            f"\n{len(errors)} isotope peaks; median, 90%, worst; {label}:",
            np.percentile(errors, [50, 90, 100]),
        )
    assert len(written_ppm) > 30 and np.percentile(written_ppm, 90) < 1 < np.percentile(computed_ppm, 90)
    assert np.median(height_error) < 0.01

    store.studies.export("qc", tmp_path / "qc.mztab")
    text = (tmp_path / "qc.mztab").read_text("utf-8")
    assert violations(text) == []
    file = File(text)
    print({kind: len(rows) for kind, rows in file.rows.items()})
    assert file.metadata["ms_run[1]-location"].endswith(run.name)
    cited = [int(part) for row in file.rows["SML"] for part in row["SMF_ID_REFS"].split("|")]
    assert sorted(cited) == list(range(1, len(file.rows["SMF"]) + 1)) and len(file.rows["SML"]) < len(cited)
    import_study(store, tmp_path / "qc.mztab", "back")
    columns = [
        "mz",
        "rt_s",
        "polarity",
        "adduct",
        "isotope",
        "ion_group",
        store.studies.features("qc").column_names[-1],
    ]
    assert store.studies.features("back").select(columns) == store.studies.features("qc").select(columns)


def test_the_specifications_examples_keep_the_rules_when_written_again(store, data, tmp_path):
    for name in ("MTBLS263.mztab", "gcxgc-ms-example.mztab", "lipidomics-example.mzTab"):
        import_study(store, data / "knowledge/exports/mztab_m" / name, name)
        store.studies.export(name, tmp_path / name)
        assert violations((tmp_path / name).read_text("utf-8")) == []
