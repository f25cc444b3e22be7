"""Which peak gets an MS2 scan, on small simulated runs."""

import base64
from dataclasses import replace

import numpy as np
import pytest
from builders import bell, cv, msp, mzml
from stream_builders import (
    CYCLES,
    IONS,
    assert_the_three_ions,
    cycling,
    ions,
    ranged,
    scan,
)

from mzlore.kb.methods.method import preset
from mzlore.pipeline import process
from mzlore.pipeline.lc import lc_peaks
from mzlore.pipeline.readers import read_run


@pytest.fixture
def linked(spotted):
    """The purity of each peak that gets one MS2 scan, among ions that all top at 15 s, or are background."""

    def linked(heights, window, selected=None, background=None):
        scans = [
            scan(t, {mz: bell(t, 15, h) for mz, h in heights.items()} | (background or {})) for t in range(30)
        ]
        scans.append(scan(15.001, {91.0: 999}, cv(1000744, selected) if selected else "", 2, window))
        peaks = spotted(scans).peaks.to_pylist()
        assert len(peaks) == len(heights)
        return {round(peak["mz"], 3): peak["precursor_purity"] for peak in peaks if peak["peak_mz"]}

    return linked


@pytest.mark.parametrize(
    ("heights", "window", "selected", "background", "expected"),
    [
        ({200.1: 1e5, 200.4: 3e5}, (200.1, 0.7, 0.7), 200.1, None, {200.1: 0.25}),
        ({200.1: 1e5, 200.4: 3e5}, (200.13, 0.7, 0.7), 200.13, None, {200.1: 0.25}),
        ({200.1: 1e5, 200.4: 3e5}, (200.25, 0.7, 0.7), None, None, {200.4: 0.75}),
        ({200.1: 1e4, 200.4: 99e4}, (200.1, 0.7, 0.7), 200.1, None, {200.4: 0.99}),
        ({200.1: 1e5, 200.4: 1e5, 200.7: 1e5}, (200.25, 0.7, 0.7), None, None, {}),
        ({200.4: 3e5}, (200.1, 0.7, 0.7), 200.1, {200.1: 1e5}, {}),
        ({200.1: 1e5, 201.103: 1e4}, (200.1, 2, 2), 200.1, None, {200.1: 1}),
        ({200.1: 1e5, 201.103: 1e4}, (201.103, 0.5, 0.5), 200.1, None, {200.1: 1, 201.103: 1}),
        ({199.3: 9e5, 200.1: 1e5}, (200.1, 0.5, 0.5), 199.3, None, {200.1: 1}),
        ({199.097: 2e4, 200.1: 1e5}, (200.1, 0.5, 0.5), 199.097, None, {200.1: 1}),
        ({200.1: 1e5}, (201, 0.5, 0.5), None, None, {}),
        ({200.1: 1e5}, (200.9, 1, 0.2), None, None, {200.1: 1}),
        ({200.1: 1e5}, (200.125,), None, None, {200.1: None}),
        ({200.1: 1e5}, (200,), None, None, {200.1: None}),
        ({200.1: 1e5}, (200.31,), None, None, {}),
    ],
    ids=[
        "the stated peak, though weaker",
        "the nearly stated peak, though weaker",
        "no hint, so the strongest",
        "the stated peak is swamped",
        "no hint and no majority",
        "a background ion was isolated",
        "own isotopes are no impurity",
        "the monoisotopic peak of what was isolated",
        "a selected peak outside the window",
        "one too weak to be the monoisotopic peak",
        "an empty window",
        "a lopsided window",
        "no stated width",
        "no stated width, and a whole mass",
        "no stated width, and another mass",
    ],
)
def test_who_gets_a_scan(linked, heights, window, selected, background, expected):
    assert linked(heights, window, selected, background) == pytest.approx(expected, abs=0.005)


