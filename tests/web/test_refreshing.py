"""A large store's last ranking is served while the next is made, and requests take turns."""

import asyncio
import threading

import pytest
from builders import add_simulated_study
from fastapi.testclient import TestClient

from mzlore.kb.errors import StoreError
from mzlore.kb.ranking import keeper
from mzlore.web.app import create_app
from mzlore.web.pages import home
from mzlore.web.parts import turns


class Held:
    """Makes every store count as large, and holds its ranking back until it is let go."""

    def __init__(self, monkeypatch):
        self.gate, self.made, self.failure, scores_of = threading.Event(), [], None, keeper.scores_of

        def slowly(*arguments):
            self.made.append(threading.current_thread())
            assert self.gate.wait(120)
            if self.failure:
                raise self.failure
            return scores_of(*arguments)

        monkeypatch.setattr(keeper, "QUICK_FEATURES", 0)
        monkeypatch.setattr(keeper, "scores_of", slowly)
        monkeypatch.setattr(home, "PATIENCE_S", 0)

    def let_go(self):
        self.gate.set()
        while not self.made:
            threading.Event().wait(0.01)
        self.made[0].join()
        self.gate.clear()
        made, self.made = len(self.made), []
        return made


@pytest.fixture
def held(monkeypatch):
    return Held(monkeypatch)


@pytest.fixture
def visitor(store):
    add_simulated_study(store, 0)
    return TestClient(create_app(store), base_url="http://localhost")


def test_the_last_ranking_is_served_until_the_next_is_ready(store, visitor, held):
    first = visitor.get("/").text
    assert "The first ranking is being made" in first and 'http-equiv="refresh"' in first
    held.let_go()
    before = visitor.get("/api/ranking").json()
    assert not before["refreshing"] and before["rows"] == store.bins.rank().to_pylist()
    store.bins.name(best := before["rows"][0]["bin"], "alanine")
    assert visitor.get("/api/ranking").json() == before | {"refreshing": True}
    assert "being refreshed" in visitor.get("/").text
    other_filter = visitor.get("/api/ranking?found_in=human").json()
    assert other_filter["refreshing"] and other_filter["rows"][0]["bin"] == best
    assert held.let_go() == 1
    after = visitor.get("/api/ranking").json()
    assert not after["refreshing"] and best not in [row["bin"] for row in after["rows"]]
    assert "being refreshed" not in visitor.get("/").text


def test_a_download_is_always_current(store, visitor, held):
    held.gate.set()
    best = visitor.get("/api/ranking").json()["rows"][0]["bin"]
    store.bins.name(best, "alanine")
    assert f"\n{best}," not in visitor.get("/api/ranking?format=csv").text


def test_a_mistaken_first_filter_is_refused(visitor, held):
    held.gate.set()
    assert visitor.get("/api/ranking?found_in=mars").status_code == 404
    assert visitor.get("/api/ranking").status_code == 200


def test_a_failed_refresh_is_told_and_tried_again(visitor, held):
    held.failure = StoreError("a data file is damaged")
    visitor.get("/")
    held.let_go()
    assert visitor.get("/").status_code == 503
    held.failure = None
    held.gate.set()
    assert visitor.get("/api/ranking").json()["total"]


@pytest.mark.parametrize(("turn_s", "expected"), [(60, [0, 1, 2]), (0, [1, 2, 0])])
def test_turns_keep_the_order_unless_one_is_too_long(monkeypatch, turn_s, expected):
    monkeypatch.setattr(turns, "TURN_S", turn_s)
    finished = []

    async def request(number):
        async with turns.turn():
            for _ in range(200 * (number == 0)):
                await asyncio.sleep(0)
            finished.append(number)

    async def crowd():
        await asyncio.gather(*map(request, range(3)))

    asyncio.run(crowd())
    assert finished == expected
