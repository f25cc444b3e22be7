from builders import spectrum
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.cleaning import strongest


@given(st.lists(st.dictionaries(st.integers(50, 70), st.integers(1, 4)), min_size=1), st.integers(1, 5))
def test_the_strongest_peaks_are_kept_and_of_equal_ones_the_lightest(peaks, count):
    kept = strongest(Spectra.pack([spectrum(heights) for heights in peaks]), count)
    expected = [sorted(sorted(heights, key=lambda mz: (-heights[mz], mz))[:count]) for heights in peaks]
    assert [heights.mz.tolist() for heights in kept] == expected
