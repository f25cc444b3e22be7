from builders import spectrum
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.spectra import Spectra
from mzlore.kb.spectra.cleaning import strongest


@given(st.lists(st.dictionaries(st.integers(50, 70), st.integers(1, 4)), min_size=1), st.integers(1, 5))
def test_the_strongest_peaks_are_kept_and_of_equal_ones_the_lightest(peaks, count):
    kept = strongest(Spectra.pack([spectrum(own) for own in peaks]), count)
    expected = [sorted(sorted(own, key=lambda mz: (-own[mz], mz))[:count]) for own in peaks]
    assert [own.mz.tolist() for own in kept] == expected
