"""The list of queues, and a queue's page around one of its items."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from mzlore.kb.errors import NotFoundError
from mzlore.kb.store import Store
from mzlore.web.parts.access import access
from mzlore.web.parts.controls import Controls, Line
from mzlore.web.parts.deciding import logged
from mzlore.web.parts.layout import Empty, Included, Link, Page, Section, url
from mzlore.web.workbench.bin_review import Review, bin_review, pair_review
from mzlore.web.workbench.library_review import commit_sections, draft_review
from mzlore.web.workbench.queues import QUEUES, Item, queue_named

RECENT = 30


@dataclass(frozen=True, slots=True)
class Walk:
    """The bar above an item. Only the page that opens a queue has its `items`, so the order holds while one decides."""

    name: str
    at: str
    evidence: str | None
    items: Sequence[Item]

    @property
    def listed(self) -> list[object]:
        return [asdict(item) for item in self.items]


def _tabs(current: str) -> list[Link]:
    queues = [Link(queue.title, f"/review/{name}", name == current) for name, queue in QUEUES.items()]
    return [Link("Overview", "/review", not current), *queues]


def _read_only() -> str:
    refusal = access().refusal
    return f"{refusal[0].upper()}{refusal[1:].replace('`', '')}." if refusal else ""


def overview(store: Store) -> Page:
    seen, lines = store.bins.bookmark(), []
    for name, queue in QUEUES.items():
        count = f"{len(queue.items(store)):,} waiting" if queue.counted else ""
        lines.append(Line(Link(queue.title, f"/review/{name}"), queue.about, count))
    for name, staged in Counter(store.staging.list()["library"].to_pylist()).items():
        title = Link(f"Staged edits of {name}", url("/review/library", name=name))
        lines.append(Line(title, "They change the library once they are committed.", f"{staged:,} waiting"))
    recent = logged(store.bins.decisions(last=RECENT).to_pylist(), linked=True)
    decided = Controls(seen, log=recent).block() if recent else Empty("Nothing has been decided yet.")
    sections = [
        Section("Queues", [Controls(seen, log=lines).block()], half=True),
        Section("Recent decisions", [decided], half=True),
    ]
    return Page("Review", sections, _read_only(), _tabs(""))


def commit_page(store: Store, name: str) -> Page:
    return Page(f"Staged edits of {name}", commit_sections(store, name), _read_only(), _tabs("library"))


def _review(store: Store, name: str, key: str) -> Review:
    if name == "duplicates" and (pair := re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9})", key)):
        return pair_review(store, int(pair[1]), int(pair[2]))
    if name == "drafts" and (draft := re.fullmatch(r"([0-9]{1,9}):(.+)", key)):
        return draft_review(store, draft[2], int(draft[1]))
    if name not in ("duplicates", "drafts") and re.fullmatch(r"[0-9]{1,9}", key):
        return bin_review(store, int(key))
    raise NotFoundError(f'the queue of {name} has no item "{key[:60]}"')


def item_page(store: Store, name: str, key: str, items: Sequence[Item] = ()) -> Page:
    queue_named(name)
    review = _review(store, name, key)
    bar = Included("queue.html", Walk(name, key, review.evidence, items))
    return Page(
        review.title, [Section("", [bar, *review.facts]), *review.sections], _read_only(), _tabs(name)
    )


def queue_page(store: Store, name: str, at: str | None) -> Page:
    """It opens at its first item, or `at` one. An item that has left the queue is shown before the rest."""
    queue = queue_named(name)
    items = queue.items(store)
    if at and at not in {item.key for item in items}:
        items.insert(0, Item(at, "This has left the queue."))
    if not items:
        nothing = Section("", [Empty("Nothing waits here.")])
        return Page(queue.title, [nothing], queue.about, _tabs(name))
    return item_page(store, name, at or items[0].key, items)
