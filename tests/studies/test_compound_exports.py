"""Compounds in mzTab-M and for GNPS, on invented studies, and mzTab-M against its specification."""

import csv
import math
import re

import pyarrow.parquet as pq
import pytest
from builders import msp, spectrum
from mztab_rules import File, violations
from pyteomics import mgf

from mzlore.kb.studies import Sample

KEY = "QIVBCDIJIAJPQS-VIFPVBQESA-N"
SAMPLES = [Sample(f"s{n}", "mouse", "liver", "ab"[n % 2]) for n in range(4)]
TRYPTOPHAN = {118.0651: 40, 146.06: 100, 188.0706: 60}
LEVELS = [1, 2, 4, 8]


def ion(mz, rt_s=120.0, peaks=None, **more):
    return {"mz": mz, "rt_s": rt_s, "polarity": "positive", "spectrum": peaks and spectrum(peaks), **more}


def add(store, features, sizes, method="lc", name="s"):
    store.studies.add(name, method, SAMPLES, features, [[size * level for level in LEVELS] for size in sizes])


@pytest.fixture
def plasma(store, mzlore, write):
    """Tryptophan with its sodium adduct, isotope and loss of ammonia; an isomer; and a match by mass alone."""
    features = [
        ion(227.0791, peaks={181.07: 9, 210.05: 5}),
        ion(205.0972, peaks=TRYPTOPHAN),
        ion(206.1005),
        ion(188.0706, peaks={118.0651: 9, 143.07: 5}),
        ion(205.0972, 300.0, TRYPTOPHAN),
        ion(195.0877, 200.0),
    ]
    add(store, features, [2e5, 1e6, 1.2e5, 3e5, 1e4, 5e4])
    peaks = "; ".join(f"{mz} {height}" for mz, height in TRYPTOPHAN.items())
    records = msp("tryptophan", peaks, PrecursorMZ=205.0972, Precursor_type="[M+H]+", InChIKey=KEY)
    records += msp("caffeine", "138.066 9; 110.07 3", PrecursorMZ=195.0877, Formula="N4O2C8H10", Adduct="M+H")
    mzlore("library", "import", write("l.msp", records), "--name", "our standards")
    store.studies.annotate("s", ["our standards"])
    return store.studies.features("s").to_pylist()


@pytest.fixture
def mztab(store, tmp_path):
    def mztab(study="s"):
        store.studies.export(study, tmp_path / "s.mztab")
        return (tmp_path / "s.mztab").read_text("utf-8")

    return mztab