def test_selected_ions_far_apart_under_one_precursor_are_multiplexed(spotted):
    listed = "".join(f"<selectedIon>{cv(1000744, mz)}</selectedIon>" for mz in (200.1, 300.2))
    ms2 = scan(15.001, {91.0: 999}, "", 2, (200.1, 0.5, 0.5)).replace("</precursor>", f"{listed}</precursor>")
    result = spotted([*(scan(t, {200.1: bell(t, 15), 300.2: 3 * bell(t, 15)}) for t in range(30)), ms2])
    assert result.peaks["precursor_purity"].to_pylist() == pytest.approx([0.25, 0.75])
    assert "multiplexed" in result.detail["notes"][0]


def test_dda_scans_recorded_as_level_1(spotted):
    ms2 = [scan(at + 0.2, {91.0: 999}, cv(1000045, 30), 1, (mz, 0.5, 0.5)) for mz, at in IONS.items()]
    result = spotted(cycling(lambda t: scan(t, ions(t))) + ms2)
    assert assert_the_three_ions(result, 1)["peak_mz"].to_pylist() == [[91.0]] * 3


def test_scans_that_share_times_for_no_stated_reason_are_warned_of(spotted):
    result = spotted([scan(t, ions(t)) for t in CYCLES for _ in range(3)])
    assert "share their time" in result.detail["notes"][0]


def test_mzxml_states_streams_energies_and_several_precursors(write):
    def xml_scan(time, points, attributes, inside=""):
        pairs = np.array([point for point in points.items() if point[1] > 50], ">f4")
        return (
            f'<scan num="{int(time * 10)}" retentionTime="PT{time}S" polarity="+" centroided="1" {attributes}>'
            f"{inside}<peaks>{base64.b64encode(pairs.tobytes()).decode()}</peaks></scan>"
        )

    scans = cycling(
        lambda t: xml_scan(t, ions(t, 70, 280), 'startMz="70" endMz="280"'),
        lambda t: xml_scan(t, ions(t, 260, 700), 'startMz="260" endMz="700"'),
    )
    precursors = "".join(f'<precursorMz windowWideness="1">{mz}</precursorMz>' for mz in (270.13, 500))
    scans.append(xml_scan(30.2, {91.0: 999}, 'msLevel="2" collisionEnergy="25"', precursors))
    run = read_run(write("a.mzXML", f"<mzXML><msRun>{''.join(scans)}</msRun></mzXML>"))
    result = lc_peaks(run, preset("lc"))
    assert assert_the_three_ions(result, 2)["collision_energy"].to_pylist() == [None, 25, None]
    assert result.detail["streams"][-1] == "positive dda MS2 at energy 25 (1 scans, 1 multiplexed)"


def test_polarities_that_switch_have_their_own_streams(spotted):
    makers = [
        lambda t, low=low, high=high, sign=sign: ranged(t, low, high, polarity=sign)
        for sign in (1000130, 1000129)
        for low, high in ((70, 280), (260, 700))
    ]
    peaks = spotted(cycling(*makers)).peaks
    assert peaks["polarity"].to_pylist() == [1] * 3 + [-1] * 3


def test_runs_stored_before_energies_were_kept_still_align(store, write, monkeypatch):
    def as_released(run, method):
        result = lc_peaks(run, method)
        added = ["isotope_mz", "isotope_height", "collision_energy", "precursor_purity", "other_spectra"]
        return replace(result, peaks=result.peaks.drop_columns(added))

    def run(name, gain):
        ms2 = scan(30.1, {91.0: 999}, cv(1000045, 20), 2, (270.1, 0.5, 0.5))
        return write(f"{name}.mzML", mzml([*cycling(lambda t: scan(t, ions(t, gain=gain))), ms2]))

    with monkeypatch.context() as patch:
        patch.setattr("mzlore.pipeline.lc.lc_peaks", as_released)
        process(store, run("old", 1), "s", "lc")
    process(store, run("new", 2), "s", "lc")
    rows = store.sql("SELECT collision_energy FROM features ORDER BY feature")
    assert rows["collision_energy"].to_pylist() == [None, 20, None]


