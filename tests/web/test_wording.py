"""Pages must not say more than the evidence does. The data are made up."""

import re
from dataclasses import replace

import pytest
from builders import msp, spectrum
from curation_lab import UNKNOWNS
from fastapi.testclient import TestClient

from mzlore.kb.naming.claims import Claim, add_claims
from mzlore.kb.naming.settling import settle_names
from mzlore.kb.studies import Sample
from mzlore.web.app import create_app
from mzlore.web.pages.standards import chromatogram
from mzlore.web.parts.layout import shown

KEY = "QNAYBMKLOCPYGJ-REOHCLBHSA-N"


def visit(store, **options):
    return TestClient(create_app(store, **options), base_url="http://localhost")


def claim(store, bin_id, *fields, **more):
    with store.storage.write() as db:
        add_claims(db, [Claim(*fields, bin_id=bin_id, **more)])
        settle_names(db, [bin_id])


@pytest.mark.parametrize(("value", "text"), [(0.995, "over 99%"), (0.994, "99%"), (0.005, "under 1%")])
def test_no_probability_is_shown_as_certain(value, text):
    assert shown(value, "probability") == text


def test_a_name_that_is_likelier_wrong_is_no_fact_in_a_title(uncurated):
    number = UNKNOWNS[0]
    claim(uncurated, number, "library", "zeta", 3, probability=0.3, origin="lib@1", record=1)
    client = visit(uncurated)
    for path in (f"/bin/{number}", f"/review/names?at={number}", f"/network?bin={number}"):
        assert f"{number}: perhaps zeta</h1>" in client.get(path).text, path
    assert "Tentative name: zeta" in client.get(f"/bin/{number}").text
    assert "Bin 4: epsilon</h1>" in client.get("/bin/4").text


def test_a_queue_shows_a_record_for_a_sheets_name_and_ignores_its_foreign_time(uncurated, write):
    record = msp("alanine", "60 30; 350 100", PrecursorMZ=450.0, InChIKey=KEY, RetentionTime=13)
    uncurated.libraries.import_files(write("other.msp", record), "other")
    claim(uncurated, UNKNOWNS[0], "sheet", "alanine", 3, inchikey=KEY)
    text = visit(uncurated).get(f"/review/conflicts?at={UNKNOWNS[0]}").text
    assert "Record 1 of other@1." in text and "may be of a stereoisomer" in text
    assert "retention not compared" in text and "780" not in re.sub("<script.*?</script>", "", text)


def test_a_looked_up_record_is_of_the_same_stereoisomer_if_there_is_one(uncurated, write):
    mirror = f"{KEY[:14]}-AAAAAAAASA-N"
    records = [msp("alanine", "60 30; 350 100", PrecursorMZ=450.0, InChIKey=key) for key in (mirror, KEY)]
    uncurated.libraries.import_files(write("other.msp", "".join(records)), "other")
    claim(uncurated, UNKNOWNS[0], "sheet", "alanine", 3, inchikey=KEY)
    assert "Record 2 of other@1." in visit(uncurated).get(f"/review/conflicts?at={UNKNOWNS[0]}").text


def test_a_spectrum_is_searched_in_the_libraries_of_its_kind_and_hits_come_first(store, write):
    store.libraries.import_files(write("ei.msp", msp("ribose", "103 100; 147 30; 217 40; 307 12")), "ei")
    store.libraries.import_files(write("ms2.msp", msp("acid", "103.054 100", PrecursorMZ=149.06)), "ms2")
    client, peaks = visit(store), "103 100; 147 25; 217 32"

    def names(**asked):
        return [hit["name"] for hit in client.post("/api/search", json=asked).json()["library"]]

    assert names(peaks=peaks) == ["ribose"] and names(peaks=peaks, library="ms2") == ["acid"]
    text = client.get("/search", params={"peaks": "103.054 100", "precursor_mz": 149.06}).text
    assert 'class="notice"' not in text and text.index(">acid</a>") < text.index('action="/search"')


def test_a_study_leads_to_its_named_features(store, write):
    store.libraries.import_files(write("l.msp", msp("A", "60 1; 70 1; 80 1", PrecursorMZ=200)), "lib")
    named = {"mz": 200, "rt_s": 60, "spectrum": spectrum({60: 1, 70: 1, 80: 1})}
    store.studies.add("water", "lc", [Sample("a")], [{"mz": 150, "rt_s": 30}, named], [[90], [90]])
    store.studies.annotate("water", ["lib"])
    client = visit(store)
    assert 'sort=name">The 1 with a name first' in client.get("/study?name=water").text
    assert re.findall(r'feature=(\d+)"', client.get("/study?name=water&sort=name").text)[0] == "2"


def test_a_drafts_chromatogram_opens_at_its_peaks(uncurated):
    finding = uncurated.drafts.get("lib", 1)
    [trace] = finding.chromatograms
    long_run = replace(finding, chromatograms=[replace(trace, rt_s=trace.rt_s * [1, 1, 1, 1, 80])])
    assert chromatogram(long_run).layout["xaxis"]["range"] == [20, 102]
