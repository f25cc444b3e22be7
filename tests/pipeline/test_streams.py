"""Streams, frames and the linking of MS2 scans, on small simulated runs."""

import base64
from dataclasses import replace

import numpy as np
import pytest
from builders import bell, cv, msp, mzml, mzml_scan
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.methods.method import preset
from mzlore.pipeline import process
from mzlore.pipeline.gc_streams import gc_peaks
from mzlore.pipeline.lc import lc_peaks
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.readers.cycles import is_cycled
from mzlore.pipeline.readers.frames import merge_points

IONS = {150.05: 15, 270.1: 30, 420.2: 45}  # m/z and time
FRAGMENTS = {150.05: (60.04, 91.05), 270.1: (77.04, 130.06), 420.2: (105.03, 184.07)}
CYCLES = range(60)


def scan(time, points, terms="", level=1, window=None, polarity=1000130, **more):
    points = {mz: height for mz, height in points.items() if height > 50}
    terms = cv(1000127) + cv(polarity) + terms
    return mzml_scan(
        round(time, 4), list(points), list(points.values()), level=level, window=window, terms=terms, **more
    )


def ions(time, low=0, high=1e4, gain=1.0):
    return {
        mz: gain * bell(time, at)
        for mz, at in ({80.0: time, 680.0: time} | IONS).items()
        if low <= mz <= high
    }


def fragments(time):
    return {mz: bell(time, IONS[parent]) / 2 for parent, own in FRAGMENTS.items() for mz in own}


def span(low, high):
    return f"<scanWindow>{cv(1000501, low)}{cv(1000500, high)}</scanWindow>"


def ranged(time, low, high, terms="", **more):
    return scan(time, ions(time, low, high), span(low, high) + terms, **more)


def cycling(*makers, cycles=CYCLES):
    return [make(n + at / len(makers)) for n in cycles for at, make in enumerate(makers)]


@pytest.fixture
def spotted(write):
    return lambda scans: lc_peaks(read_run(write("a.mzML", mzml(scans))), preset("lc"))


def assert_the_three_ions(result, streams):
    peaks = result.peaks.sort_by("mz")
    assert peaks["mz"].to_pylist() == pytest.approx(list(IONS), abs=1e-3)
    assert peaks["rt_s"].to_pylist() == pytest.approx(list(IONS.values()), abs=0.5)
    assert peaks["height"].to_pylist() == pytest.approx([1e5] * 3, rel=0.04)
    assert sum("MS2" not in stream for stream in result.detail["streams"]) == streams
    return peaks


def jitter(time, size):
    return np.random.default_rng(int(time * 100)).uniform(-size, size)


def waters(time, function):
    return f"function={function} process=0 scan={int(time) + 1}"


def user(name, value):
    return f'<userParam name="{name}" value="{value}"/>'


INTERLEAVED = {
    "three ranges": [
        lambda t: ranged(t, 70, 200),
        lambda t: ranged(t, 190, 400),
        lambda t: ranged(t, 390, 700),
    ],
    "nested ranges": [lambda t: ranged(t, 70, 700), lambda t: ranged(t, 70, 300)],
    "ranges that jitter": [
        lambda t: ranged(t, 70, 280 + jitter(t, 1)),
        lambda t: ranged(t, 260 + jitter(t, 1), 700),
    ],
    "ranges not stated": [lambda t: scan(t, ions(t, 70, 280)), lambda t: scan(t, ions(t, 260, 700))],
    "ranges in the filter": [
        lambda t: scan(t, ions(t, 70, 280), cv(1000512, "FTMS + p ESI Full ms [70.00-280.00]")),
        lambda t: scan(t, ions(t, 260, 700), cv(1000512, "FTMS + p ESI Full lock ms [260.00-700.00]")),
    ],
    "ranges as Waters functions": [
        lambda t: ranged(t, 70, 280, native_id=waters(t, 1)),
        lambda t: ranged(t, 260, 700, native_id=waters(t, 2)),
    ],
    "two SIM windows": [
        lambda t: scan(t, ions(t, 148, 152, 3), span(148, 152) + cv(1000582)),
        lambda t: ranged(t, 70, 700),
        lambda t: ranged(t, 268, 272, cv(1000582)),
    ],
    "FAIMS": [
        lambda t: scan(t, ions(t, 0, 300), cv(1001581, -45)),
        lambda t: scan(t, ions(t, gain=0.2) | ions(t, 300), cv(1001581, -65)),
    ],
    "FAIMS in the filter": [
        lambda t: scan(t, ions(t), cv(1000512, "FTMS + p NSI cv=-40.00 Full ms [70.00-700.00]")),
        lambda t: scan(t, ions(t, gain=0.1), cv(1000512, "FTMS + p NSI cv=-60.00 Full ms [70.00-700.00]")),
    ],
    "a voltage in free text": [
        lambda t: scan(t, ions(t), user("Fragmentor voltage", 120 + jitter(t, 0.5))),
        lambda t: scan(t, ions(t, gain=0.1), user("Fragmentor voltage", 250)),
    ],
}


