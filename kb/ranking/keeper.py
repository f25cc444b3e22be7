"""The last ranking, for a server that must answer while the next one is being made."""

import threading
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import astuple, dataclass, field

import pyarrow as pa
from sqlalchemy import func, select

from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.ranking.listing import Filters, Listing, listing, listing_from, scores_of
from mzlore.kb.ranking.scores import Scores
from mzlore.kb.storage.models import results
from mzlore.kb.storage.provenance import revision
from mzlore.kb.storage.storage import Storage

QUICK_FEATURES = 10_000  # a store with fewer is ranked while the visitor waits
KEPT_LISTINGS = 16


@dataclass(frozen=True, slots=True)
class Latest:
    """With `refreshing`, the table is from before the last change. It is None if the first is not ready."""

    table: pa.Table | None
    refreshing: bool


@dataclass(frozen=True, slots=True, eq=False)
class _Edition:
    """The ranking of one revision, and the listings that have been asked of it."""

    revision: str
    scores: Scores
    listings: dict[str, Listing] = field(default_factory=dict)


def _key(filters: Filters) -> str:
    return repr(astuple(filters))


class Keeper:
    """Keeps one kind of ranking of one store. At most one thread is making the next."""

    def __init__(self, storage: Storage, by_ion: bool) -> None:
        self._storage, self._by_ion = storage, by_ion
        self._edition: _Edition | None = None
        self._making: Future[None] | None = None
        self._starting, self._working = threading.Lock(), threading.Lock()

    @classmethod
    def of(cls, storage: Storage, by_ion: bool) -> "Keeper":
        return storage.remembered(f"ranking keeper {by_ion}", "", lambda: cls(storage, by_ion))

    def current(self, filters: Filters) -> pa.Table:
        """The ranking of the store as it is now, however long that takes."""
        return self._up_to_date(filters).told()

    def latest(self, filters: Filters, patience_s: float | None = None) -> Latest:
        """The newest ranking that there is. Only the very first is waited for, up to `patience_s`."""
        with self._storage.read() as db:
            now = revision(db)
            features = db.execute(select(func.sum(results.c.n_features)).where(results.c.current)).scalar()
        edition = self._edition
        if edition and edition.revision == now and (kept := edition.listings.get(_key(filters))):
            return Latest(kept.told(), False)
        if (features or 0) < QUICK_FEATURES or (edition and edition.revision == now):
            return Latest(self.current(filters), False)
        making = self._refresh(filters)
        if edition is None:
            if not wait([making], patience_s).done:
                return Latest(None, True)
            making.result()
            return self.latest(filters, patience_s)
        try:
            kept = edition.listings.get(_key(filters)) or listing_from(self._storage, edition.scores, filters)
        except NotFoundError:  # the species or organ may have come with the change
            return Latest(self.current(filters), False)
        return Latest(kept.told(), True)

    def _up_to_date(self, filters: Filters) -> Listing:
        with self._working, self._storage.read() as db:
            edition, key = self._edition, _key(filters)
            if edition is None or edition.revision != revision(db):
                edition = _Edition(revision(db), scores_of(self._storage, self._by_ion))
            try:
                if key not in edition.listings:
                    if len(edition.listings) >= KEPT_LISTINGS:
                        del edition.listings[next(iter(edition.listings))]
                    edition.listings[key] = listing(self._storage, filters, None, self._by_ion)
            finally:  # not before, or visitors would wait for the listing
                self._edition = edition
            return edition.listings[key]

    def _refresh(self, filters: Filters) -> Future[None]:
        """Start on the next ranking, unless that is under way. A failure is raised once, and then tried again."""
        with self._starting:
            if (making := self._making) and making.done():
                self._making = None
                making.result()
            if self._making is None:
                self._making = Future()
                threading.Thread(target=self._make, args=(filters, self._making), daemon=True).start()
            return self._making

    def _make(self, filters: Filters, making: Future[None]) -> None:
        try:
            with suppress(InputError, NotFoundError):  # a mistaken filter is told to the visitor who gave it
                self._up_to_date(filters)
        except Exception as error:
            making.set_exception(error)
        else:
            making.set_result(None)
