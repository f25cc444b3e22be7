"""The search box, the evidence for claims, and browsing the network. The data are made up."""

import re

import numpy as np
import pytest
from builders import msp, spectrum
from fastapi.testclient import TestClient
from hypothesis import given, settings
from hypothesis import strategies as st

from mzlore.kb.formats.pasted import is_spectrum
from mzlore.kb.search.lookup import read_text
from mzlore.kb.store import Store
from mzlore.kb.studies import Sample
from mzlore.pipeline.importing import import_study
from mzlore.web.app import create_app

ALANINE, ALANINE_KEY = "C[C@H](N)C(=O)O", "QNAYBMKLOCPYGJ-REOHCLBHSA-N"
TRYPTOPHAN = "NC(Cc1c[nH]c2ccccc12)C(=O)O"
FRAGMENTS = {118.0651: 30, 132.0808: 10, 144.0808: 25, 146.06: 60, 159.0917: 15, 188.0706: 100}
PEAKS = "; ".join(f"{mz} {height}" for mz, height in FRAGMENTS.items())
SHEET = (
    "BinBase name,ret.index,quant mz,BB id,mass spec,InChI Key,a,b\n"
    f"alanine,244189,116,34178,100:50 116:999 147:120 190:40,{ALANINE_KEY},900,800\n"
    "199177,500000,204,199177,103:200 204:999 217:300 319:100,,500,400\n"
)


@pytest.fixture(scope="module")
def stocked(tmp_path_factory):
    """Bins 1 and 2 are from a BinBase sheet; 3 is tryptophan, 4 its methyl homologue, and 5 has no spectrum."""
    folder = tmp_path_factory.mktemp("finding")
    (folder / "sheet.csv").write_text(SHEET)
    ion = {"Precursor_type": "[M+H]+", "Ion_mode": "positive", "PrecursorMZ": 205.0972, "RetentionTime": 2}
    (folder / "lib.msp").write_text(
        msp("tryptophan", PEAKS, SMILES=TRYPTOPHAN, **ion)
        + msp(
            "alanine 2TMS",
            "100 50; 116 999; 147 130",
            InChIKey=ALANINE_KEY,
            Formula="H7C3NO2",
            BinId="4321.0",
        )
    )
    shape = {"trace_rt_s": [121.0, 123.0, 125.0], "trace": [10.0, 40.0, 20.0], "snr": 100}
    heavier = {mz + 14.0157: height for mz, height in FRAGMENTS.items()}
    features = [
        {"mz": 205.0976, "rt_s": 123.0, "spectrum": spectrum(FRAGMENTS), "source_id": "FT07"} | shape,
        {"mz": 219.1128, "rt_s": 190.0, "spectrum": spectrum(heavier), "snr": 100},
        {"mz": 166.0863, "rt_s": 80.0, "snr": 100},
    ]
    with Store(folder / "store") as store:
        store.libraries.import_files(folder / "lib.msp", "lib")
        import_study(store, folder / "sheet.csv", "sheet")
        positive = [feature | {"polarity": "positive"} for feature in features]
        store.studies.add("urine", "lc", [Sample("a"), Sample("b")], positive, np.full((3, 2), 1e4))
        store.studies.annotate("urine", ["lib"])
        yield store


@pytest.fixture(scope="module")
def number(stocked):
    sheet, urine = (stocked.studies.features(name)["bin"].to_pylist() for name in ("sheet", "urine"))
    return dict(zip(("alanine", "unknown", "tryptophan", "homologue", "bare"), sheet + urine, strict=True))


@pytest.fixture(scope="module")
def visitor(stocked):
    return TestClient(create_app(stocked), base_url="http://localhost")


@pytest.mark.parametrize(
    ("text", "expected", "how"),
    [
        ("199177", "unknown", "BinBase ID 199177"),
        ("BinBase ID: 34178", "alanine", "BinBase ID 34178"),
        ("bb34178", "alanine", "BinBase ID 34178"),
        (" ALANIN ", "alanine", "name"),
        (ALANINE, "alanine", "structure"),
        ("CC(N)C(O)=O", "alanine", "structure"),
        (f"InChIKey={ALANINE_KEY[:15]}UHFFFAOYSA-N", "alanine", "structure"),
        ("C3H7NO2", "alanine", "formula"),
        ("C11H12N2O2", "tryptophan", "formula"),
        ("C9H11NO2", "bare", "only the m/z as [M+H]+ (+0.3 ppm)"),
        ("m/z 219.11", "homologue", "m/z"),
    ],
)
def test_each_kind_of_text_finds_its_bin(stocked, number, text, expected, how):
    found = stocked.bins.find(text).bins.select(["bin", "matched"]).to_pylist()
    assert found == [{"bin": number[expected], "matched": how}]