@pytest.mark.parametrize("kind", INTERLEAVED)
def test_interleaved_streams_give_each_ion_once(spotted, kind):
    scans = cycling(*INTERLEAVED[kind])
    del scans[7]  # instruments drop a scan now and then
    assert_the_three_ions(spotted(scans), len(INTERLEAVED[kind]))


@pytest.mark.parametrize(
    "make",
    [
        lambda t: ranged(t, 70 + jitter(t, 5), 700 + jitter(t + 1, 15)),
        lambda t: ranged(t, 70, 700 + round(jitter(t, 2))),
        lambda t: ranged(t, 70, 700 + 0.4 * (t % 2), cv(1000045, 5 + 0.3 * (t % 2))),
        lambda t: scan(t, ions(t), cv(1000045, 10 + jitter(t, 8)) + cv(1000876, 40 + jitter(t + 1, 9))),
        lambda t: scan(
            t,
            points := {mz: h for mz, h in ions(t, 0, 500).items() if h > 50},
            span(min(points), max(points)),
        ),
        lambda t: ranged(t, 70, 300) if t < 30 else ranged(t, 200, 700),
    ],
    ids=[
        "range",
        "whole masses",
        "small and regular",
        "energy and voltage",
        "observed range",
        "time segments",
    ],
)
def test_jitter_and_time_segments_leave_one_stream(spotted, make):
    result = spotted(cycling(make))
    assert_the_three_ions(result, 1)
    assert (result.detail["acquisition"], result.detail["left_out"]) == ("ms1", [])


def test_what_is_left_out_is_named_with_its_reason(store, write):
    scans = cycling(
        lambda t: scan(t, ions(t), cv(1000512, "FTMS + p ESI Full ms [70.00-700.00]")),
        lambda t: scan(t, {150.2: bell(t, 15)}, cv(1000512, "ITMS + c ESI Full ms [70.00-700.00]")),
    )
    scans += [ranged(30.2, 268, 272, cv(1000582)), scan(31.2, {50: 99}, level=3)]
    assert process(store, write("a.mzML", mzml(scans)), "s", "lc").features == 3
    (run,) = store.studies.runs("s").to_pylist()
    assert run["streams"] == "positive MS1 m/z 70-700 FTMS ESI (60 scans)"
    assert run["left_out"].split("; ") == [
        "positive SIM m/z 268-272 (1 scans): too few scans to hold a peak",
        "positive MS1 m/z 70-700 ITMS ESI (60 scans): ion-trap masses are too coarse for this method",
        "1 MS3 spectra: only MS1 and MS2 are used",
    ]


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (cv(1000045, 6), lambda t: cv(1000045, 30 + jitter(t, 10))),
        ("", lambda t: cv(1000512, "FTMS + p ESI sid=35.00 Full ms [50.00-700.00]")),
        ("", lambda t: cv(1001880)),
    ],
    ids=["ramped", "in-source in the filter", "in-source of no stated energy"],
)
def test_fragmenting_level_1_scans_are_all_ion(spotted, low, high):
    result = spotted(cycling(lambda t: scan(t, ions(t), low), lambda t: scan(t, fragments(t), high(t))))
    peaks = assert_the_three_ions(result, 1)
    assert result.detail["acquisition"] == "all-ion"
    assert np.allclose(peaks["peak_mz"].to_pylist(), list(FRAGMENTS.values()), atol=1e-3)


@pytest.mark.parametrize(("low_level", "high_level"), [(1, 1), (1, 2), (2, 2)])
def test_all_ion_energies_each_give_a_spectrum(spotted, low_level, high_level):
    def at(energy, level, points):
        return lambda t: scan(t, points(t), cv(1000045, energy), level, (375, 325, 325))

    def hard(time):
        return {own[0]: bell(time, IONS[parent]) for parent, own in FRAGMENTS.items()}

    result = spotted(cycling(at(0, low_level, ions), at(20, high_level, fragments), at(40, high_level, hard)))
    first = assert_the_three_ions(result, 1).to_pylist()[0]
    (other,) = first["other_spectra"]
    assert (first["collision_energy"], first["peak_mz"]) == (40, pytest.approx([60.04]))
    assert (other["collision_energy"], other["peak_mz"]) == (20, pytest.approx([60.04, 91.05]))


def test_dda_beside_all_ion_scans(spotted):
    scans = cycling(lambda t: scan(t, ions(t)), lambda t: scan(t, fragments(t), "", 2, (375, 325, 325)))
    result = spotted([*scans, scan(30.2, {99.0: 500}, "", 2, (270.1, 0.5, 0.5))])
    assert result.detail["acquisition"] == "all-ion+dda"
    assert [len(mz) for mz in assert_the_three_ions(result, 1)["peak_mz"].to_pylist()] == [2, 1, 2]


