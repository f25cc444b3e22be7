"""`library build` and its drafts, on simulated runs."""

import hashlib
from dataclasses import replace

import numpy as np
import pytest

from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.spectra import Spectrum
from mzlore.pipeline import build_library, process
from mzlore.pipeline.readers.run import Isolation, Scan
from mzlore.pipeline.simulate import Compound, Instrument, fame_markers, simulate_run
from mzlore.pipeline.simulate.mzml_writer import write_mzml
from mzlore.pipeline.simulate.plates import write_plate

DDA = Instrument("dda", 60, spikes=10)
# Masses are from tables, and so independent of the code.
PHENYLALANINE_MZ = [103.0542, 107.0491, 120.0808, 131.0491, 149.0597]
PHENYLALANINE = Compound("phe", 166.0863, 20, 5e5, 3, 0.1, Spectrum(PHENYLALANINE_MZ, [30, 8, 100, 12, 6]))
LEUCINE = Compound("leu", 132.1019, 42, 4e5, 3, 0.1, Spectrum([69.0699, 86.0964], [10, 100]))
ISOLEUCINE = replace(LEUCINE, rt_s=30)
ONE = "name,formula\nphenylalanine,C9H11NO2\n"
ISOMERS = "name,formula\nleucine,C6H13NO2\nisoleucine,C6H13NO2\n"


@pytest.fixture
def build(store, tmp_path, write):
    def build(sheet, instrument=DDA, method="lc", **runs):
        (tmp_path / "runs").mkdir(exist_ok=True)
        for seed, (name, compounds) in enumerate(runs.items()):
            simulate_run(tmp_path / "runs" / f"{name}.mzML", compounds, instrument, seed)
        built = build_library(store, tmp_path / "runs", write("sheet.csv", sheet), "lib", method)
        return {row["name"]: row for row in built.table().to_pylist()}

    return build


def records(store):
    rows = store.libraries.records("lib").to_pylist()
    return [row | {pair["key"]: pair["value"] for pair in row["fields"]} for row in rows]


def test_a_small_plate_is_added_rightly_and_only_once(store, tmp_path):
    plate = write_plate(tmp_path, 60)
    built = build_library(store, plate.runs, plate.sheet, "lib", "lc")
    for standard, row in zip(plate.standards, built.table().to_pylist(), strict=True):
        assert (row["status"] == "added") == standard.is_findable, row
        if standard.is_findable:
            assert row["rt_s"] == pytest.approx(standard.compound.rt_s, abs=1)
    drafts = store.drafts.list("lib", closed=True)
    again = build_library(store, sorted(plate.runs.iterdir(), reverse=True), plate.sheet, "lib", "lc")
    assert (again.change.version, again.table()) == (built.change.version, built.table())
    assert store.drafts.list("lib", closed=True) == drafts


def test_a_record_has_annotated_fragments_its_raw_scan_and_its_origin(build, store, tmp_path):
    stray = Spectrum([*PHENYLALANINE_MZ, 140.5], [30, 8, 100, 12, 6, 20])
    assert build(ONE, a=[replace(PHENYLALANINE, spectrum=stray)])["phenylalanine"]["status"] == "added"
    (record,) = records(store)
    assert record["peak_mz"] == pytest.approx(PHENYLALANINE_MZ, abs=0.001)
    assert record["peak_comments"] == ["C8H7+", "C7H7O+", "C8H10N+", "C9H7O+", "C9H9O2+"]
    assert record["precursor_mz"] == pytest.approx(166.0863, abs=1e-4)
    assert any(abs(float(pair.split(":")[0]) - 140.5) < 0.01 for pair in record["raw spectrum"].split())
    assert (
        record["standard run hashes"] == hashlib.sha256((tmp_path / "runs/a.mzML").read_bytes()).hexdigest()
    )
    assert (record["standard method"], record["standard scans"][:5]) == ("lc", "scan=")


