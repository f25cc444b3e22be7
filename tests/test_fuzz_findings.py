"""Inputs on which a parser once crashed or stalled. Each now gives a message that names the cause."""

import io

import pytest
from scipy.io import netcdf_file

from fuzz.targets import TARGETS
from mzlore.kb.errors import MzloreError
from mzlore.pipeline.readers import read_run


def andi(**lengths):
    """Each variable has two values, or as many as is given; with none, it is a single number."""
    content = io.BytesIO()
    with netcdf_file(content, "w") as file:
        for name in ("scan_acquisition_time", "scan_index", "point_count", "mass_values", "intensity_values"):
            if length := lengths.get(name, 2):
                file.createDimension(name, length)
            file.createVariable(name, "f", (name,) * bool(length)).data[...] = 1
        file.flush()
        return content.getvalue()


FINDINGS = {
    "a scan index that is one number": ("andi", andi(scan_index=0), "scan_index is not a list"),
    "fewer times than scans": ("andi", andi(scan_acquisition_time=1), "differ in length"),
    "more point counts than scans": ("andi", andi(point_count=4), "differ in length"),
    "a charge that no name can hold": ("adduct", "M+99F+F+F+DD", "over 99 charges"),
    "a number of 5,000 digits in a method": ("method", f'extends = "lc"\nx = {"9" * 5000}', "not valid TOML"),
    "deep nesting in a method": ("method", "x = " + "[" * 5000, "not valid TOML"),
    "MassBank tags and no record": ("massbank", "RECORD_TITLE: a\n" * 12_000, "not MSP"),
    "an endless section name": ("mzspeclib", "<mzSpecLib>\n<a=" + " " * 300_000 + "x\n", "holds no spectra"),
}


@pytest.mark.parametrize("finding", FINDINGS)
def test_a_finding_is_refused_with_its_cause(finding, tmp_path):
    name, content, cause = FINDINGS[finding]
    with pytest.raises(MzloreError, match=cause):
        TARGETS[name].run(content if isinstance(content, bytes) else content.encode(), tmp_path)


def test_point_counts_may_be_stored_as_decimals(tmp_path):
    (path := tmp_path / "run.cdf").write_bytes(andi())
    assert len(read_run(path).rt_s) == 2


def test_an_acid_beside_an_electron_reads_back_as_the_acid(tmp_path):
    formic_acid_da = 46.00548
    assert TARGETS["adduct"].run(b"[M+FA+e]-", tmp_path) == pytest.approx(
        100 + formic_acid_da + 0.00055, abs=1e-4
    )
