"""Who may write, and two curators at once, against servers on loopback."""

from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from curation_lab import served
from fastapi.testclient import TestClient

from mzlore.web.app import create_app

READ, EDIT = "a-token-that-only-reads", "a-token-that-may-write"
NAMING = {"name": "leucine", "confidence": 1}


def visitor(address, token=None):
    headers = {"authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(base_url=address, headers=headers, trust_env=False, timeout=120)


def statuses(client, **request):
    """Of every route that writes."""
    paths = client.get("/openapi.json").json()["paths"]
    writing = [path.format(bin_id=5) for path in paths if "get" not in paths[path] and path != "/api/search"]
    assert len(writing) >= 16
    return {client.post(path, **request).status_code for path in writing}


def test_nothing_is_written_without_edit(uncurated):
    with served(uncurated) as address, visitor(address) as client:
        assert statuses(client, json=NAMING) == {403}
        assert "--edit" in client.post("/api/bins/5/name", json=NAMING).json()["detail"]
        assert "data-path" not in client.get("/review/conflicts").text + client.get("/review/drafts").text
    assert not len(uncurated.bins.decisions())


def test_a_write_needs_json_and_the_servers_own_origin(uncurated):
    with served(uncurated, edit=True) as address, visitor(address) as client:
        for origin in ("http://other.example", "null", "http://127.0.0.1:1", f"{address}.other.example"):
            assert statuses(client, json=NAMING, headers={"origin": origin}) == {403}
        assert statuses(client, json=NAMING, headers={"sec-fetch-site": "same-site"}) == {403}
        assert statuses(client, data=NAMING) == {415}
        assert statuses(client, content='{"name": "x"}', headers={"content-type": "text/plain"}) == {415}
        assert statuses(client, content='{"name": "x"}') == {415}
        assert not len(uncurated.bins.decisions())

        assert client.post("/api/bins/5/name", json=NAMING).json()["decision"] == 1
        assert client.post("/api/bins/6/name", json=NAMING, headers={"origin": address}).status_code == 200
    assert (uncurated.bins.get(5)["name"], uncurated.bins.get(5)["confidence"]) == ("leucine", 1)


def test_a_read_token_cannot_write(uncurated):
    with served(uncurated, token=READ, edit=True, edit_token=EDIT) as address:
        with visitor(address) as client:
            assert client.post("/api/bins/5/name", json=NAMING).status_code == 401
            client.get("/", params={"token": READ})
            assert statuses(client, json=NAMING) == {403}
        with visitor(address, READ) as client:
            assert statuses(client, json=NAMING) == {403}
            assert "data-path" not in client.get("/review/conflicts").text
        assert not len(uncurated.bins.decisions())
        with visitor(address) as client:
            client.get("/", params={"token": EDIT})
            assert client.post("/api/bins/5/name", json=NAMING).status_code == 200
    assert uncurated.bins.decisions()["author"].to_pylist() == ["holder of the edit token"]


def test_serve_refuses_to_edit_without_a_token_of_its_own(mzlore, monkeypatch):
    for name in ("MZLORE_TOKEN", "MZLORE_EDIT_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("it must not listen"))
    assert "needs --edit-token" in mzlore("serve", "--edit", "--host", "0.0.0.0", code=1).err
    assert "only reads" in mzlore("serve", "--edit", "--token", READ, code=1).err
    assert "must differ" in mzlore("serve", "--edit", "--token", READ, "--edit-token", READ, code=1).err
    assert "16 characters" in mzlore("serve", "--edit", "--edit-token", "short", code=1).err


def test_curators_who_edit_one_bin_at_once_lose_nothing(uncurated):
    authors = [f"curator {number}" for number in range(6)]
    with served(uncurated, edit=True) as address, visitor(address) as client, ThreadPoolExecutor(6) as pool:
        seen = client.get("/api/bookmark").json()

        def at_once(action, key, **more):
            bodies = [{key: f"by {author}", "author": author, **more} for author in authors]
            return list(pool.map(lambda body: client.post(f"/api/bins/5/{action}", json=body), bodies))

        answers = at_once("name", "name", **seen)
        assert sorted(answer.status_code for answer in answers) == [200, *[409] * 5]
        winner = uncurated.bins.get(5)["name"]
        assert all(winner in answer.json()["changes"][0] for answer in answers if answer.status_code == 409)
        assert {answer.status_code for answer in at_once("note", "text", **seen)} == {200}
        assert {answer.status_code for answer in at_once("name", "name", confidence=3)} == {200}
    decisions = uncurated.bins.decisions(5).to_pylist()
    assert len(decisions) == 13 and all(row["detail"].endswith(f"by {row['author']}") for row in decisions)
    assert len(uncurated.bins.claims(5, withdrawn=True)) == 7
    for _ in range(12):
        uncurated.bins.undo(5)
    assert uncurated.bins.get(5)["name"] == winner


@pytest.mark.parametrize(
    ("path", "body", "status", "said"),
    [
        ("5/name", {"name": "x", "confidance": 1}, 422, "confidance"),
        ("5/name", {"name": "x", "confidence": True}, 422, "confidence"),
        ("5/name", {"name": "x\0"}, 422, "not text"),
        ("5/name", {"name": "x", "smiles": "C("}, 400, "not a SMILES"),
        ("5/name", {"name": "x", "seen": "yesterday"}, 400, "not a bookmark"),
        ("5/name", {"name": "x", "author": "a\nb"}, 400, "author"),
        ("5/name", {}, 400, "give a name"),
        ("99/name", NAMING, 404, "no bin 99"),
        ("5/accept", {"claim": 1}, 400, "about bin 2"),
        ("5/merge", {"into": 99}, 404, "no bin 99"),
        ("5/undo", {}, 404, "no decision"),
    ],
)
def test_a_mistake_is_explained_and_stores_nothing(uncurated, path, body, status, said):
    client = TestClient(create_app(uncurated, edit=True), base_url="http://localhost")
    before, response = uncurated.bins.bookmark(), client.post(f"/api/bins/{path}", json=body)
    assert (response.status_code, uncurated.bins.bookmark()) == (status, before) and said in response.text