@pytest.mark.parametrize("mode", ["swath", "all-ion"])
def test_data_independent_runs_leave_a_neighbours_fragments_out(build, store, mode):
    neighbour = Compound("x", 170.2, 23, 5e5, 3, 0.1, Spectrum([91.0542], [100]))  # a sub-formula, too
    build(
        ONE, Instrument(mode, 60, windows=((100, 150), (150, 200)), spikes=10), a=[PHENYLALANINE, neighbour]
    )
    (record,) = records(store)
    strong = np.array(record["peak_mz"])[
        np.array(record["peak_intensity"]) > 0.03 * max(record["peak_intensity"])
    ]
    assert strong == pytest.approx(PHENYLALANINE_MZ, abs=0.002)


def test_ms1_alone_gives_a_record_for_each_adduct(build, store):
    sodiated = replace(PHENYLALANINE, adducts=(("[M+H]+", 1), ("[M+Na]+", 0.3)))
    build("name,smiles\nphenylalanine HCl,Cl.NC(Cc1ccccc1)C(=O)O\n", Instrument("ms1", 60), a=[sodiated])
    assert [(r["adduct"], r["formula"], r["peak_mz"]) for r in records(store)] == [
        ("[M+H]+", "C9H11NO2", []),
        ("[M+Na]+", "C9H11NO2", []),
    ]


def test_targeted_scans_give_both_polarities_without_a_steady_ion(store, tmp_path, write):
    scans = []
    for step in range(120):
        sign, time_s = (1, -1)[step % 2], step / 2
        target, fragment, steady = {1: (166.09, 120.0808, 91.0542), -1: (164.07, 147.0452, 72.0091)}[sign]
        scan = Scan("", time_s, 2, sign, isolations=(Isolation(target, target, target - 0.5, target + 0.5),))
        heights = np.array([3000, 10 + 1e5 * np.exp(-((time_s - 31) ** 2) / 8)])
        scans.append((scan, np.array([steady, fragment]), heights))
    write_mzml(tmp_path / "prm.mzML", scans)
    build_library(store, tmp_path / "prm.mzML", write("sheet.csv", ONE), "lib", "lc")
    assert {r["adduct"]: r["peak_comments"] for r in records(store)} == {
        "[M+H]+": ["C8H10N+"],
        "[M-H]-": ["C9H7O2-"],
    }
    assert [r["rt_s"] for r in records(store)] == pytest.approx([31, 31], abs=0.3)


def test_blanks_and_other_mixes_rule_peaks_out(build):
    sheet = "name,formula,file\nphenylalanine,C9H11NO2,b\nleucine,C6H13NO2,a\nisoleucine,C6H13NO2,b\n"
    rows = build(sheet, blank=[PHENYLALANINE], a=[LEUCINE], b=[PHENYLALANINE, replace(LEUCINE, height=8e3)])
    assert [row["status"] for row in rows.values()] == ["not found", "added", "not found"]
    assert "blank.mzML" in rows["phenylalanine"]["reason"]
    assert "carry-over" in rows["isoleucine"]["reason"]


@pytest.mark.parametrize(
    ("present", "reason"),
    [
        ([PHENYLALANINE, replace(PHENYLALANINE, rt_s=40)], "several peaks"),
        ([PHENYLALANINE, Compound("x", 166.3, 20, 2e6, 3, 0.1)], "mixed spectrum"),
        ([replace(PHENYLALANINE, spectrum=Spectrum([100.5, 120.0808], [100, 60]))], "has a sub-formula"),
    ],
)
def test_a_doubtful_compound_waits_for_review(build, store, present, reason):
    row = build(ONE, a=present)["phenylalanine"]
    assert (row["status"], row["draft"], records(store)) == ("review", 1, [])
    assert reason in row["reason"]


