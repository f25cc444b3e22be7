"""The fuzzer itself runs outside CI. This keeps its targets and seeds in step with the parsers."""

import pytest

from fuzz.targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_accepts_its_seeds(name, tmp_path):
    results = [TARGETS[name].run(seed, tmp_path) for seed in TARGETS[name].seeds()]
    assert results and all(result is not None for result in results)
