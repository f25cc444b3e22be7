import html
import json
import re

import numpy as np
import pytest
from builders import msp, spectrum
from fastapi.testclient import TestClient

from mzlore.cli.main import run
from mzlore.kb.statistics.chemotaxonomy import Tree
from mzlore.kb.studies import Sample
from mzlore.web.app import create_app
from mzlore.web.parts.figures import dendrogram


def figures(text):
    return [
        json.loads(figure) for figure in re.findall(r'<script type="application/json">(.*?)</script>', text)
    ]


def test_every_link_leads_somewhere_and_markup_stays_text(client):
    waiting, seen = (
        ["/", "/search?peaks=133.0284+20;179.0339+100&precursor_mz=341.0867&ri=", "/scan?loss=162.0528"],
        set(),
    )
    while waiting:
        if (path := waiting.pop()) in seen:
            continue
        seen.add(path)
        response = client.get(path)
        assert response.status_code == 200, path
        if response.headers["content-type"].startswith("text/html"):
            assert "<b id" not in response.text and "<b id" not in json.dumps(figures(response.text)), path
            links = map(html.unescape, re.findall(r'<a href="(.*?)"', response.text))
            waiting += [link for link in links if not re.search("^#|sort=|where=|page=|substructure=", link)]
    reached = {path.partition("?")[0] for path in seen}
    assert reached >= {"/bin/1", "/study/feature", "/study/stats", "/library/record", "/library/thresholds"}


@pytest.mark.parametrize(("size", "values"), [("intensity", [450, 900]), ("frequency", [1, 1])])
def test_the_sunburst_has_organs_inside_species(client, bins, size, values):
    drawn = figures(client.get(f"/bin/{bins['named']}?size={size}").text)
    [trace] = [trace for figure in drawn for trace in figure["data"] if trace["type"] == "sunburst"]
    label = dict(zip(trace["ids"], trace["labels"], strict=True))
    outer = {
        label[parent]: value
        for parent, value in zip(trace["parents"], trace["values"], strict=True)
        if parent
    }
    assert outer == pytest.approx(dict(zip(("leaf", "liver"), values, strict=True)))


def test_the_bin_page_shows_rules_with_precision_and_drawn_candidates(client, bins):
    text = client.get(f"/bin/{bins['unknown']}").text
    assert re.search(r"<tr><td>hexose</td>.*162\.0528.*100%", text)
    assert 'alt="Structure of 1. isoquercitrin"' in text


def test_a_mistake_keeps_what_was_typed(client):
    assert ">hexose AND (</textarea>" in client.get("/scan", params={"where": "hexose AND ("}).text


@pytest.mark.unmade_store
def test_an_empty_store_says_what_to_do_and_is_not_made(store):
    client = TestClient(create_app(store), base_url="http://localhost")
    assert "mzlore demo" in client.get("/").text
    for path in (
        "/studies",
        "/libraries",
        "/find?q=a",
        "/scan?loss=18",
        "/search?peaks=50+1",
        "/api/ranking",
    ):
        assert client.get(path).status_code == 200, path
    assert not store.exists


def test_a_large_study_is_sent_a_page_at_a_time(store):
    count = 20_000
    features = [{"mz": 100 + at / 25, "rt_s": 30.0 + at % 600} for at in range(count)]
    store.studies.add(
        "large", "lc", [Sample("a"), Sample("b")], features, np.arange(1, 2 * count + 1).reshape(-1, 2)
    )
    client = TestClient(create_app(store), base_url="http://localhost")
    text = client.get("/study?name=large&sort=-b&page=2").text
    assert "Rows 51 to 100 of 20,000" in text and len(text) < 50_000
    assert re.findall(r'feature=(\d+)"', text)[0] == "19950"
    unknown = figures(client.get("/study/map?name=large").text)[0]["data"][0]
    assert sorted(unknown["customdata"]) == list(range(15_001, 20_001))


def test_a_dendrogram_joins_neighbours_at_their_distance():
    figure = dendrogram(Tree(["a", "b", "c"], np.array([[0, 2, 0.1, 2], [1, 3, 0.8, 3]])))
    assert figure.layout["yaxis"]["ticktext"] == ["b", "a", "c"]
    assert figure.data[0]["x"] == [0, 0.1, 0.1, 0, None, 0, 0.8, 0.8, 0.1, None]
    assert figure.data[0]["y"] == [1, 1, 2, 2, None, 0, 0, 1.5, 1.5, None]


def test_commands_draw_what_the_pages_draw(lab, client, bins, tmp_path, write):
    def drawn(*words):
        assert run(["--store", str(lab.path), *map(str, words), str(tmp_path / "out.html")]) == 0
        return figures((tmp_path / "out.html").read_text("utf-8"))

    for words, path in (
        (
            ("bin", "report", bins["named"], "--size", "frequency", "--out"),
            f"/bin/{bins['named']}?size=frequency",
        ),
        (("study", "stats", "leaf", "--plot"), "/study/stats?name=leaf"),
        (
            ("threshold", "decoy", "--library", "lib", "--study", "leaf", "--fdr", 0.9, "--plot"),
            "/library/thresholds?name=lib",
        ),
    ):
        assert drawn(*words) == figures(client.get(path).text) != [], words
    on_page = figures(client.get(f"/bin/{bins['named']}").text)
    assert [figure in on_page for figure in drawn("bin", "show", bins["named"], "--plot")] == [True, True]
    assert len(drawn("study", "report", "leaf", "--out")) == 5
    [tree] = drawn("study", "cluster", "leaf", "--plot")
    assert len(tree["layout"]["yaxis"]["ticktext"]) == 6
    query = write("q.msp", msp("q", "146.06 10; 188.0706 20", PrecursorMZ=205.0972))
    [mirror] = drawn("search", query, "--library", "lib", "--plot")
    assert [trace["y"] for trace in mirror["data"][1::2]] == [[100, 50], [-100, -40]]
    scores = write("t.csv", "score,agrees\n" + "".join(f"{at},{at >= 20}\n" for at in range(40)))
    [curve] = drawn("threshold", "agreement", "--table", scores, "--plot")
    assert curve["layout"]["shapes"][0]["x0"] == pytest.approx(19.5, abs=1)


def test_spiked_standards_are_drawn_as_precision_by_recall(mzlore, store, write, tmp_path):
    store.libraries.import_files(write("l.msp", msp("A", "60 1; 70 1; 80 1", PrecursorMZ=200)), "lib")
    features = [{"mz": 200, "rt_s": 60, "spectrum": spectrum({60: 1, 70: 1, 80: 1})}]
    store.studies.add("water", "lc", [Sample("a"), Sample("b")], features, [[90, 0]])
    options = "--study", "water", "--library", "lib", "--spikes", write("s.csv", "compound,sample\nA,a\n")
    mzlore("threshold", "standards", *options, "--plot", tmp_path / "out.html")
    [curves] = figures((tmp_path / "out.html").read_text("utf-8"))
    assert len(curves["data"]) == 6 and curves["data"][0]["y"][0] == 1
    assert (
        "end the name with .html"
        in mzlore("threshold", "standards", *options, "--plot", tmp_path / "a.png", code=1).err
    )