def test_isomers_are_told_apart_only_by_the_sheets_times(build, store):
    assert {row["status"] for row in build(ISOMERS, a=[LEUCINE, ISOLEUCINE]).values()} == {"review"}
    rows = build("name,formula,RT\nleucine,C6H13NO2,41\nisoleucine,C6H13NO2,29\n")
    assert [row["rt_s"] for row in rows.values()] == pytest.approx([42, 30], abs=0.5)
    assert store.drafts.findings("lib") == []


def test_isomers_that_are_asked_as_different_ions_still_share_their_peak(build):
    both = replace(LEUCINE, adducts=(("[M+H]+", 1), ("[M+Na]+", 0.5)))
    sheet = "name,formula,adduct\nleucine,C6H13NO2,[M+H]+\nisoleucine,C6H13NO2,M+Na\n"
    rows = build(sheet, Instrument("ms1", 60), a=[both])
    assert [row["status"] for row in rows.values()] == ["review", "review"]


def test_one_name_at_two_times_gives_two_records(build, store):
    build("name,formula,RT\nleucine,C6H13NO2,30 s\nleucine,C6H13NO2,0.7 min\n", a=[LEUCINE, ISOLEUCINE])
    assert [(r["name"], round(r["rt_s"])) for r in records(store)] == [("leucine", 30), ("leucine 2", 42)]


def test_decisions_on_drafts_are_kept_and_can_be_corrected(build, store, mzlore, tmp_path):
    build(ISOMERS.replace("isoleucine", "<b>ile</b>"), a=[LEUCINE, ISOLEUCINE])
    listed = mzlore.rows("library", "drafts", "lib", "--report", tmp_path / "drafts.html")
    assert [(row["draft"], round(row["rt_s"])) for row in listed] == [(1, 30), (1, 42), (2, 30), (2, 42)]
    assert "<b>ile" not in (tmp_path / "drafts.html").read_text("utf-8")
    (trace,) = store.drafts.get("lib", 1).chromatograms
    assert trace.intensity.max() == pytest.approx(4e5, rel=0.1)
    assert "choose a peak" in mzlore("library", "accept", "lib", 1, code=1).err
    with pytest.raises(NotFoundError, match="no draft 3"):
        store.drafts.accept("lib", 3)
    mzlore("library", "accept", "lib", "Leucine", "--peak", 2, "--peak", 1)
    assert [r["name"] for r in records(store)] == ["leucine", "leucine 2"]
    mzlore("library", "accept", "lib", 1, "--peak", 2)
    mzlore("library", "discard", "lib", 2)
    assert [(r["name"], round(r["rt_s"])) for r in records(store)] == [("leucine", 42)]
    version, rows = store.libraries.version("lib"), build(ISOMERS.replace("isoleucine", "<b>ile</b>"))
    assert [row["status"] for row in rows.values()] == ["added", "not found"]
    assert (store.libraries.version("lib"), len(store.drafts.list("lib"))) == (version, 0)


def test_edits_outlast_a_rebuild_and_a_new_measurement_replaces_the_record(build, store):
    build(ONE, a=[PHENYLALANINE])
    store.libraries.edit("lib", {1: {"name": "L-phenylalanine"}})
    build(ONE)
    assert [r["name"] for r in records(store)] == ["L-phenylalanine"]
    build(ONE, a=[replace(PHENYLALANINE, rt_s=40, mz=188.0682, adducts=(("[M+Na]+", 1),))])
    assert [(r["adduct"], round(r["rt_s"])) for r in records(store)] == [("[M+Na]+", 40)]


