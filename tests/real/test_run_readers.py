"""The second mzML reader, Thermo files and streams, on public runs."""

import numpy as np
import pytest

from mzlore.kb.errors import InputError
from mzlore.pipeline import read_scan
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.readers.streams import streams_of

RAW, TWIN = "truth/vendor/ginkgotoxin-ms-switching.raw", "truth/vendor/ginkgotoxin-ms-switching_out.mzML"


def assert_same_scans(one, other):
    assert one.native_id == other.native_id
    for name in ("offsets", "ms_level", "polarity", "rt_s", "mz", "intensity", "scan_low", "scan_high"):
        np.testing.assert_allclose(getattr(one, name), getattr(other, name), rtol=1e-6, err_msg=name)


def test_a_thermo_file_equals_its_mzml_twin(data):
    raw = read_run(data / RAW)
    assert len(raw.native_id) == 32
    assert_same_scans(raw, read_run(data / TWIN))
    one, other = (read_scan(data / name, 3) for name in (RAW, TWIN))
    assert one.native_id == other.native_id and np.allclose(one.spectrum.mz, other.spectrum.mz)


def test_a_cut_off_thermo_file_is_refused(data, write):
    with pytest.raises(InputError, match=r"cut\.raw.*cut off"):
        read_run(write("cut.raw", (data / RAW).read_bytes()[:500_000]))


@pytest.mark.parametrize(
    "name", ["centroid-data-zlib-indexed-compressed.mzML", "Blank_129I_1L_pos_20240207-MS3.mzML.gz"]
)
def test_both_mzml_readers_agree(data, name):
    assert_same_scans(*(read_run(data / "runs/formats" / name, reader) for reader in ("mzlore", "pymzml")))


@pytest.mark.parametrize(
    ("name", "scans"),
    [
        ("formats/S30657.mzML.gz", [481, 480]),
        ("formats/pol_switch_a.mzML.gz", [72, 72]),
        ("formats/metaboproj_162_20211103_Neg_1_MSA0001.mzML.gz", [87]),
        ("formats/datasample1.CDF", [9221]),
        ("lc-rams-hilic/LB12HL_AB.mzML.gz", [705]),
        ("dda-mzmine-qc/171103_PMA_TK_QC_04-4to5min.mzML.gz", [126]),
    ],
)
def test_ranges_and_filters_that_vary_leave_one_stream_for_each_polarity(data, name, scans):
    assert [len(stream.scans) for stream in streams_of(read_run(data / "runs" / name), True).used] == scans
