"""pymzml as the second reader, single scans, and Thermo files."""

import gzip
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from mzlore.kb.errors import InputError, NotFoundError
from mzlore.pipeline import read_scan
from mzlore.pipeline.inputs import find_runs
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.readers.run import Isolation, Scan
from mzlore.pipeline.simulate.mzml_writer import write_mzml

THERMO = b"\x01\xa1" + "Finnigan".encode("utf-16-le")


@pytest.fixture
def text(tmp_path):
    """A simulated run of three MS1 scans and one MS2 scan."""
    scans = [(Scan("", t, 1, 1), np.array([100.0 + t, 200]), np.array([5.0, 6])) for t in (1, 2, 3)]
    ms2 = Scan("", 4, 2, 1, isolations=(Isolation(200.01, 200, 199.5, 200.5),))
    write_mzml(tmp_path / "whole.mzML", [*scans, (ms2, np.array([91.0]), np.array([7.0]))])
    return (tmp_path / "whole.mzML").read_text()


def test_pymzml_reads_what_our_reader_refuses(write, text):
    path = write("a.mzML", text.replace("<binary>", "<binary>*"))
    with pytest.raises(InputError, match="scan=1"):
        read_run(path, "mzlore")
    run = read_run(path)
    assert run.mz.tolist() == [101, 200, 102, 200, 103, 200, 91]
    assert (run.isolations.low.tolist(), run.electron_ionisation) == ([199.5], False)
    assert "read with pymzml" in run.notes[0]


@pytest.mark.parametrize("reader", ["auto", "pymzml"])
@pytest.mark.parametrize("end", ["<binary>", "</spectrum>", "</spectrumList>"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_cut_off_file_is_refused_by_both_readers(write, text, reader, end, pack):
    with pytest.raises(InputError, match=r"a\.mzML.*cut off"):
        read_run(write("a.mzML", pack(text[: text.rindex(end) + len(end)].encode())), reader)


@pytest.mark.parametrize("reader", ["auto", "pymzml"])
def test_pymzml_may_not_guess_at_an_unknown_compression(write, text, reader):
    odd = text.replace('"MS:1000574" name="zlib compression"', '"MS:1009999" name="secret compression"')
    with pytest.raises(InputError, match=r"a\.mzML"):
        read_run(write("a.mzML", odd), reader)


def test_an_unknown_reader_is_named(mzlore, write, text):
    words = "process", write("a.mzML", text), "--study", "s", "--method", "lc", "--reader", "other"
    assert "choose from auto, mzlore, pymzml" in mzlore(*words, code=1).err


def test_one_scan_by_its_id_or_number(mzlore, write, text):
    path = write("a.mzML.gz", gzip.compress(text.encode()))
    fetched = read_scan(path, 4)
    assert (fetched.native_id, fetched.ms_level, fetched.rt_s) == ("scan=4", 2, 4)
    assert (fetched.spectrum.precursor_mz, fetched.spectrum.mz.tolist()) == (200.01, [91])
    assert mzlore.rows("spectrum", path, "scan=2") == [
        {"mz": 102, "intensity": 5},
        {"mz": 200, "intensity": 6},
    ]
    with pytest.raises(NotFoundError, match='no scan "9"'):
        read_scan(path, 9)


def test_a_number_that_two_scans_share_is_not_guessed_at(write, text):
    path = write(
        "a.mzML", text.replace('"scan=1"', '"function=1 scan=1"').replace('"scan=2"', '"function=2 scan=1"')
    )
    assert read_scan(path, "function=2 scan=1").rt_s == 2
    with pytest.raises(InputError, match="2 scans have the number 1"):
        read_scan(path, 1)


@pytest.fixture
def thermo(monkeypatch, write):
    """Reads scans from a stand-in for opentfraw, as the public data hold no Thermo file with MS2 scans."""
    unstated = ("collision_energy", "faims_cv", "isolation_width", "isolation_target_mz", "precursor_mz")
    usual = dict.fromkeys(unstated) | {"scan_number": 1, "polarity": "+", "retention_time": 1, "ms_level": 2}
    usual |= {"mz": np.empty(0), "intensity": np.empty(0), "total_ion_current": 0, "analyzer": "FTMS"}

    def thermo(**scan):
        raw = SimpleNamespace(first_scan=1, last_scan=1, scan=lambda _: usual | scan)
        monkeypatch.setitem(sys.modules, "opentfraw", SimpleNamespace(RawFile=lambda _: raw))
        return read_run(write("a.raw", THERMO))

    return thermo


@pytest.mark.parametrize("current", [0, 1e4])
def test_empty_ion_trap_scans_are_refused(thermo, current):
    line = "ITMS + c ESI d Full ms2 195.09@cid35.00 [50.00-205.00]"
    with pytest.raises(InputError, match=r"a\.raw.*ion-trap.*ThermoRawFileParser"):
        thermo(analyzer="ITMS", total_ion_current=current, filter_string=line)


def test_a_multiplexed_thermo_scan(thermo):
    line = "FTMS + p ESI Full msx ms2 195.00@hcd30.00 205.00@hcd30.00 [50.00-230.00]"
    run = thermo(filter_string=line, isolation_width=2, precursor_mz=195)
    assert (run.isolations.low.tolist(), run.energy.tolist()) == ([194, 204], [30])


def test_without_the_extra_thermo_files_say_what_to_install(monkeypatch, write):
    monkeypatch.setitem(sys.modules, "opentfraw", None)
    with pytest.raises(InputError, match=r"mzlore\[thermo\]"):
        read_run(write("a.raw", THERMO))


def test_a_raw_file_beside_its_conversion_is_passed_over(write, tmp_path):
    for name in ("a.raw", "a.mzML.gz", "b.RAW"):
        write(f"runs/{name}", "")
    assert [path.name for path in find_runs([tmp_path / "runs"])] == ["a.mzML.gz", "b.RAW"]
