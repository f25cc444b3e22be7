"""The log of decisions: making an entry, and listing them."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

import pyarrow as pa
from sqlalchemy import ColumnElement, Connection, Row, Table, func, select, update

from mzlore.kb.errors import InputError
from mzlore.kb.formats.columns import INT, TEXT, table_of
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import bin_events, bins, decisions
from mzlore.kb.storage.provenance import stamp
from mzlore.kb.storage.storage import Storage

NOTE, UNDO = "note", "undo"
REMARKS = (NOTE, UNDO)  # entries that hold no changes of their own, so no other decision rests on them
STANDING = decisions.c.undone_by.is_(None) & (decisions.c.action != UNDO)
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


@dataclass(slots=True)
class Entry:
    """A decision while it is being made. Its maker says in `words` what was decided, and adds a bin that it makes."""

    db: Connection
    bins: list[int]
    words: str = ""


def storable(what: str, text: str) -> str:
    if _UNSTORABLE.search(text):
        raise InputError(f"the {what} holds a character that is not text; type it again")
    return text


def newest_id(db: Connection, table: Table) -> int:
    return db.execute(select(func.max(table.c.id))).scalar() or 0


def live_ids(db: Connection, bin_ids: Collection[int | None]) -> set[int]:
    """The bins that these lead to."""
    known = [bin_id for bin_id in bin_ids if bin_id and 0 < bin_id < 2**31]
    return set(
        db.execute(select(func.coalesce(bins.c.merged_into, bins.c.id)).where(bins.c.id.in_(known))).scalars()
    )


def family_of(live: Collection[int]) -> Any:
    """A query for some live bins and those that lead to them."""
    return select(bins.c.id).where(bins.c.id.in_(live) | bins.c.merged_into.in_(live))


def about(live: Collection[int]) -> ColumnElement[bool]:
    return decisions.c.bin_id.in_(family_of(live)) | decisions.c.other.in_(family_of(live))


def _enter_in_histories(entry: Entry, action: str, number: int, last_event: int) -> None:
    """The lines that the decision caused carry its number, and each of its bins has one."""
    from mzlore.kb.bins.registry import note

    caused = bin_events.c.id > last_event
    told = live_ids(entry.db, entry.db.execute(select(bin_events.c.bin_id).where(caused)).scalars().all())
    note(entry.db, action, [(bin_id, entry.words) for bin_id in live_ids(entry.db, entry.bins) - told])
    entry.db.execute(update(bin_events).where(caused).values(decision=number))


@contextmanager
def deciding(storage: Storage, action: str, bin_ids: Sequence[int], reason: str) -> Iterator[Entry]:
    """A writer's transaction around one action on one bin or two. One that changes nothing is not logged."""
    from mzlore.kb.decisions.journal import differences, snapshot

    storable("reason", reason)
    with storage.write() as db:
        entry, last_event = Entry(db, list(bin_ids)), newest_id(db, bin_events)
        scope = live_ids(db, bin_ids)
        before = {} if action in REMARKS else snapshot(db, scope)
        yield entry
        after = {} if action in REMARKS else snapshot(db, scope | live_ids(db, entry.bins))
        if (changes := differences(before, after)) or action in REMARKS:
            number = insert_row(
                db,
                decisions,
                bin_id=entry.bins[0],
                other=next(iter(entry.bins[1:]), None),
                **stamp(),
                action=action,
                words=entry.words,
                reason=reason,
                changes=[asdict(change) for change in changes],
            )
            _enter_in_histories(entry, action, number, last_event)


def decision_rows(
    db: Connection, *where: ColumnElement[bool], limit: int | None = None
) -> Sequence[Row[Any]]:
    """Newest first, without their changes."""
    query = select(*(column for column in decisions.c if column.name != "changes"))
    return db.execute(query.where(*where).order_by(decisions.c.id.desc()).limit(limit)).all()


def decisions_table(rows: Sequence[Row[Any]]) -> pa.Table:
    renamed = [
        row._asdict() | {"decision": row.id, "time": row.created, "bin": row.bin_id, "detail": row.words}
        for row in rows
    ]
    texts = dict.fromkeys(("action", "detail", "reason", "undone_by"), TEXT)
    return table_of(renamed, decision=INT, time=TEXT, author=TEXT, bin=INT, other=INT, **texts)
