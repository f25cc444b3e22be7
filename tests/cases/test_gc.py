"""Simulated GC runs with no threshold, and with overloaded peaks, through the commands."""

import pytest

TIMES_S = (25, 63, 101, 139, 177, 215)
BASE_PEAKS = (91, 44, 104, 56, 117, 95)


@pytest.fixture
def processed(mzlore, cases, store):
    """Gives the features, and the base peak of each bin."""

    def processed(name):
        mzlore("process", cases / f"runs/{name}.cdf.gz", "--study", "s", "--method", "gc", "--jobs", 1)
        spectra = [store.bins.spectrum(number) for number in range(1, store.bins.count() + 1)]
        features = sorted(mzlore.rows("study", "features", "s"), key=lambda row: row["rt_s"])
        return features, sorted(round(own.mz[own.intensity.argmax()]) for own in spectra)

    return processed


def test_sparse_noise_over_a_stored_floor_founds_no_bin(processed):
    features, base_peaks = processed("gc-sparse-noise")
    assert base_peaks == sorted(BASE_PEAKS)
    assert len(features) <= 10
    assert all(any(abs(row["rt_s"] - rt_s) < 0.5 for row in features) for rt_s in TIMES_S)


def test_overloaded_peaks_cost_no_narrow_one(processed):
    features, base_peaks = processed("gc-tailing")
    assert base_peaks == sorted(BASE_PEAKS)
    late_s = [row["rt_s"] - rt_s for row, rt_s in zip(features, TIMES_S, strict=True)]
    assert late_s == pytest.approx([0, 1.5] * 3, abs=0.6)
