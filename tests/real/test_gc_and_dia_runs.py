"""Deconvolution on public runs, with the presets as shipped. `pytest -s` prints the figures."""

import csv
import re

import numpy as np
import pytest
from builders import mzml, mzml_scan, nearest, spectrum

from mzlore.kb.chem.retention_index import FIEHN_INDEX
from mzlore.kb.formats.columns import spectra_of
from mzlore.kb.formats.spectrum_files import read_spectra
from mzlore.kb.methods.method import preset
from mzlore.kb.spectra.scores import compare
from mzlore.pipeline import process, target
from mzlore.pipeline.deconvolution.ms1dec import ms1dec
from mzlore.pipeline.readers import read_run

# Model-labelled: names in the PNNL library whose derivatives are isomers of one another.
ISOMERS = (
    "leucine",
    "ribose|lyxose|arabinose|xylose",
    "6-deoxy-D-glucose|fucose|rhamnose",
    r"(?<!deoxy-D-)(glucose|allose|talose|mannose|galactose|altrose|tagatose|fructose|sorbose|psicose)(?!-)",
    "mannitol|sorbitol|galactitol",
    "inositol(?!-)",
    "(glucose|fructose|mannose)-6-phosphate",
)


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_osd_coelutions(data, write):
    folder, references, found = data / "runs/gc-osd-coelution", {}, []
    for row in rows_of(folder / "truth_reference_spectra.csv"):
        if int(row["mz"]) not in (73, 74, 75, 147, 148, 149):
            references.setdefault(row["compound"], {})[int(row["mz"])] = float(row["intensity"])
    for name in ("gcms1.csv", "gcms2.csv"):
        masses, *scans = (row[1:] for row in csv.reader((folder / name).read_text().splitlines()))
        run = read_run(
            write(
                "a.mzML",
                mzml(
                    mzml_scan(0.2 * at, np.array(masses, float), np.array(scan, float))
                    for at, scan in enumerate(scans)
                ),
            )
        )
        found += spectra_of(ms1dec(run, preset("gc")).peaks.drop(["polarity"]))
    for name, peaks in references.items():
        # The references were scanned from m/z 60 or 82, and the matrices from 35.
        cut = [
            spectrum({mz: i for mz, i in zip(own.mz, own.intensity, strict=True) if mz >= min(peaks)})
            for own in found
        ]
        within, whole = (
            max(compare(own, spectrum(peaks), "cosine") for own in group) for group in (cut, found)
        )
        print(f"{name}: {within:.2f} in the reference's range, {whole:.2f} from m/z 35")
        assert within >= 0.85
    assert len(references) == 5


