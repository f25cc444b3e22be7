import pytest
from builders import mzml

from mzlore.kb.methods.method import preset
from mzlore.pipeline.lc import lc_peaks
from mzlore.pipeline.readers import read_run


@pytest.fixture
def spotted(write):
    return lambda scans: lc_peaks(read_run(write("a.mzML", mzml(scans))), preset("lc"))
