"""Streams and frames, on small simulated runs."""

import base64

import numpy as np
import pytest
from builders import bell, cv, mzml, mzml_scan
from hypothesis import given
from hypothesis import strategies as st
from stream_builders import (
    CYCLES,
    FRAGMENTS,
    IONS,
    assert_the_three_ions,
    cycling,
    fragments,
    ions,
    jitter,
    ranged,
    scan,
    span,
    user,
    waters,
)

from mzlore.kb.methods.method import preset
from mzlore.pipeline import process
from mzlore.pipeline.gc_streams import gc_peaks
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.readers.cycles import is_cycled
from mzlore.pipeline.readers.frames import merge_points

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
