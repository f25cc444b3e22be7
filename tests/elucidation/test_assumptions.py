import pytest
from builders import msp, spectrum

from mzlore.kb.errors import InputError
from mzlore.kb.studies import Sample

BENZAMIDE = {77.0386: 30, 105.0335: 100}
EXACT = 150.09134  # C9H11NO as [M+H]+


@pytest.fixture
def structures(store, write):
    store.structures.import_files(write("s.smi", "CCNC(=O)c1ccccc1 ethylbenzamide\n"), "set")
    return store.structures


def test_a_row_that_takes_the_query_as_stated_assumes_nothing(structures, caplog):
    [row] = structures.elucidate([spectrum(BENZAMIDE, 150.0916)], top=1).to_pylist()
    assert (row["assumed"], row["precursor_mz"], caplog.text) == (None, 150.0916, "")
    assert row["error_ppm"] == row["stated_error_ppm"] == pytest.approx(1.7, abs=0.1)


def test_a_swapped_precursor_is_told_with_both_errors(structures, mzlore, write):
    file = write("q.msp", msp("q", "77.0386 30; 105.0335 100; 150.0913 20", PrecursorMZ=150.14))
    [row] = mzlore.rows("elucidate", file, "--top", 1)
    assert row["assumed"] == "the precursor is the peak at 150.0913, -324 ppm from the stated 150.1400"
    assert row["error_ppm"] == pytest.approx(-0.27, abs=0.05)
    assert row["stated_error_ppm"] == pytest.approx(1e6 * (150.14 - EXACT) / EXACT, abs=0.05)
    assert "first row assumes that the precursor is the peak" in mzlore("elucidate", file).err
    assert not any(row["name"] or row["assumed"] for row in mzlore.rows("elucidate", file, "--as-stated"))


@pytest.mark.parametrize(
    ("peaks", "mz", "said"),
    [
        (BENZAMIDE | {150.0913: 20}, 150.14, "the precursor is the peak at 150.0913"),
        (BENZAMIDE | {150.0913: 20}, 150.0, "+609 ppm from the stated 150.0000"),
        (BENZAMIDE, 150.1, "the stated precursor 150.1 is 150.0913, rounded"),
        (
            BENZAMIDE | {150.0913: 40},
            299.2,
            "the ion is [2M+H]+; the stated precursor 299.2 is 299.1754, rounded",
        ),
        (BENZAMIDE, 150.0983, "measured +46 ppm off"),
        (BENZAMIDE | {150.0913: 40}, 299.1754, "the ion is [2M+H]+"),
    ],
)
def test_a_row_with_an_assumption_is_never_proposed(structures, store, caplog, peaks, mz, said):
    store.studies.add("s", "lc", [Sample("a")], [{"mz": mz, "rt_s": 9, "spectrum": spectrum(peaks)}], [[1]])
    [row] = structures.elucidate(bin_id=1, propose=True, top=1).to_pylist()
    assert row["name"] == "ethylbenzamide" and said in row["assumed"]
    assert store.bins.get(1)["name"] is None and "no name is proposed for bin 1" in caplog.text


def test_a_rounded_precursor_reaches_half_of_its_last_digit(structures):
    def names(mz, **options):
        return structures.elucidate([spectrum(BENZAMIDE, mz)], **options)["name"].drop_null().to_pylist()

    assert names(150.1) == ["ethylbenzamide"]
    assert names(150.2) == names(150.12) == names(150.1, as_stated=True) == []


def test_an_overruled_adduct_is_named(structures, mzlore, write):
    text = msp("q", "77.0386 30; 105.0335 100; 150.0913 40", PrecursorMZ=299.1754, Precursor_type="[M+H]+")
    [row] = mzlore.rows("elucidate", write("q.msp", text), "--top", 1)
    assert row["assumed"] == "the ion is [2M+H]+, not the stated [M+H]+"


def test_a_guessed_molecular_ion_is_an_assumption(structures):
    query = [spectrum(BENZAMIDE | {134.0600: 10})]
    rows = structures.elucidate(query, gc=True, top=50).to_pylist()
    [row] = [row for row in rows if row["name"]]
    assert row["assumed"] == "the peak at 134.0600 is the molecular ion less CH3"
    assert row["stated_error_ppm"] is None
    with pytest.raises(InputError, match="cannot be read as stated"):
        structures.elucidate(query, gc=True, as_stated=True)