def test_a_binbase_id_finds_a_record_and_filters_a_study(stocked, visitor):
    assert stocked.bins.find("4321").records["lib"]["name"].to_pylist() == ["alanine 2TMS"]
    rows = visitor.get("/api/study/features?name=sheet&q=34178").json()["rows"]
    assert [row["name"] for row in rows] == ["alanine"]


def test_an_imported_rows_id_leads_to_its_feature(visitor, number):
    text = visitor.get("/find?q=FT07").text
    assert "/study/feature?name=urine&amp;feature=1" in text and f'"/bin/{number["tryptophan"]}"' in text


@pytest.mark.parametrize(
    "name", ["PC 34:1", "1,2-propanediol", "205.0972", "BinBase ID: 7", "2,3,4,5-x", "18:1"]
)
def test_a_name_is_no_spectrum(name):
    assert not is_spectrum(name)


@pytest.mark.parametrize(
    "record",
    [
        msp("mine", PEAKS, PrecursorMZ=205.0972).replace("\n", "\r\n"),
        "BEGIN IONS\nPEPMASS=205.0972\nCHARGE=1+\n" + PEAKS.replace("; ", "\n") + "\nEND IONS",
    ],
)
def test_a_whole_record_is_searched_with_its_precursor(visitor, number, record):
    hits = visitor.post("/api/search", json={"peaks": record}).json()
    assert (hits["library"][0]["name"], hits["bins"][0]["bin"]) == ("tryptophan", number["tryptophan"])
    assert "205.0972" in visitor.get("/find", params={"q": record}).text.partition("as it was read")[2]


def test_a_broken_record_is_explained_and_kept(visitor):
    response = visitor.get("/find", params={"q": "Name: mine\nNum Peaks: 1\n12.3.4 5"})
    assert response.status_code == 400
    assert "the pasted text:3" in response.text and "12.3.4 5</textarea>" in response.text


@settings(max_examples=40, deadline=None)
@given(st.text("CNOcl[]()=#%_\\ 0129.:\n\0é٣", max_size=12) | st.integers(0, 10**30).map(str))
def test_no_text_breaks_the_box(visitor, text):
    read_text(text)
    assert visitor.get("/find", params={"q": text}).status_code in (200, 400)


def test_a_hit_comes_with_its_record_and_errors(stocked, number, visitor):
    [claimed] = stocked.bins.evidence(number["tryptophan"])
    assert claimed.reference.is_hit and claimed.reference.record.name == "tryptophan"
    assert claimed.mass_error_ppm == pytest.approx(1e6 * 0.0004 / 205.0972, abs=0.01)
    assert (claimed.retention.error, claimed.retention.unit) == (pytest.approx(123 - 120), "s")
    text = visitor.get(f"/bin/{number['tryptophan']}").text
    headings = re.findall(r"<h2>(.*?)</h2>", text)
    assert headings.index("In short") < headings.index("Named: tryptophan") < headings.index("Spectrum")
    assert "+3.0 s, within" in text and "Structure of the compound" in text
    assert '"x":[121.0,123.0,125.0],"y":[25.0,100.0,50.0],"name":"urine"' in text


def test_a_sheets_name_is_set_beside_a_record_of_its_structure(stocked, number, visitor):
    [claimed] = stocked.bins.evidence(number["alanine"])
    assert claimed.reference.record.name == "alanine 2TMS"
    assert not claimed.reference.is_hit and claimed.retention is None
    assert "<dt>BinBase ID</dt><dd>34178</dd>" in visitor.get(f"/bin/{number['alanine']}").text


def test_the_network_leads_from_compound_to_compound(visitor, number):
    text = visitor.get(f"/network?bin={number['homologue']}").text
    assert re.search(r">tryptophan</a>.*-14\.015", text)
    assert f"bin={number['tryptophan']}" in text
    assert "has no spectrum" in visitor.get(f"/network?bin={number['bare']}").text
    assert visitor.get("/network?bin=99").status_code == 404


def test_the_scan_page_takes_a_group_and_learns_nothing(stocked, visitor, number):
    assert "substructure=phenol" in visitor.get("/scan").text
    asked = {"substructure": "carboxylic acid", "min_probability": 0, "study": "urine"}
    rows = visitor.get("/api/scan", params=asked).json()["rows"]
    assert rows == stocked.rules.scan(**asked).to_pylist() and rows[0]["probability"] > 0
    assert f'"/bin/{number["tryptophan"]}"' in visitor.get("/scan", params=asked).text
    mistaken = visitor.get("/scan?substructure=fenol")
    assert mistaken.status_code == 400 and "try phenol" in mistaken.text
    assert not len(stocked.rules.models())
