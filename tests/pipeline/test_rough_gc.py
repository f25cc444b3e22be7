"""Simulated GC runs with noise spikes, stored floors, and tailing, overloaded and saturated peaks."""

from dataclasses import replace

import numpy as np
import pytest

from mzlore.kb.formats.columns import floats, spectra_of
from mzlore.kb.methods.method import preset
from mzlore.pipeline import process
from mzlore.pipeline.deconvolution.ms1dec import ms1dec
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.simulate.rough_gc import MASSES, Detector, mixed_eluates, simulate_rough_run

pytestmark = pytest.mark.slow

DETECTORS = (
    Detector(spike_share=0.2, floor=1),
    Detector(cycle_s=0.2, spike_share=0.35, spike_height=200, spike_spread=1, floor=100, flicker=0.05),
    Detector(cycle_s=0.5, baseline=4000, noise=300),
    Detector(cycle_s=0.37, noise=80, threshold=150, spike_share=0.03, ceiling=8e6),
    Detector(cycle_s=0.1, noise=200, spike_share=0.1, threshold=0, flicker=0.06),
)


def compound_of(spectrum, eluates):
    """The number of the compound that a spectrum is most like, or None if it is like none."""
    roots = np.sqrt(np.bincount(np.rint(spectrum.mz).astype(int), spectrum.intensity, MASSES[-1] + 1)[MASSES])
    true = np.sqrt([eluate.heights for eluate in eluates])
    cosines = true @ roots / np.linalg.norm(true, axis=1) / np.linalg.norm(roots)
    return int(cosines.argmax()) if cosines.max() > 0.6 else None


def components(path, eluates, detector):
    simulate_rough_run(path, eluates, detector)
    return ms1dec(read_run(path), preset("gc"))


def test_a_compound_is_one_component_and_a_bin_is_a_compound(store, tmp_path):
    once = compounds = true_bins = 0
    for seed, detector in enumerate(DETECTORS * 2):
        eluates = mixed_eluates(14, seed, narrow_share=(0.6, 0.2)[seed % 2])
        path = tmp_path / f"{seed}.mzML"
        found = [compound_of(own, eluates) for own in spectra_of(components(path, eluates, detector).peaks)]
        once += sum(found.count(number) == 1 for number in range(len(eluates)))
        compounds += len(eluates)
        before = store.bins.count()
        ladder = tmp_path / f"{seed}.toml"
        ladder.write_text(
            f'extends = "gc"\nname = "gc{seed}"\n[retention_index]\nmarkers = [[10, 1000], [400, 2000]]\n'
        )
        process(store, path, f"s{seed}", ladder, jobs=1)
        founded = map(store.bins.spectrum, range(before + 1, store.bins.count() + 1))
        true_bins += len({compound_of(own, eluates) for own in founded} - {None})
    print(
        f"{once} of {compounds} compounds are one component; {true_bins} of {store.bins.count()} bins are compounds"
    )
    assert once >= 0.95 * compounds
    assert true_bins >= 0.9 * max(store.bins.count(), compounds)


@pytest.mark.parametrize("detector", DETECTORS)
def test_noise_alone_is_never_clear_enough_for_a_bin(tmp_path, detector):
    nothing = [replace(eluate, heights=0 * eluate.heights) for eluate in mixed_eluates(4, 0)]
    snr = floats(components(tmp_path / "a.mzML", nothing, detector).peaks, "snr")
    assert len(snr) <= 2 and (snr < preset("gc").bins.min_snr).all()


@pytest.mark.parametrize("baseline", [2000, 50_000])
def test_without_a_threshold_the_noise_is_the_scatter_and_not_the_baseline(tmp_path, baseline):
    found = components(tmp_path / "a.mzML", mixed_eluates(2, 0, 1), Detector(baseline=baseline, noise=300))
    assert found.detail["noise"] == pytest.approx(300, rel=0.1)


def test_a_peak_whose_stronger_ions_saturate_is_one_component(tmp_path):
    (narrow, other) = mixed_eluates(2, 5, narrow_share=1)
    large = replace(other, fronting=4, heights=other.heights * 2e7 / other.heights.max())
    peaks = components(tmp_path / "a.mzML", [narrow, large], replace(DETECTORS[0], ceiling=2e6)).peaks
    assert [compound_of(own, [narrow, large]) for own in spectra_of(peaks)] == [0, 1]


def test_a_stored_floor_changes_nothing(tmp_path):
    plain, floored = (
        components(tmp_path / "a.mzML", mixed_eluates(4, 1), Detector(spike_share=0.2, floor=floor)).peaks
        for floor in (0, 500)
    )
    for column in ("rt_s", "mz", "height", "snr"):
        assert floats(floored, column) == pytest.approx(floats(plain, column), rel=1e-3)


def test_a_narrow_peak_on_a_tail_stays_even_if_it_is_an_isomer(tmp_path):
    narrow, other = mixed_eluates(2, 3, narrow_share=1)
    large = replace(narrow, rt_s=30, tails_s=np.full(len(MASSES), 8.0), heights=30 * narrow.heights)
    riders = [replace(other, rt_s=42), replace(narrow, rt_s=62, heights=2 * narrow.heights)]
    peaks = components(tmp_path / "a.mzML", [large, *riders], DETECTORS[0]).peaks
    assert floats(peaks, "rt_s") == pytest.approx([30.5, 42, 62], abs=1)
    assert (floats(peaks, "purity") < 1).all()