def test_fame_markers(store, data):
    folder = data / "runs/gc-pnnl-fames"
    process(store, folder, "s", "gc")
    truth = {
        FIEHN_INDEX[int(float(row["ri"])) // 100]: float(row["observed_rt_s"])
        for row in rows_of(folder / "truth_fame_markers.csv")
        if row["present"] == "True"
    }
    assert {
        row["ri"]: row["rt_s"] for row in store.studies.markers("s").to_pylist() if row["rt_s"]
    } == pytest.approx(truth, abs=1)
    assert len(truth) == 11


def test_kovats_from_a_separate_ladder(store, data):
    folder = data / "runs/gc-pygecko-alkanes"
    process(store, folder / "FKB-FA-060-A1.mzML.gz", "s", "gc", markers=folder / "FKB-FA-060-RI.mzML.gz")
    largest = sorted(store.studies.features("s").to_pylist(), key=lambda row: -(row["FKB-FA-060-A1"] or 0))[
        :4
    ]
    print(found := sorted(round(row["ri"], 1) for row in largest))
    assert found == pytest.approx([float(row["ri"]) for row in rows_of(folder / "peer_sample_ri.csv")], abs=3)


def test_tms_mix(store, data):
    folder = data / "runs/gc-pyms-tms-mix"
    store.libraries.import_files(data / "knowledge/other_libraries/pnnl_tms_ei.msl.gz", "pnnl")
    for suffix in ("D", "cdf"):
        process(store, folder / f"gc01_0812_066.{suffix}", suffix, "gc", libraries=["pnnl"])
    rows, twin = (store.studies.features(name).to_pylist() for name in ("D", "cdf"))
    assert [(row["name"], row["mz"]) for row in rows] == [(row["name"], row["mz"]) for row in twin]
    same = alike = 0
    for listed in rows_of(folder / "derived_annotations.csv"):
        names = [row["name"] or "" for row in rows if abs(row["rt_s"] - float(listed["rt_s"])) <= 2]
        same += listed["best_hit"] in names
        alike += listed["best_hit"] in names or any(
            re.search(kind, listed["best_hit"]) and re.search(kind, name)
            for kind in ISOMERS
            for name in names
        )
    print(f"of 47 listed peaks, {same} have the listed name and {alike} that or an isomer's")
    assert alike >= 42


def test_eley_and_geco_differ_as_the_inventory_says(store, data):
    folder = data / "runs/gc-eley-geco"
    process(store, folder, "s", "gc", samples=folder / "samples.csv")
    rows = [row for row in store.studies.stats("s", log=True).to_pylist() if row["mean_GECO"] > 5e6]
    shared = nearest(rows, 169, 1281.5, 0, 2)
    assert 0.5 < shared["fold_change"] < 2
    for mz, rt_s in ((120, 1560), (167, 1642), (167, 1891)):
        row = nearest(rows, mz, rt_s, 0, 2)
        print(f"m/z {mz} at {rt_s} s: {row['fold_change']:.0f} times, adjusted p {row['p_adjusted']:.2g}")
        is_absent_from_eley = (row["measured_ELEY"], row["measured_GECO"]) == (0, 5)
        assert (row["fold_change"] > 100 or is_absent_from_eley) and row["p_adjusted"] < 0.05


def test_swath_plasma(store, data, tmp_path):
    folder = data / "runs/dia-swath-plasma-spiked"
    high, low = (folder / f"swath_535-560s_{name}.mzML.gz" for name in ("high", "low"))
    process(store, high, "s", "lc")
    store.studies.write_spectra("s", tmp_path / "s.mgf")
    found = [
        row | {"mz": row["precursor_mz"]} for row in read_spectra(tmp_path / "s.mgf").records.to_pylist()
    ]
    listed = {row["compound"]: row for row in rows_of(folder / "truth_spiked_compounds.csv")}
    for row in map(listed.get, ("Testosterone", "Stanozolol", "Finasteride", "Glycodeoxycholate")):
        own = np.array(
            nearest(found, float(row["precursor_mz"]), 60 * float(row["rt_min"]), 0.005, 4)["peak_mz"]
        )
        assert sum(abs(own - float(row[f"fragment{n}"])).min() < 0.005 for n in (1, 2, 3)) >= 2
    store.libraries.import_files(data / "knowledge/massbank/ms2_reference.msp.gz", "massbank")
    rows = [
        row
        for row in target(store, [high, low], "s", "lc", "massbank").rows.to_pylist()
        if row["name"] in ("Testosterone", "Finasteride")
    ]
    print([(row["name"], row["sample"], round(row["mci"], 2)) for row in rows])
    assert [row["sample"] for row in rows if row["identified"]] == ["swath_535-560s_high"] * 2


def test_caffeine_in_all_ion_data(store, data):
    folder = data / "runs/dia-mse-waters"
    store.libraries.import_files(folder / "massbank_eu_nist_for_mse.msp", "lib")
    process(store, folder, "s", "lc", libraries=["lib"])
    target(store, folder, "s", "lc", "lib")
    row = nearest(store.studies.agreement("s").to_pylist(), 195.0871, 131.4, 0.003, 2)
    assert (row["untargeted"], row["verdict"]) == ("Caffeine", "agree")
