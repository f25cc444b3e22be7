"""Simulated runs of several streams, and of MS2 scans whose stated precursor is off, through the commands."""

import pytest

COMPOUNDS = {
    20: 123.0553, 35: 136.0618, 50: 268.1040, 65: 166.0863, 80: 152.0706, 95: 205.0972,
    110: 195.0877, 125: 377.1456, 140: 237.1022, 155: 455.2904, 170: 609.2807, 185: 496.3398,
}  # fmt: skip
TIMES_S = {mz: rt_s for rt_s, mz in COMPOUNDS.items()}
NAMED = {
    "phenylalanine": 166.0863,
    "tryptophan": 205.0972,
    "caffeine": 195.0877,
    "riboflavin": 377.1456,
    "carbamazepine": 237.1022,
    "verapamil": 455.2904,
}


@pytest.fixture
def processed(mzlore, cases):
    """Gives the run's row of `study runs`, once its features are seen to be the control's."""

    def processed(name, *options, times_s=TIMES_S):
        mzlore("library", "import", cases / "runs/six.msp", "--name", "six")
        path = cases / f"runs/{name}.mzML.gz"
        mzlore("process", path, "--study", "s", "--method", "lc", "--library", "six", "--jobs", 1, *options)
        features = sorted(mzlore.rows("study", "features", "s"), key=lambda row: row["mz"])
        assert [row["mz"] for row in features] == pytest.approx(sorted(times_s), abs=5e-4)
        assert [row["rt_s"] for row in features] == pytest.approx(
            [times_s[mz] for mz in sorted(times_s)], abs=1
        )
        assert [row[name] for row in features] == pytest.approx([1e6] * 12, rel=0.02)
        named = {row["name"].lower(): row["mz"] for row in features if row["evidence"] == "spectrum"}
        assert named == pytest.approx(NAMED, abs=5e-4)
        return mzlore.rows("study", "runs", "s")[0]

    return processed


@pytest.mark.parametrize(
    "name", ["control", "precursor-25-mda", "selected-outside", "selected-off-centre", "selected-zero"]
)
def test_ms2_goes_to_the_isolated_peak_whatever_precursor_is_stated(processed, name):
    run = processed(name)
    assert (run["acquisition"], run["message"], run["left_out"]) == ("dda", None, None)


@pytest.mark.parametrize(
    ("name", "streams"),
    [
        ("two-ranges", ["MS1 m/z 70-280 (200 scans)", "MS1 m/z 260-700 (200 scans)"]),
        ("full-and-sim", ["MS1 m/z 70-700 (200 scans)", "SIM m/z 193-197 (200 scans)"]),
    ],
)
def test_interleaved_ms1_scans_are_streams(processed, name, streams):
    assert processed(name)["streams"].split("; ")[:2] == [f"positive {stream}" for stream in streams]


@pytest.mark.parametrize("name", ["all-ion-level-1", "all-ion-level-2"])
def test_all_ion_scans_at_either_level(processed, name):
    run = processed(name)
    assert (run["acquisition"], run["ms1_scans"], run["ms2_scans"]) == ("all-ion", 200, 200)


@pytest.mark.parametrize("name", ["mobility-scans", "mobility-array"])
def test_mobility_frames_are_summed(processed, name):
    run = processed(name)
    assert run["ms1_scans"] == 200 and "summed into frames" in run["message"]


def test_each_energy_is_kept_and_exported(processed, mzlore, store, tmp_path):
    processed("three-energies")
    mzlore("study", "spectra", "s", "--out", tmp_path / "s.msp")
    store.libraries.import_files(tmp_path / "s.msp", "exported")
    records = store.libraries.records("exported").to_pylist()
    assert [record["collision_energy"] for record in records] == ["10", "20", "40"] * 6
    assert [len(record["peak_mz"]) for record in records if record["name"].lower() == "caffeine"] == [2, 4, 4]


def test_a_multiplexed_scan_goes_to_both_precursors(processed, store):
    run = processed("multiplexed", times_s=TIMES_S | {205.0972: 110})
    assert "multiplexed" in run["message"] and "1 multiplexed" in run["streams"]
    shared = [
        row for row in store.studies.features("s", details=True).to_pylist() if abs(row["rt_s"] - 110) < 1
    ]
    assert [row["precursor_purity"] for row in shared] == pytest.approx([0.5, 0.5], abs=0.01)


@pytest.mark.parametrize("name", ["two-ranges", "mobility-array"])
def test_pymzml_gives_the_same(processed, name):
    assert processed(name, "--reader", "pymzml")["state"] == "done"