def rows_in(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def test_a_compound_is_one_molecule_over_its_ions(plasma, mztab):
    text = mztab()
    assert violations(text) == []
    molecules, features, [evidence] = File(text).rows.values()
    assert [row["SMF_ID_REFS"] for row in molecules] == ["2|1|3|4", "5", "6"]
    first = molecules[0]
    assert (first["SML_ID"], first["chemical_name"], first["opt_global_inchikey"]) == ("2", "tryptophan", KEY)
    assert first["adduct_ions"] == "[M+H]+|[M+Na]+|[M+H-NH3]+"
    assert float(first["opt_global_neutral_mass"]) == pytest.approx(204.0899, abs=5e-4)
    assert [float(first[f"abundance_assay[{n}]"]) for n in (1, 4)] == [1.5e6, 8 * 1.5e6]
    assert float(first["abundance_study_variable[1]"]) == 2.5 * 1.5e6
    assert [row["isotopomer"][-3:-1] for row in features if row["isotopomer"] != "null"] == ["+1"]
    assert "probability" in first["best_id_confidence_measure"]
    probabilities = first["best_id_confidence_value"], evidence["id_confidence_measure[2]"]
    assert set(map(float, probabilities)) == {plasma[1]["probability"]}
    assert first["reliability"] == ("2" if plasma[1]["probability"] >= 0.5 else "3")
    assert evidence["theoretical_mass_to_charge"] == "205.0972"  # the record's, as it has no formula


def test_isomers_and_candidates_are_no_names(plasma, mztab, store, tmp_path):
    molecules = File(mztab()).rows["SML"][1:]
    said = [(row["chemical_name"], row["reliability"], row["opt_global_candidate"]) for row in molecules]
    assert said == [("null", "4", "isomer of tryptophan"), ("null", "4", "caffeine")]
    assert molecules[1]["opt_global_mass_match"] == "caffeine"
    store.studies.export("s", tmp_path / "s.parquet")
    by_mass = pq.read_table(tmp_path / "s.parquet").to_pylist()[5]
    assert (by_mass["name"], by_mass["candidate"], by_mass["evidence"]) == (None, "caffeine", "mass")


def test_each_ion_reads_back_with_only_its_own_name(plasma, mztab, store, mzlore, tmp_path):
    mztab()
    mzlore("study", "import", tmp_path / "s.mztab", "--study", "back")
    back = store.studies.features("back").to_pylist()
    assert [row["name"] for row in back] == [None, "tryptophan", None, None, None, None]
    for column in ("mz", "rt_s", "adduct", "isotope", "compound", "ion", "neutral_mass", "s3"):
        assert [row[column] for row in back] == [row[column] for row in plasma]


def test_imported_names_that_disagree_stand_alone_and_doubtful_ones_left_out(store, mztab, mzlore, tmp_path):
    names = ["tryptophan", "nirvanol", "indoleacrylic acid", "w/o MS2:caffeine", "Unknown"]
    places = [(205.0972, 120.0), (227.0791, 120.0), (188.0706, 120.0), (195.0877, 200.0), (300.1, 250.0)]
    features = [ion(*place, source_name=name) for place, name in zip(places, names, strict=True)]
    add(store, features, [1e6, 2e5, 3e5, 5e4, 5e4])
    text = mztab()
    assert violations(text) == []
    said = [(row["chemical_name"], row["reliability"]) for row in File(text).rows["SML"]]
    assert said == [*((name, "3") for name in names[:3]), ("null", "4"), ("null", "4")]
    mzlore("study", "import", tmp_path / "s.mztab", "--study", "back")
    assert store.studies.features("back")["source_name"].to_pylist() == names


def test_an_ion_that_was_not_sought_everywhere_stays_out_of_the_sum(store, mztab):
    heights = [[1e6, 2e6, 4e6, 8e6], [2e5, 4e5, 8e5, math.nan], [1.2e5, 2.4e5, 4.8e5, 9.6e5]]
    store.studies.add("s", "lc", SAMPLES, [ion(205.0972), ion(227.0791), ion(243.053)], heights)
    [molecule] = File(mztab()).rows["SML"]
    assert [float(molecule[f"abundance_assay[{n}]"]) for n in (1, 4)] == [1.12e6, 8.96e6]


def test_extreme_numbers_odd_adducts_and_lacking_masses_keep_the_rules(store, mztab, mzlore, tmp_path):
    features = [ion(100.0, 10.0, adduct="M+H"), ion(250.0, 50.0, adduct="[M+?]"), ion(None, 90.0)]
    add(store, features, [1e-7, 1e20, 5])
    text = mztab()
    assert violations(text) == []
    assert [row["adduct_ion"] for row in File(text).rows["SMF"]] == ["[M+H]+", "null", "null"]
    mzlore("study", "import", tmp_path / "s.mztab", "--study", "back")
    for column in ("mz", "s0"):
        assert store.studies.features("back")[column] == store.studies.features("s")[column]


def test_a_gc_study_keeps_the_rules(store, mztab, mzlore, write):
    peaks = {73: 500, 116: 999, 147: 150, 190: 40, 218: 20}
    add(store, [{"mz": 116.0, "ri": 1100.0, "spectrum": spectrum(peaks)}], [1e5], "gc")
    record = msp("alanine 2TMS", "; ".join(f"{mz} {height}" for mz, height in peaks.items()), RI=1100)
    mzlore("library", "import", write("l.msp", record), "--name", "ei")
    store.studies.annotate("s", ["ei"])
    text = mztab()
    assert violations(text) == []
    assert [row["chemical_name"] for row in File(text).rows["SME"]] == ["alanine 2TMS"]


def test_a_polarity_is_asked_for_and_not_made_up(store, mztab, caplog):
    add(store, [{"mz": 100.0, "rt_s": 10.0}], [5])
    assert {breach.partition(":")[0] for breach in violations(mztab())} == {"polarity"}
    assert "--polarity" in caplog.text


BREACHES = [
    ("sections", r"\nSFH", "\nSMH"),
    ("cells", r"\tnull\t", "\t\t"),
    ("field name", r"\ttitle\t", "\tTitle\t"),
    ("field order", r"(MTD\tmzTab-ID.*\n)(.*\n)", r"\2\1"),
    ("version", r"2\.0\.0-M", "1.0.0"),
    ("numbering", r"cv\[2\]", "cv[3]"),
    ("mandatory field", r"MTD\tassay\[2\]-ms_run_ref.*\n", ""),
    ("parameter", r"\[, , mouse, \]", "mouse"),
    ("mapping", r"MS:1001456, analysis software", "MS:1002962, mean"),
    ("uri", r"%20", " "),
    ("reference", r"\tsample\[4\]\n", "\tsample[5]\n"),
    ("reference", r"2\|1\|3\|4", "2|9"),
    ("reference", r"ms_run\[\d\]:", "ms_run[9]:"),
    ("database", r"urn:\S+", "null"),
    ("prefix", r"library1:", "hmdb:"),
    ("vocabulary", r"label\tPRIDE", "label\tUO"),
    ("term", r"MS:1002962", "MS:1002963"),
    ("columns", r"smiles\tinchi", "inchi\tsmiles"),
    ("optional column", r"opt_global_bin", "opt_bin"),
    ("null", r"\t205\.0972\tms_run", "\tnull\tms_run"),
    ("type", r"1500000\.0", "1.5e6"),
    ("type", r"\[M\+Na\]\+", "M+Na"),
    ("Hill order", r"(library1:1\t)null", r"\1H12C11N2O2"),
    ("unique", r"SMF\t6", "SMF\t5"),
    ("ambiguity code", r"SMF\t2\t2\tnull", "SMF\t2\t2\t1"),
    ("bars", r"\ttryptophan\t", "\ttryptophan|other\t"),
    ("reliability", r"\t4\tnull\tnull", "\t5\tnull\tnull"),
    ("measure", r"(measure\[2\]\t\[, , )mzlore", r"\1other"),
]


def test_the_checker_notices_a_breach_of_each_rule(plasma, mztab):
    text = mztab()
    for rule, pattern, replacement in BREACHES:
        assert rule in {breach.partition(":")[0] for breach in violations(re.sub(pattern, replacement, text))}


def test_gnps_gets_an_edge_for_each_pair_of_a_compounds_ions(plasma, store, mzlore, tmp_path):
    folder = tmp_path / "gnps"
    store.studies.export("s", folder, to="gnps")
    assert (folder / "edges_msannotation.csv").read_text("utf-8").splitlines() == [
        "ID1,ID2,EdgeType,Score,Annotation",
        "1,2,MS1 annotation,3,[M+Na]+ [M+H]+ dm/z=21.9819",
        "1,4,MS1 annotation,3,[M+Na]+ [M+H-NH3]+ dm/z=39.0085",
        "2,4,MS1 annotation,3,[M+H]+ [M+H-NH3]+ dm/z=17.0266",
    ]
    rows = rows_in(folder / "quantification.csv")
    networks = [(row["row ID"], row["annotation network number"], row["partners"]) for row in rows]
    assert networks == [("1", "2", "2;4"), ("2", "2", "1;4"), ("4", "2", "2;1"), ("5", "", "")]
    mzlore("study", "import", folder / "quantification.csv", folder / "spectra.mgf", "--study", "back")
    assert len(store.studies.samples("back")) == len(SAMPLES)
    assert store.studies.features("back")["adduct"].to_pylist()[:3] == ["[M+Na]+", "[M+H]+", "[M+H-NH3]+"]


def test_sirius_gets_measured_isotopes_and_a_warning_of_computed_ones(store, tmp_path, caplog):
    measured = {"isotope_mz": [150.0581, 151.0609, 152.0539], "isotope_height": [2000, 130, 90]}
    add(
        store,
        [ion(150.0583, 60.0, {104.05: 9}, **measured), ion(300.1, 90.0, {97: 5}, isotopes=[0.2])],
        [9, 9],
    )
    store.studies.export("s", tmp_path / "s.mgf", to="sirius")
    with mgf.MGF(str(tmp_path / "s.mgf"), encoding="utf-8") as reader:
        pattern = next(reader)
    assert pattern["m/z array"] == pytest.approx([150.0583, 151.0611, 152.0541], abs=1e-6)
    assert pattern["intensity array"] == pytest.approx([100, 6.5, 4.5])
    assert "1 features were stored without the masses" in caplog.text
