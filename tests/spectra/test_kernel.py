"""How kernels are compiled, and their own sorting and searching against numpy's."""

import os
import subprocess
import sys

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mzlore.kb.spectra.ordering import first_at_least, highest_of, stable_order

NUMBERS = st.integers(-3, 3).map(float) | st.floats(allow_nan=False)
NESTED = """
import numpy as np
from mzlore.kb.spectra.kernel import kernel

@kernel
def filled(count, value):
    if count < 0:
        raise ValueError("negative count")
    out = np.zeros(count)
    for at in range(count):
        out[at] = value
    return out

@kernel
def middle(count):
    return filled(count, 2)[0] + filled(count, 3)[0]

@kernel
def outer(count):
    return middle(count) * len(filled(count, 1))

print(outer(4), middle(1), sum(outer.stats.cache_hits.values()))
try:
    outer(-1)
except ValueError as error:
    print(error)
"""


def test_kernels_that_call_kernels_work_when_fresh_and_when_cached(tmp_path):
    (script := tmp_path / "nested.py").write_text(NESTED)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for cache_hits in (0, 1):
        done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment)
        assert done.stdout.splitlines() == [f"20.0 5.0 {cache_hits}", "negative count"], done.stderr


@given(st.lists(NUMBERS, max_size=70), st.sampled_from([1.0, -1.0]))
def test_order_and_highest_equal_numpys(keys, sign):
    keys = np.array(keys, np.float64)
    assert stable_order(keys, sign).tolist() == np.argsort(sign * keys, kind="stable").tolist()
    assert highest_of(keys, 1, len(keys)) == keys[1:].max(initial=0)


@given(st.lists(NUMBERS | st.just(np.nan), min_size=1), NUMBERS | st.just(np.nan))
def test_search_equals_numpys_also_with_nan(values, wanted):
    values = np.sort(values)
    assert first_at_least(values, 1, len(values), wanted) == 1 + np.searchsorted(values[1:], wanted)
