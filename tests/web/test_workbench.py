"""Each queue and each decision in headless Chromium, by the keyboard alone, against a server on loopback."""

import pytest
from chromium import launched, needs_chromium
from curation_lab import CONFLICTS, DOUBTFUL, MARKUP, PAIR, UNKNOWNS, served

from mzlore.web.workbench.queues import QUEUES

pytestmark = [needs_chromium, pytest.mark.slow]


@pytest.fixture(scope="module")
def browser():
    with launched() as chromium:
        yield chromium


class Curator:
    def __init__(self, page):
        self.page, self.problems, self.requests = page, [], []
        page.set_default_timeout(120_000)  # the first request may compile kernels
        page.on("console", lambda message: message.type == "error" and self.problems.append(message.text))
        page.on("pageerror", lambda error: self.problems.append(str(error)))
        page.on("request", lambda request: self.requests.append(request))

    def _settle(self):
        self.page.locator('body[aria-busy="false"]').wait_for()
        assert not self.page.locator("#typed").count()

    def open(self, path):
        self.page.goto(path)
        self._settle()

    def press(self, *keys):
        self._settle()
        for key in keys:
            self.page.keyboard.press(key)
        self._settle()

    def fill(self, key, text, *then):
        self.press(key)
        self.page.keyboard.insert_text(text)
        self.press(*then, "Enter")

    def tab_to(self, label):
        for _ in range(80):
            self.page.keyboard.press("Tab")
            if self.page.locator("button:focus", has_text=label).count():
                return self.press("Enter")
        pytest.fail(f"Tab does not reach {label}")

    def text(self, selector=".outcome"):
        return self.page.locator(selector).inner_text()


@pytest.fixture
def curator(browser, uncurated):
    """Fails its test on a console error, a write without a bookmark, or markup that became an element."""
    with served(uncurated, edit=True) as address:
        curator = Curator(browser.new_page(base_url=address))
        yield curator
        assert all(
            "seen" in request.post_data_json for request in curator.requests if request.method == "POST"
        )
        curator.page.close()
    assert not curator.problems


@pytest.fixture
def history(mzlore):
    def decided(bin_id):
        return [row for row in mzlore.rows("bin", "history", bin_id) if row["decision"]]

    return decided


def actions(rows):
    return [row["action"] for row in rows if row["action"] != "named"]


def test_conflicts(curator, uncurated, history):
    first, second = CONFLICTS
    before = uncurated.bins.conflicts()
    curator.open("/review/conflicts")
    assert curator.text("[data-position]") == "1 of 2" and MARKUP in curator.text("[data-why]")
    curator.page.locator(".plot.drawn").nth(1).wait_for()
    curator.fill("w", "by standard")
    curator.page.locator("[data-author]").fill("Ana")
    curator.press("Enter", "2")
    assert curator.text("h1") == f"Bin {second}: gamma" and uncurated.bins.get(first)["name"] == MARKUP
    asked = [
        request.url.rpartition("/")[2] for request in curator.requests if request.resource_type == "fetch"
    ]
    assert asked == [f"item?key={second}", "accept"]  # the next item was there before the decision
    curator.page.locator(".plot.drawn").wait_for()
    assert {(row["author"], row["reason"]) for row in history(first)} == {("Ana", "by standard")}

    curator.press("x", "1")
    assert uncurated.bins.get(second)["name"] == "delta" and "last of this queue" in curator.text()
    curator.press("u")
    curator.press("u")
    assert curator.text("h1") == f"Bin {first}: alpha" and uncurated.bins.conflicts() == before
    assert actions(history(first)) == ["claim accepted", "undone"]
    assert actions(history(second)) == ["claim rejected", "undone"] and history(second)[0]["author"] == "Ana"


def test_duplicates(curator, uncurated, history):
    before = uncurated.bins.duplicates()
    curator.open("/review/duplicates")
    for key, count in (("m", 6), ("a", 7)):
        curator.press(key)
        assert (uncurated.bins.count(), len(uncurated.bins.duplicates())) == (count, 0)
        curator.press("u")
        assert uncurated.bins.duplicates() == before
    assert actions(history(PAIR[1])) == ["merged", "undone", "kept apart", "undone"]


