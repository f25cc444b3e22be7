import pytest

from mzlore.pipeline.simulate.compounds import random_compounds
from mzlore.pipeline.simulate.instrument import Instrument, simulate_run


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """Four small simulated runs."""
    folder, compounds = tmp_path_factory.mktemp("runs"), random_compounds(12, 1, duration_s=90)
    for seed in range(4):
        simulate_run(folder / f"run{seed}.mzML", compounds, Instrument("dda", 90, spikes=10), seed)
    return folder