@pytest.mark.parametrize("step_s", [0, 0.001])
@pytest.mark.parametrize("mobility", [lambda ms: cv(1002476, ms), lambda ms: user("drift time", ms)])
def test_drift_scans_with_scattered_masses_are_summed(spotted, step_s, mobility):
    scans = [
        scan(
            n + at * step_s,
            {mz * (1 + 4e-6 * (at - 2)): h for mz, h in ions(n, gain=share).items()},
            mobility(at + 1),
        )
        for n in CYCLES
        for at, share in enumerate([0, 0.25, 0.5, 0.25])
    ]
    assert_the_three_ions(spotted(scans), 1)


def test_a_profile_frame_with_a_mobility_array_is_summed(write):
    mz = np.arange(199.98, 200.02, 0.002)
    profile = bell(mz, 200, 100, 0.004)
    drift = base64.b64encode(np.repeat([1.0, 2.0], len(mz)).tobytes()).decode()
    array = f"<binaryDataArray>{cv(1002477)}{cv(1000523)}<binary>{drift}</binary></binaryDataArray>"
    text = mzml_scan(1, np.tile(mz, 2), np.tile(profile, 2), terms=cv(1000128))
    run = read_run(
        write("a.mzML", mzml([text.replace("</binaryDataArrayList>", f"{array}</binaryDataArrayList>")]))
    )
    assert (run.mz, run.intensity) == (pytest.approx([200]), pytest.approx([2 * profile.sum()]))


@given(st.lists(st.integers(0, 60), max_size=12), st.randoms(use_true_random=False))
def test_merging_points_equals_its_slow_twin(steps, random):
    mz = 400 + 0.0013 * np.sort(steps)
    heights = np.array(random.sample(range(1, 99), len(mz)), np.float32)
    free, expected = sorted(zip(heights.tolist(), mz.tolist(), strict=True), reverse=True), []
    while free:
        taken = [point for point in free if abs(point[1] - free[0][1]) <= 25e-6 * free[0][1]]
        free = [point for point in free if point not in taken]
        expected.append((sum(h * m for h, m in taken) / sum(h for h, _ in taken), sum(h for h, _ in taken)))
    assert np.column_stack(merge_points(mz, heights)) == pytest.approx(np.reshape(sorted(expected), (-1, 2)))


def test_chance_does_not_cycle_and_patterns_do():
    rng = np.random.default_rng(0)
    assert not any(
        is_cycled(rng.random(n) < p) for n in (60, 500) for p in (0.05, 0.2, 0.5) for _ in range(50)
    )
    assert all(is_cycled(np.tile(pattern, 15) > 0) for pattern in ([0, 1], [0, 0, 1, 1], [0] * 9 + [1]))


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


GC_COMPOUNDS = {
    15: {51: 0.2, 65: 0.3, 91: 1, 120: 0.4, 155: 0.5},
    40: {44: 0.3, 73: 0.2, 104: 0.5, 147: 0.6, 190: 1},
}


def gc_scan(time, terms="", seen=range(200), gain=1):
    points = dict.fromkeys(range(35, 200, 4), 60.0) | dict.fromkeys([51, 65, 91, 120], 60.0)
    for at, spectrum in GC_COMPOUNDS.items():
        points |= {mz: points.get(mz, 0) + bell(time, at, 1e5 * share) for mz, share in spectrum.items()}
    return scan(time, {mz: gain * height for mz, height in points.items() if mz in seen}, terms)


@pytest.mark.parametrize(
    "makers",
    [
        (lambda t: gc_scan(t, cv(1000582), (51, 65, 91, 120), 5), gc_scan),
        (gc_scan, lambda t: gc_scan(t, "", (51, 65, 91, 120), 5)),
        (
            lambda t: gc_scan(t, span(35, 120), range(35, 121)),
            lambda t: gc_scan(t, span(100, 199), range(100, 200)),
        ),
    ],
    ids=["SIM and scan", "SIM and scan, not stated", "two ranges"],
)
def test_gc_streams_give_each_compound_once_and_whole(write, makers):
    result = gc_peaks(read_run(write("a.mzML", mzml(cycling(*makers)))), preset("gc"))
    assert len(result.detail["streams"]) == 2
    assert result.peaks["rt_s"].to_pylist() == pytest.approx(list(GC_COMPOUNDS), abs=0.6)
    for peak, spectrum in zip(result.peaks.to_pylist(), GC_COMPOUNDS.values(), strict=True):
        measured = {
            mz: h / 1e5 for mz, h in zip(peak["peak_mz"], peak["peak_intensity"], strict=True) if h > 1e3
        }
        assert measured == pytest.approx(spectrum, rel=0.1)