def test_a_bad_run_is_reported_and_the_others_are_used(build, mzlore, tmp_path, write):
    build(ONE, a=[PHENYLALANINE])
    write("runs/cut.mzML", "<mzML")
    words = "--compounds", tmp_path / "sheet.csv", "--name", "other", "--method", "lc", "--jobs", 1
    printed = mzlore("library", "build", tmp_path / "runs", *words, code=1)
    assert "cut.mzML" in printed.err
    assert "added" in printed.out


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("name,smiles\na,C1CC\n", "sheet.csv:2: .* not the SMILES"),
        ("name,formula,smiles\na,C2H6O,CCC\n", "its structure has C3H8"),
        ("name,formula\na,C2H6O\na,C3H8O\n", "sheet.csv:3: .* another molecule"),
        ("name,formula\na,\n", "give a formula"),
        ("name,formula,rt_min,rt_max\na,CH4,1,2\n", "minutes or a minimum"),
        ("name,formula,rt_low_s\na,CH4,1\n", "a window needs"),
        ("name,formula,file\na,CH4,other.mzML\n", "not among the runs"),
    ],
)
def test_a_bad_sheet_names_its_fault_and_stores_nothing(build, store, write, sheet, message):
    write("runs/a.mzML", "")
    with pytest.raises(InputError, match=message):
        build(sheet)
    assert not store.exists


def confidences(store, path, method):
    process(store, path, f"study-{len(store.studies.list())}", method, libraries=["lib"])
    return [
        row["confidence"]
        for row in store.sql("SELECT confidence FROM bins WHERE name IS NOT NULL").to_pylist()
    ]


@pytest.mark.parametrize(
    ("method", "rt_s", "expected"), [("lc", 22, [1]), ("other", 22, [2]), ("lc", 40, [2]), ("lc", 110, [])]
)
def test_only_the_same_method_and_time_give_confidence_1(
    build, store, tmp_path, write, method, rt_s, expected
):
    build(ONE, a=[PHENYLALANINE])
    simulate_run(
        tmp_path / "s.mzML", [replace(PHENYLALANINE, rt_s=rt_s)], replace(DDA, duration_s=rt_s + 20), 9
    )
    method = method if method == "lc" else write("other.toml", 'extends = "lc"')
    assert confidences(store, tmp_path / "s.mzML", method) == expected


def test_a_moved_time_is_no_longer_a_standards(build, store, tmp_path):
    build(ONE, a=[PHENYLALANINE])
    store.libraries.edit("lib", {1: {"rt_s": 24}})
    assert confidences(store, tmp_path / "runs", "lc") == [2]


def test_a_lipid_standard_keeps_its_chains(build, store, tmp_path):
    head_group = Spectrum([86.0964, 104.107, 124.9998, 184.0733], [8, 5, 6, 100])
    build(
        "name,formula\nPC 16:0/18:1,C42H82NO8P\n", a=[Compound("pc", 760.5851, 30, 8e5, 3, 0.1, head_group)]
    )
    process(store, tmp_path / "runs", "study", "lc", libraries=["lib"])
    named = [row for row in store.studies.features("study").to_pylist() if row["name"]]
    assert [(row["name"], row["evidence"]) for row in named] == [("PC 16:0/18:1", "standard")]


def test_a_gc_standard_gets_its_derivative_an_index_and_confidence_1(build, store, tmp_path):
    peaks = {73: 60, 100: 8, 116: 100, 117: 11, 147: 15, 190: 6, 218: 4, 219: 0.8, 220: 0.36}  # alanine, 2TMS
    markers = fame_markers(15, 190)
    between_s = (markers[1].rt_s + markers[2].rt_s) / 2
    alanine = Compound("ala", 0, between_s, 2e6, 2, 0.05, Spectrum(list(peaks), list(peaks.values())))
    instrument = Instrument("gc", 200, 0.25, (50, 500), mass_error_ppm=0, spikes=10, background_ions=3)
    row = build("name,smiles\nalanine,CC(N)C(=O)O\n", instrument, "gc", a=[alanine, *markers])["alanine"]
    assert (row["status"], row["adduct"]) == ("added", "2TMS")
    assert row["ri"] == pytest.approx((323120 + 381020) / 2, abs=1500)
    assert records(store)[0]["derivative formula"] == "C9H23NO2Si2"
    assert 1 in confidences(store, tmp_path / "runs", "gc")