def test_wide_windows_of_chosen_precursors_are_dda(spotted):
    ms2 = [
        scan(at + lag, {91.0: 999}, "", 2, (mz, 4.5, 4.5)) for mz, at in IONS.items() for lag in (0.2, 2.2)
    ]
    result = spotted(cycling(lambda t: scan(t, ions(t))) + ms2)
    assert result.detail["acquisition"] == "dda" and result.peaks["peak_mz"].to_pylist() == [[91.0]] * 3


def test_ms2_stays_with_its_faims_voltage(spotted):
    scans = cycling(
        lambda t: scan(t, {200.1: bell(t, 15)}, cv(1001581, -45)),
        lambda t: scan(t, {200.3: bell(t, 15)}, cv(1001581, -65)),
    )
    peaks = spotted([*scans, scan(15.7, {91.0: 999}, cv(1001581, -65), 2, (200.2, 1, 1))]).peaks.sort_by("mz")
    assert peaks["precursor_purity"].to_pylist() == [None, 1]


def test_measured_isotopes(spotted):
    pattern = {200.1: 1e5, 201.1029: 1.2e4, 202.0962: 5e3}
    first = spotted(
        [scan(t, {mz: bell(t, 15, h) for mz, h in pattern.items()}) for t in range(30)]
    ).peaks.to_pylist()[0]
    assert first["isotope_mz"] == pytest.approx(list(pattern), abs=1e-5)
    assert first["isotope_height"] == pytest.approx(list(pattern.values()), rel=0.01)


def test_sirius_gets_the_measured_isotope_masses(store, write, tmp_path):
    pattern = {200.1: 1e5, 201.1029: 1.2e4, 202.0962: 5e3}
    scans = [scan(t, {mz: bell(t, 15, h) for mz, h in pattern.items()}) for t in range(30)]
    process(
        store, write("a.mzML", mzml([*scans, scan(15.1, {91.0: 999}, "", 2, (200.1, 0.5, 0.5))])), "s", "lc"
    )
    store.studies.export("s", tmp_path / "s.mgf", to="sirius")
    lines = (tmp_path / "s.mgf").read_text().partition("END IONS")[0].splitlines()
    points = [[*map(float, line.split())] for line in lines if line[:1].isdigit()]
    assert np.array(points) == pytest.approx(
        np.array([[200.1, 100], [201.1029, 12], [202.0962, 5]]), abs=1e-3
    )


def test_energies_of_several_runs_are_gathered_and_the_best_is_searched(store, write):
    spectra = {10: {120.0: 999}, 20: {110.0: 999}, 20.3: {111.0: 999}, 40: {77.04: 999, 130.06: 500}}

    def run(name, gain, *energies):
        ms2 = [
            scan(30.1 + at, spectra[e], cv(1000045, -e), 2, (270.1, 0.5, 0.5))
            for at, e in enumerate(energies)
        ]
        return write(f"{name}.mzML", mzml(cycling(lambda t: scan(t, ions(t, gain=gain))) + ms2))

    store.libraries.import_files(
        write("a.msp", msp("hard", "77.04 999; 130.06 500", PrecursorMZ=270.1)), "lib"
    )
    process(
        store, [run("a", 2, 20, 20.3, 10), run("b", 1, 40), run("c", 1, 20.3)], "s", "lc", libraries=["lib"]
    )
    listed = store.studies.spectra("s").to_pylist()
    assert {row["collision_energy"]: row["peak_mz"] for row in listed} == {
        str(e): list(spectra[e]) for e in (10, 20, 40)
    }
    feature = store.studies.features("s", details=True).to_pylist()[1]
    assert (feature["name"], feature["evidence"], feature["collision_energy"]) == ("hard", "spectrum", 20)
