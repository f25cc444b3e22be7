import csv
import io
import socket

import pytest
from fastapi.testclient import TestClient

from mzlore.kb.errors import InputError
from mzlore.web.app import Server, create_app
from mzlore.web.guard import MAX_BODY_BYTES

TOKEN = "a-token-for-this-test"


def test_routes_give_what_the_python_calls_give(client, lab, bins, markup):
    number = bins["unknown"]
    for path, parameters, expected in (
        ("ranking", {"only_in": "plants"}, lab.bins.rank(only_in=["plants"])),
        (f"bins/{number}/occurrence", {"by": "study"}, lab.bins.occurrence(number, "study")),
        (f"bins/{number}/candidates", {}, lab.structures.elucidation(f"bin {number}")),
        ("scan", {"loss": 162.0528}, lab.rules.scan(bins=True, loss=[162.0528])),
        ("study/features", {"name": markup}, lab.studies.features(markup)),
        ("library/diff", {"name": "lib", "since": "lib@1"}, lab.libraries.diff("lib@1", "lib@2")),
        (
            "thresholds/evidence",
            {"name": "lib", "threshold": "strict"},
            lab.thresholds.evidence("strict", "lib"),
        ),
    ):
        assert len(expected), path
        assert client.get(f"/api/{path}", params=parameters).json()["rows"] == expected.to_pylist(), path


def test_every_described_route_answers_and_changes_nothing(client, lab, bins):
    before, paths = sorted(lab.path.glob("data/**/*")), client.get("/openapi.json").json()["paths"]
    writing = {path for path in paths if "get" not in paths[path]} - {"/api/search"}
    assert {client.post(path.format(bin_id=1), json={}).status_code for path in writing} == {403}
    reference = client.get("/docs").text
    for path in paths.keys() - writing - {"/api/search"}:
        given = {"name": "leaf" if "study" in path else "lib", "id": 1, "threshold": "strict"}
        assert client.get(path.format(bin_id=bins["unknown"]), params=given).status_code == 200, path
        assert f"GET {path}<" in reference
    assert sorted(lab.path.glob("data/**/*")) == before


def test_paging_and_sorting(client):
    page = client.get("/api/bins?sort=-mz&offset=1&limit=1").json()
    assert (page["total"], [row["mz"] for row in page["rows"]]) == (3, [pytest.approx(341.0867)])
    assert client.get("/api/bins?offset=9").json()["rows"] == []


@pytest.mark.parametrize("text", ["341.09", "m/z 341.087", "TYPED", "xhcadayn"])
def test_the_search_box_takes_a_mass_a_name_or_a_key(client, bins, text):
    assert [row["bin"] for row in client.get("/api/bins", params={"q": text}).json()["rows"]] == [
        bins["named"]
    ]


def test_a_download_has_every_row_and_no_formula(client, markup):
    text = client.get("/api/library/records?name=lib&format=csv&limit=1").text
    assert [row["name"] for row in csv.DictReader(io.StringIO(text))] == [markup, "'=1+1"]


def test_search_finds_the_record_and_the_bin(client, bins, markup):
    asked = {"peaks": "133.0284 20\n179.0339 100", "precursor_mz": 341.0867}
    hits = client.post("/api/search", json=asked).json()
    assert [(hit["library"], hit["name"]) for hit in hits["library"]] == [("lib@2", markup)]
    assert [hit["bin"] for hit in hits["bins"]] == [bins["named"]]


@pytest.mark.parametrize(
    ("path", "status", "said"),
    [
        ("/api/bins/99999999999999999999", 404, "no bin"),
        ("/api/bins/x", 422, "bin_id"),
        ("/api/bins?limit=1001", 422, "limit"),
        ("/api/bins?sort=colour", 400, "no column"),
        ("/api/ranking?found_in=mars", 404, "no species or organ"),
        ("/api/scan?where=(hexose", 400, "expected"),
        ("/api/scan?loss=nan", 422, "loss"),
        ("/api/study/features?name=lef", 404, "try leaf"),
        ("/api/library/record?name=lib&id=9", 404, "no record 9"),
        ("/search?peaks=12+high", 400, "is not an intensity"),
        ("/search?peaks=1e9+5", 400, "at most"),
        ("/study/feature?name=leaf&feature=4", 404, "no feature 4"),
        ("/library/diff?name=lib@7", 404, "1 to 2"),
        ("/static/page.html", 404, "no asset"),
        ("/?page=0", 422, "page"),
    ],
)
def test_mistakes_are_explained(client, path, status, said):
    response = client.get(path)
    assert response.status_code == status and said in response.text


def test_bodies_are_limited_whether_or_not_they_declare_a_length(client):
    large = b" " * (MAX_BODY_BYTES + 1)
    assert client.post("/api/search", content=large).status_code == 413
    assert client.post("/api/search", content=iter([large])).status_code == 413
    assert (
        client.post("/api/search", content=b"{", headers={"content-type": "application/json"}).status_code
        == 422
    )
    assert client.post("/api/search", json={"peaks": "50 1\n" * 5001}).status_code == 400
    assert client.delete("/api/bins/1").status_code == 405


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("127.0.0.1:8000", 200),
        ("[::1]:8000", 200),
        ("[::1]", 200),
        ("lab.example", 400),
        ("localhost.example", 400),
    ],
)
def test_only_loopback_names_are_answered(client, host, status):
    assert client.get("/api/studies", headers={"host": host}).status_code == status


def test_a_token_is_needed_once_it_is_set(lab):
    visitor = TestClient(create_app(lab, TOKEN), base_url="http://lab.example")
    for path in ("/", "/api/studies", "/openapi.json", "/?token=wröng"):
        assert visitor.get(path).status_code == 401
    assert visitor.get("/api/studies", headers={"authorization": f"Bearer {TOKEN}"}).status_code == 200
    assert TOKEN not in str(visitor.get("/", params={"token": TOKEN}).url)
    assert visitor.get("/studies").status_code == 200


def test_serve_refuses_an_open_address_a_weak_token_and_a_busy_port(mzlore, lab, monkeypatch):
    monkeypatch.delenv("MZLORE_TOKEN", raising=False)
    with (
        socket.create_server(("127.0.0.1", 0)) as busy,
        pytest.raises(InputError, match="try another --port"),
    ):
        Server(lab, port=busy.getsockname()[1])
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("it must not listen"))
    assert "needs --token" in mzlore("serve", "--host", "0.0.0.0", code=1).err
    assert "16 characters" in mzlore("serve", "--token", "short", code=1).err
