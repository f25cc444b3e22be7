"""Whether a curator has seen all that is known of some bins.

A bookmark holds the newest line of history, claim and result in the store. Their IDs only rise, so whatever lies
beyond it is news.
"""

import re
from collections.abc import Collection, Iterator

from sqlalchemy import Connection, select

from mzlore.kb.decisions.log import family_of, live_ids, newest_id
from mzlore.kb.errors import InputError, StaleError
from mzlore.kb.naming.claims import Source, claim_rows
from mzlore.kb.storage.models import assignments, bin_events, claims, decisions, results, studies

_BOOKMARK = re.compile(r"([0-9]{1,9})\.([0-9]{1,9})\.([0-9]{1,9})")


def bookmark(db: Connection) -> str:
    return ".".join(str(newest_id(db, table)) for table in (bin_events, claims, results))


def _history_since(db: Connection, live: Collection[int], event: int) -> Iterator[str]:
    query = select(bin_events, decisions.c.reason).outerjoin(
        decisions, decisions.c.id == bin_events.c.decision
    )
    query = query.where(bin_events.c.id > event, bin_events.c.bin_id.in_(family_of(live)))
    for row in db.execute(query.order_by(bin_events.c.id)):
        why = f" ({row.reason})" if row.reason and row.reason not in row.detail else ""
        yield f"{row.author}, bin {row.bin_id}, {row.action}" + f": {row.detail}" * bool(row.detail) + why


def _evidence_since(db: Connection, live: Collection[int], claim: int, result: int) -> Iterator[str]:
    for row in claim_rows(db, live, claims.c.id > claim, claims.c.source != Source.CURATOR):
        yield f"bin {row.bin} has a new claim from {row.origin}: {row.name}"
    query = select(assignments.c.bin_id, studies.c.name).select_from(assignments.join(results).join(studies))
    query = query.where(assignments.c.bin_id.in_(live), assignments.c.result_id > result).distinct()
    for bin_id, study in db.execute(query):
        yield f"bin {bin_id} has a new feature from the study {study}"


def require_unchanged(db: Connection, bin_ids: Collection[int], seen: str) -> None:
    if not (marks := _BOOKMARK.fullmatch(seen)):
        raise InputError("`seen` is not a bookmark of this store; load the page again, or leave it out")
    event, claim, result = map(int, marks.groups())
    live = live_ids(db, bin_ids)
    if news := [*_history_since(db, live, event), *_evidence_since(db, live, claim, result)]:
        raise StaleError(list(dict.fromkeys(news)))
