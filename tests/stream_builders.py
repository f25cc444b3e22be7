"""Scans of three simulated ions, for the tests of streams and of MS2 links."""

import numpy as np
import pytest
from builders import bell, cv, mzml_scan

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
