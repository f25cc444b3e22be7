import gzip

import numpy as np
import pytest
from builders import bell, cv, mzml, mzml_scan
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import netcdf_file

from mzlore.kb.errors import InputError
from mzlore.kb.methods.method import AcquisitionParameters
from mzlore.pipeline.readers import read_run
from mzlore.pipeline.readers.acquisition import acquisition_of


@given(
    st.lists(st.dictionaries(st.floats(1, 2000), st.integers(1, 10**6), max_size=6), min_size=1, max_size=4),
    st.booleans(),
)
def test_points_come_back_sorted_with_their_intensities(write, scans, packed):
    text = mzml(
        mzml_scan(at, list(peaks), list(peaks.values()), packed=packed) for at, peaks in enumerate(scans)
    )
    run = read_run(write("a.mzML", gzip.compress(text.encode()) if packed else text))
    assert [list(zip(s.mz, s.intensity, strict=True)) for s in run.spectra(run.scans(1))] == [
        sorted(p.items()) for p in scans
    ]


def test_lock_mass_stays_out_of_ms1_though_scan_numbers_repeat(write):
    scans = [
        mzml_scan(t, [100], [5], native_id=f"function=1 process=0 scan={n}")
        for n, t in enumerate([1, 2, 4, 5, 9, 10])
    ]
    scans.insert(2, mzml_scan(3, [556.28], [9], native_id="function=2 process=0 scan=1"))
    run = read_run(write("a.mzML", mzml(scans)))
    assert run.rt_s[run.scans(1)].tolist() == [1, 2, 4, 5, 9, 10]
    assert len(set(run.native_id)) == 7


def test_time_units_are_converted_and_an_unknown_one_is_refused(write):
    scans = [mzml_scan(1500, unit="millisecond"), mzml_scan(2, unit="second"), mzml_scan(0.5, unit="minute")]
    assert read_run(write("a.mzML", mzml(scans))).rt_s.tolist() == [1.5, 2, 30]
    with pytest.raises(InputError, match=r'a\.mzML.*unknown unit "fortnight"'):
        read_run(write("a.mzML", mzml([mzml_scan(1, unit="fortnight")])))


def test_empty_scans_are_kept_and_uv_and_ms3_are_counted(write):
    scans = [mzml_scan(1), mzml_scan(2, [254], [1], terms=cv(1000804)), mzml_scan(3, [50], [1], level=3)]
    run = read_run(write("a.mzML", mzml(scans)))
    assert (run.rt_s.tolist(), run.skipped) == ([1], {"non-MS": 1, "MS3": 1})


def test_offsets_that_are_bounds(write):
    run = read_run(
        write(
            "a.mzML",
            mzml(
                [mzml_scan(1, level=2, window=(500, 499, 501)), mzml_scan(2, level=2, window=(625, 575, 575))]
            ),
        )
    )
    assert (run.isolations.low.tolist(), run.isolations.high.tolist()) == ([499, 50], [501, 1200])
    assert "absolute bounds" in run.notes[0]


def dia(write, *windows):
    cycle = [(1, None), *((2, window) for window in windows)]
    scans = [
        mzml_scan(10 * n + at, level=level, window=window)
        for n in range(6)
        for at, (level, window) in enumerate(cycle)
    ]
    return read_run(write("a.mzML", mzml(scans)))


def test_overlapping_windows_go_to_the_nearest_centre(write):
    run = dia(write, (411, 11, 11), (422, 11, 11))
    acquisition = acquisition_of(run, 1, AcquisitionParameters())
    assert acquisition.window_of(np.array([420.0, 412.0, 500.0])).tolist() == [1, 0, -1]
    assert run.rt_s[acquisition.windows[1].scans].tolist() == [2, 12, 22, 32, 42, 52]


def test_dia_without_widths_takes_a_table_or_says_all_ion(write):
    run = dia(write, (411,), (422,))
    plain = acquisition_of(run, 1, AcquisitionParameters())
    assert plain.mode == "all-ion" and "treated as all-ion" in plain.note
    told = acquisition_of(run, 1, AcquisitionParameters(windows=((400, 417), (416, 430))))
    assert (told.mode, told.windows[1].low) == ("swath", 416)


def test_netcdf_with_scale_factor_a_missing_scan_and_no_instrument(tmp_path):
    with netcdf_file(tmp_path / "a.cdf", "w") as file:
        file.createDimension("scan", 3)
        file.createDimension("point", 3)
        for name, dimension, values in (
            ("scan_acquisition_time", "scan", [1, 2, 3]),
            ("scan_index", "scan", [0, -1, 2]),
            ("mass_values", "point", [1000, 2000, 3000]),
            ("intensity_values", "point", [5, 6, 7]),
        ):
            file.createVariable(name, "i", (dimension,))[:] = values
        file.variables["mass_values"].scale_factor = 0.125
    run = read_run(tmp_path / "a.cdf")
    assert [s.mz.tolist() for s in run.spectra(run.scans(1))] == [[125, 250], [], [375]]
    (tmp_path / "cut.cdf").write_bytes((tmp_path / "a.cdf").read_bytes()[:-10])
    with pytest.raises(InputError, match=r"cut\.cdf.*cut off"):
        read_run(tmp_path / "cut.cdf")


def test_profiles_are_centroided_and_falsely_flagged_centroids_are_not(write):
    mz = np.arange(199.9, 200.2, 0.002)
    profile = bell(mz, 200.0007, 100, 0.005) + bell(mz, 200.031, 40, 0.005)
    profile[profile < 0.01] = 0
    scans = [
        mzml_scan(1, mz, profile, terms=cv(1000128)),
        mzml_scan(2, [100, 100.1, 250], [1, 2, 3], terms=cv(1000128)),
    ]
    run = read_run(write("a.mzML", mzml(scans)))
    first, second = run.spectra(run.scans(1))
    assert first.mz == pytest.approx([200.0007, 200.031], abs=2e-4)
    assert first.intensity.sum() == pytest.approx(profile.sum(), rel=1e-5)
    assert second.mz.tolist() == [100, 100.1, 250]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (mzml([mzml_scan(1, [1], [1])])[:-60], "cut off"),
        (gzip.compress(mzml([mzml_scan(1, [1], [1])]).encode())[:-20], "cut off"),
        (
            "<mzML><run><chromatogramList><chromatogram/></chromatogramList></run></mzML>",
            "only 1 chromatograms",
        ),
        (mzml([mzml_scan(1, [1, 2], [1])]), "2 m/z values and 1 intensities"),
        ("", "is empty"),
        ("hello", "not mzML"),
    ],
)
def test_refusals_name_the_file_and_the_cause(write, content, cause):
    with pytest.raises(InputError, match=rf"bad\.mzML.*{cause}"):
        read_run(write("bad.mzML", content))
