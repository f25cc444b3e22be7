from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.chem.formula import Formula
from mzlore.kb.spectra import Tolerance
from mzlore.pipeline.standards.ms2_only import peak_spans
from mzlore.pipeline.standards.subformulas import Precursor

MASSES = np.array([12.0, 1.00782503, 14.0030740, 15.9949146])


@given(
    st.tuples(st.integers(1, 8), st.integers(1, 14), st.integers(0, 2), st.integers(0, 4)),
    st.lists(st.tuples(st.integers(20, 150), st.floats(-0.03, 0.12)), min_size=1, max_size=20),
)
def test_a_peak_is_explained_if_trying_every_formula_explains_it(counts, peaks):
    mz = np.array([whole + defect for whole, defect in peaks])
    parts = np.array(list(product(*(range(count + 1) for count in counts))))
    parts = parts[(parts[:, [0, 2, 3]].sum(axis=1) > 0) & (parts[:, 1] <= 2 * parts[:, 0] + parts[:, 2] + 3)]
    error = np.abs(mz[:, None] + 0.000549 - parts @ MASSES).min(axis=1)
    precursor = Precursor(Formula.of(dict(zip("CHNO", counts, strict=True))), 1, Tolerance(0.01))
    clear = np.abs(error - 0.01) > 1e-5
    assert precursor.explains(mz)[clear].tolist() == (error <= 0.01)[clear].tolist()


def test_a_sparse_chromatogram_parts_at_its_valleys():
    assert list(peak_spans(np.array([1.0, 40, 100, 30, 5, 60, 20, 2]))) == [(0, 2, 4), (4, 5, 7)]
