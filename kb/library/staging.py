"""Edits that wait in the catalogue to become one version of a library."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

from sqlalchemy import Connection, func, select, update

from mzlore.kb.errors import InputError, StaleError
from mzlore.kb.formats.record import Record, records_of
from mzlore.kb.library.editing import field_value, require_records, set_field
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import events, staged_edits
from mzlore.kb.storage.provenance import record_event, stamp
from mzlore.kb.storage.versions import Version, Versions

_BOOKMARK = re.compile(r"([0-9]{1,9})\.([0-9]{1,9})")
_STAGED, _UNSTAGED = "library edit staged", "library edit dropped"


class Action(StrEnum):
    """The first two are about a record, and the others about a draft."""

    EDIT = "edit"
    RETIRE = "retire"
    ACCEPT = "accept"
    DISCARD = "discard"


@dataclass(frozen=True, slots=True)
class Staged:
    """`subject` is the record's ID or the draft's number. `was` holds the library's values when `fields` were staged."""

    id: int
    library: str
    action: str
    subject: int
    author: str
    created: str
    reason: str
    words: str
    fields: Mapping[str, str]
    was: Mapping[str, str]
    peaks: Sequence[int]

    @property
    def is_of_draft(self) -> bool:
        return self.action in (Action.ACCEPT, Action.DISCARD)


def open_edits(db: Connection, library: str | None) -> list[Staged]:
    """Oldest first."""
    query = select(staged_edits).where(staged_edits.c.closed.is_(None)).order_by(staged_edits.c.id)
    return [
        Staged(
            row.id, row.library, row.action, row.subject, row.author, row.created, row.reason, **row.detail
        )
        for row in db.execute(query.where(staged_edits.c.library == library) if library else query)
    ]


def stage(
    db: Connection,
    library: str,
    action: Action,
    subject: int,
    words: str,
    reason: str,
    *,
    fields: Mapping[str, str] | None = None,
    was: Mapping[str, str] | None = None,
    peaks: Sequence[int] = (),
) -> int:
    detail = {"words": words, "fields": fields or {}, "was": was or {}, "peaks": list(peaks)}
    what = {"library": library, "action": action.value, "subject": subject, "reason": reason}
    number = insert_row(db, staged_edits, **stamp(), **what, detail=detail)
    record_event(db, _STAGED, library, detail=words, record=subject if action in ("edit", "retire") else None)
    return number


def close(db: Connection, edits: Sequence[Staged], how: str) -> None:
    ids = [edit.id for edit in edits]
    db.execute(update(staged_edits).where(staged_edits.c.id.in_(ids)).values(closed=how))


def drop(db: Connection, edit: Staged) -> None:
    close(db, [edit], f"dropped by {stamp()['author']}")
    record_event(
        db, _UNSTAGED, edit.library, detail=edit.words, record=None if edit.is_of_draft else edit.subject
    )


def text_of(record: Record, key: str) -> str:
    value = field_value(record, key)
    return "" if value is None else str(value)


def record_of(versions: Versions, version: Version, record_id: int) -> Record:
    return next(iter(records_of(require_records(versions, version, [record_id]))))


def as_staged(record: Record, edits: Sequence[Staged]) -> Record:
    """Change a record as the commit of these edits would."""
    for edit in edits:
        if edit.action == Action.EDIT and edit.subject == record.id:
            for key, value in edit.fields.items():
                set_field(record, key, value)
    return record


def overtaken(edit: Staged, record: Record | None) -> str | None:
    """How the library has changed under a staged edit, if it has."""
    if record is None:
        return f"record {edit.subject} has been retired"
    for key, was in edit.was.items():
        if (now := text_of(record, key)) not in (was, edit.fields[key]):
            return f'{key} of record {edit.subject} has changed from "{was}" to "{now}"'
    return None


def bookmark(db: Connection, head: Version) -> str:
    return f"{head.number}.{db.execute(select(func.max(events.c.id))).scalar() or 0}"


def _news(db: Connection, library: str, event: int, record: int | None) -> Iterator[str]:
    since = events.c.id > event, events.c.subject == library, events.c.action.in_([_STAGED, _UNSTAGED])
    for row in db.execute(select(events).where(*since).order_by(events.c.id)):
        if record in (None, row.detail["record"]):
            yield f"{row.author} {row.action.rpartition(' ')[2]}: {row.detail['detail']}"


def require_unchanged(
    versions: Versions, db: Connection, head: Version, seen: str, record: int | None
) -> None:
    """Of one record, or else of the list of staged edits."""
    if not (marks := _BOOKMARK.fullmatch(seen)):
        raise InputError("`seen` is not a bookmark of this library; load the page again, or leave it out")
    news = list(_news(db, head.name, int(marks[2]), record))
    if record and record in versions.touched(then := versions.resolve(f"{head.name}@{marks[1]}"), head):
        news.append(f"record {record} was changed between {then} and {head}")
    if news:
        raise StaleError(news)