def test_doubtful_names_and_a_stale_page(curator, uncurated, history):
    curator.open("/review/names")
    with uncurated.bins.curating(MARKUP):
        uncurated.bins.note(DOUBTFUL, "the standard elutes later")
    curator.press("1")
    assert f"{MARKUP}, bin {DOUBTFUL}, note: the standard elutes later" in curator.text()
    assert "the standard elutes later" in curator.text(".log") and actions(history(DOUBTFUL)) == ["note"]
    assert "409" in curator.problems.pop()  # Chromium reports each refused request
    curator.press("1")
    assert uncurated.bins.get(DOUBTFUL)["probability"] is None
    curator.press("u")
    assert uncurated.bins.get(DOUBTFUL)["probability"] == 0.7
    assert actions(history(DOUBTFUL)) == ["note", "claim accepted", "undone"]


def test_unknowns(curator, uncurated, history):
    first, second = uncurated.bins.rank()["bin"].to_pylist()
    assert {first, second} == set(UNKNOWNS)
    curator.open("/review/unknowns")
    curator.press("j")
    curator.press("k")
    curator.fill("t", MARKUP)
    assert MARKUP in curator.text(".log") and curator.text("[data-position]") == "1 of 2"
    curator.fill("n", "junk 1", "Tab", "3", "Tab")  # a dialog's keys are text, not commands
    assert (uncurated.bins.get(first)["name"], uncurated.bins.get(first)["confidence"]) == ("junk 1", 3)
    curator.press("b")
    assert uncurated.bins.get(second)["artefact"] and not len(uncurated.bins.rank())
    for _ in range(3):
        curator.press("u")
    assert uncurated.bins.rank()["bin"].to_pylist() == [first, second]
    assert [row["action"] for row in history(first)] == ["note", "named", "undone", "named", "undone"]
    assert actions(history(second)) == ["artefact", "undone"]


def test_drafts_and_a_record_become_one_version(curator, uncurated):
    curator.open("/review/drafts")
    curator.press("1")
    curator.press("d")
    assert uncurated.staging.list()["action"].to_pylist() == ["accept", "discard"]
    curator.press("u")
    curator.press("u")
    assert not len(uncurated.staging.list())
    curator.press("p")
    curator.press("Tab", "Space", "Enter")
    curator.open("/library/record?name=lib&id=1")
    curator.fill("e", MARKUP)
    curator.press("r")
    curator.press("u")
    curator.open("/review/library?name=lib")
    curator.fill("c", "Review")
    assert "lib@2: 1 added, 1 changed" in curator.text()
    first, *_, added = uncurated.libraries.show("lib").to_pylist()
    assert MARKUP in first["name"] and (added["name"], added["rt_s"]) == ("leucine", 42)


def test_no_queue_scrolls_sideways_on_a_phone(curator):
    curator.page.set_viewport_size({"width": 390, "height": 800})
    for queue in QUEUES:
        curator.open(f"/review/{queue}")
        assert curator.page.evaluate("document.documentElement.scrollWidth") == 390, queue


def test_the_bins_own_page(curator, uncurated, history):
    before = uncurated.bins.members(2)
    curator.open("/bin/2")
    curator.press("s")
    curator.press("Space", "Enter")
    assert uncurated.bins.members(8)["study"].to_pylist() == ["early"]
    curator.press("u")
    curator.fill("m", "3")
    assert "far apart" in curator.text() and uncurated.bins.get(2)["bin"] == 3
    curator.tab_to("Undo")
    assert uncurated.bins.members(2) == before
    curator.fill("a", "3")
    curator.press("0")
    assert uncurated.bins.get(2)["name"] is None
    done = [row["action"] for row in uncurated.bins.decisions(2).to_pylist()]
    assert done[::-1] == ["split", "undo", "merge", "undo", "apart", "name"] and len(history(2)) >= 6
