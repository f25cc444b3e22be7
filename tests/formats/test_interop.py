import sys

import numpy as np
import pandas as pd
import pytest
from builders import msp, spectrum

from mzlore.kb.errors import InputError, MzloreError
from mzlore.kb.formats.interop import from_frame, from_matchms, to_frame, to_matchms
from mzlore.kb.studies import Sample

NAME = "=2,3-<b>acid</b>"


@pytest.fixture
def records(store, write):
    facts = {"PrecursorMZ": 191.0197, "Precursor_type": "[M-H]-", "RTINSECONDS": 90, "SMILES": "CC(=O)O"}
    text = msp(NAME, "87.0088 40; 111.0088 100", **facts, Synon="other", Lot="7") + msp("bare")
    store.libraries.import_files(write("in.msp", text), "lib")
    return store.libraries.records("lib")


@pytest.mark.parametrize(("name", "load"), [("out.msp", "load_from_msp"), ("out.mgf", "load_from_mgf")])
def test_matchms_reads_our_files(records, store, tmp_path, name, load):
    from matchms import importing  # slow, so not at the top, where every worker would pay for it

    store.libraries.export("lib", tmp_path / name)
    first, second = getattr(importing, load)(str(tmp_path / name))
    keys = ("compound_name", "precursor_mz", "charge", "ionmode", "adduct", "retention_time")
    assert [first.get(key) for key in keys] == [NAME, 191.0197, -1, "negative", "[M-H]-", 90]
    assert first.peaks.to_numpy.tolist() == [[87.0088, 40], [111.0088, 100]]
    assert second.peaks.mz.tolist() == [50, 80]


@pytest.mark.parametrize(("there", "back"), [(to_matchms, from_matchms), (to_frame, from_frame)])
def test_records_come_back_the_same(records, there, back):
    def content(table):
        rows = table.drop_columns("source").to_pylist()
        return [row | {"fields": [(f["key"].lower(), f["value"]) for f in row["fields"]]} for row in rows]

    assert content(back(there(records))) == content(records)


def test_matchms_spectra_can_be_searched(records, store):
    from matchms import Spectrum

    query = Spectrum(np.array([87.009, 111.009]), np.array([0.4, 1.0]), {"precursor_mz": 191.02})
    (hit,) = store.libraries.search(from_matchms([None, query]), "lib", top=1).to_pylist()
    assert (hit["query"], hit["name"]) == (2, NAME)


def test_bare_spectra_reach_matchms():
    (converted,) = to_matchms([spectrum({50: 1}, 99.5, -1)])
    assert converted.metadata == {"precursor_mz": 99.5, "ionmode": "negative"}


def test_a_study_goes_through_frames(store):
    samples = [Sample("a", "rat", order=1), Sample("mz", type="blank")]
    features = [{"mz": 100.5, "rt_s": 9.0, "source_name": "x", "isotope": 0}, {"mz": 200.5, "rt_s": 19.0}]
    store.studies.add("one", "lc", samples, features, [[5, 0], [7, 8]])
    frames = to_frame(store.studies.features("one")), to_frame(store.studies.samples("one"))
    store.studies.add_frames("two", "lc", *frames)
    assert store.studies.features("two") == store.studies.features("one")
    assert store.studies.samples("two") == store.studies.samples("one")
    with pytest.raises(InputError, match='no column for the sample "a"'):
        store.studies.add_frames("three", "lc", frames[0].drop(columns="a"), frames[1])


def test_a_bad_row_is_named():
    with pytest.raises(InputError, match="spectrum 2: 2 m/z values do not pair with 1"):
        from_frame(pd.DataFrame({"peak_mz": [[1.0], [1.0, 2.0]], "peak_intensity": [[1.0], [1.0]]}))


def test_a_missing_package_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matchms", None)
    with pytest.raises(MzloreError, match="pip install matchms"):
        to_matchms([])
