"""The part of `Store.bins` that keeps notes, lists decisions and takes them back."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pyarrow as pa

from mzlore.kb.bins.catalogue import bin_row
from mzlore.kb.decisions import log
from mzlore.kb.errors import InputError
from mzlore.kb.storage.models import decisions
from mzlore.kb.storage.provenance import acting_as, record_event
from mzlore.kb.storage.storage import Storage


class BinDecisions:
    _storage: Storage

    def note(self, bin_id: int, text: str) -> None:
        """Add a remark to a bin's history."""
        if not (text := log.storable("note", text).strip()):
            raise InputError("the note is empty")
        live = bin_row(self._storage, bin_id).id
        with log.deciding(self._storage, log.NOTE, [live], "") as entry:
            entry.words = text
            record_event(entry.db, "bin note", live, detail=text)

    def decisions(self, bin_id: int | None = None, *, last: int | None = None) -> pa.Table:
        """What curators have decided of one bin or of all, newest first, with who, when and why."""
        if last is not None and not 0 <= last < 2**31:
            raise InputError(f"last is the number of rows to list, and cannot be {last}")
        with self._storage.read() as db:
            where = [] if bin_id is None else [log.about([bin_row(self._storage, bin_id).id])]
            return log.decisions_table(log.decision_rows(db, *where, limit=last))

    def undo(self, bin_id: int, *, decision: int | None = None, reason: str = "") -> int:
        """Take back a bin's last decision, or one by its number. Returns that number."""
        from mzlore.kb.decisions.undoing import undo_decision, undoable
        from mzlore.kb.store.adding import after_regrouping

        with self._storage.write() as db:
            row = undoable(db, bin_row(self._storage, bin_id).id, decision)
            its_bins = [number for number in (row.bin_id, row.other) if number]
            with log.deciding(self._storage, log.UNDO, its_bins, reason) as entry:
                entry.words = f"undid decision {row.id}, {row.words}"
                after_regrouping(self._storage, db, sorted(undo_decision(self._storage, db, row, reason)))
        return int(row.id)

    def bookmark(self) -> str:
        """Stands for all that is known of the bins now. Take it before you look, and give it to `curating`."""
        from mzlore.kb.decisions.staleness import bookmark

        with self._storage.read() as db:
            return bookmark(db)

    @contextmanager
    def curating(
        self, author: str | None = None, *, bins: Sequence[int] = (), seen: str | None = None
    ) -> Iterator[list[int]]:
        """Make decisions in one transaction, as `author` for this thread alone. The list gets their numbers.

        It raises `StaleError`, with what changed, if one of `bins` has changed since the bookmark `seen`.
        """
        from mzlore.kb.decisions.staleness import require_unchanged

        with acting_as(author), self._storage.write() as db:
            if seen is not None:
                require_unchanged(db, bins, seen)
            last, made = log.newest_id(db, decisions), list[int]()
            yield made
            made += [row.id for row in reversed(log.decision_rows(db, decisions.c.id > last))]
