import numpy as np
import pytest
from builders import bell, cv, mzml, mzml_scan, nearest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.signal import savgol_coeffs

from mzlore.kb.methods.method import preset
from mzlore.kb.spectra import Tolerance
from mzlore.pipeline.lc import lc_peaks
from mzlore.pipeline.peaks.detection import (
    derivatives,
    detect_peaks,
    ideal_slope,
    noise_filters,
    quantile,
    sharpness,
)
from mzlore.pipeline.peaks.extraction import chromatograms
from mzlore.pipeline.peaks.slices import channels_of
from mzlore.pipeline.peaks.smoothing import smooth, smoothing_weights
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.simulate import Instrument, random_compounds, simulate_run

traces = st.lists(st.integers(0, 1000).map(float), min_size=5, max_size=40).map(np.array)


def test_worked_values():
    weights = smoothing_weights("linear-weighted", 1)
    assert smooth(np.array([0.0, 0, 4, 0, 0]), weights).tolist() == [0, 1, 2, 1, 0]
    assert smooth(np.array([4.0, 0, 0]), weights).tolist() == [3, 1, 0]
    peak = np.array([0.0, 4, 3, 10, 5, 0])
    assert (ideal_slope(peak, 0, 3, 5), sharpness(peak, 0, 3, 5)) == pytest.approx((20 / 21, 6 / 10**0.5))


def test_the_other_smoothers():
    assert smoothing_weights("moving-average", 2) == pytest.approx([0.2] * 5)
    assert smoothing_weights("binomial", 2) * 16 == pytest.approx([1, 4, 6, 4, 1])
    assert smoothing_weights("savitzky-golay", 4) == pytest.approx(savgol_coeffs(9, 2))


@given(traces, st.floats(0, 1))
def test_kernels_equal_their_numpy_twins(trace, share):
    weights = smoothing_weights("linear-weighted", 2)
    assert smooth(trace, weights)[2:-2] == pytest.approx(np.convolve(trace, [1, 2, 3, 2, 1], "valid") / 9)
    first, second = derivatives(trace)
    assert first[2:-2] == pytest.approx(np.correlate(trace, [-2, -1, 0, 1, 2]) / 10)
    assert second[2:-2] == pytest.approx(np.correlate(trace, [2, -1, -2, -1, 2]) / 14)
    assert quantile(trace.copy(), share) == sorted(trace)[int(share * (len(trace) - 1) + 0.5)]
    quiet = [
        sorted(v for v in values if 0 < v < 0.05 * values.max())
        for values in (abs(np.diff(trace)), abs(first), -second)
    ]
    assert noise_filters(trace, first, second) == tuple(q[len(q) // 2] if q else 0.0001 for q in quiet)


@given(traces)
@example(np.array([0.0, 0, 130, 90, 181, 102, 0, 263, 73]))
def test_detected_peaks_are_ordered_and_top_at_their_maximum(trace):
    y = smooth(trace, smoothing_weights("linear-weighted", 1))
    end = 0
    for left, top, right in detect_peaks(trace, y, 1.0):
        assert end <= left < top < right and y[top] == y[left : right + 1].max()
        end = right


@given(st.lists(st.dictionaries(st.floats(99, 101), st.integers(1, 99), max_size=8), min_size=1, max_size=5))
def test_channels_and_chromatograms_equal_a_plain_scan(write, scans):
    run = read_run(
        write("a.mzML", mzml(mzml_scan(at, list(p), list(p.values())) for at, p in enumerate(scans)))
    )
    rows = run.scans(1)
    trace, _ = chromatograms(
        run, rows, np.array([100.0]), np.array([0.5]), np.array([0]), np.array([len(rows) - 1])
    )
    assert trace.tolist() == [sum(i for mz, i in peaks.items() if 99.5 <= mz <= 100.5) for peaks in scans]
    channels = channels_of(run, rows, Tolerance(da=0.5))
    number = np.repeat(np.arange(len(channels.starts) - 1), np.diff(channels.starts))
    expected = sorted((int(mz / 0.25), at, i) for at, peaks in enumerate(scans) for mz, i in peaks.items())
    assert sorted(zip(number, channels.scan, channels.intensity, strict=True)) == expected


@pytest.mark.parametrize(("fwhm_s", "cycle_s"), [(5, 0.5), (3, 0.6), (12, 0.4)])
def test_recall_and_precision_on_simulated_runs(tmp_path, fwhm_s, cycle_s):
    instrument = Instrument(cycle_s=cycle_s, spikes=300)
    ions = simulate_run(tmp_path / "a.mzML", random_compounds(400, fwhm_s, fwhm_s=fwhm_s), instrument, seed=1)
    peaks = lc_peaks(read_run(tmp_path / "a.mzML"), preset("lc")).peaks
    mz, rt_s, height = np.array([(ion.mz, ion.rt_s, ion.height) for ion in ions]).T
    same = (abs(mz[:, None] - np.array(peaks["mz"])) < 0.005) & (
        abs(rt_s[:, None] - np.array(peaks["rt_s"])) < fwhm_s / 2
    )
    clear = np.array(peaks["snr"]) >= 10
    recall = same.any(axis=1)[height >= 10 * instrument.noise].mean()
    precision = len(set(same.argmax(axis=0)[clear & same.any(axis=0)])) / clear.sum()  # splits count once
    print(f"recall {recall:.1%}, precision {precision:.1%}")
    assert recall >= 0.95 and precision >= 0.95


def test_polarities_are_separate_and_excluded_masses_are_dropped(write):
    scans = [
        mzml_scan(
            t + lag,
            [150, 200, 300],
            [bell(t, centre) for centre in (20, 25, 30)],
            terms=cv(1000127) + cv(sign),
        )
        for t in range(50)
        for lag, sign in ((0, 1000130), (0.5, 1000129))
    ]
    method = preset("lc")
    method = method.model_copy(update={"peaks": method.peaks.model_copy(update={"exclude_mz": (200.002,)})})
    peaks = lc_peaks(read_run(write("a.mzML", mzml(scans))), method).peaks.to_pylist()
    assert sorted((peak["polarity"], round(peak["mz"])) for peak in peaks) == [
        (-1, 150),
        (-1, 300),
        (1, 150),
        (1, 300),
    ]
    first = nearest(peaks, 150, 20, 0.001, 0.2)
    assert (first["height"], first["area"]) == pytest.approx((1e5, 1e5 * 2 * (2 * np.pi) ** 0.5), rel=0.02)
