"""Taking a decision back. What studies have added since is kept, and follows the bins as they were."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from mzlore.kb.bins.catalogue import bin_row
from mzlore.kb.bins.members import recentre
from mzlore.kb.bins.merging import Merge, redirect
from mzlore.kb.bins.registry import PROGRAM, note
from mzlore.kb.decisions.journal import Part, RowChange
from mzlore.kb.decisions.log import NOTE, STANDING, UNDO, about, decision_rows, family_of, live_ids
from mzlore.kb.errors import InputError, NotFoundError
from mzlore.kb.methods.catalogue import get_method
from mzlore.kb.naming.claims import withdraw
from mzlore.kb.naming.study_claims import follow_library
from mzlore.kb.storage.models import assignments, bins, claims, decisions, results, separations
from mzlore.kb.storage.provenance import record_event, stamp
from mzlore.kb.storage.storage import Storage


def _quoted(row: Row[Any]) -> str:
    return f"decision {row.id} ({row.words[:80]}, by {row.author})"


def undoable(db: Connection, bin_id: int, number: int | None) -> Row[Any]:
    """One of a live bin's decisions, or else its last. A bin's decisions are undone last first."""
    if number is None:
        rows = decision_rows(db, about([bin_id]), STANDING, limit=1)
    else:
        rows = decision_rows(db, about([bin_id]), decisions.c.id == number) if 0 < number < 2**31 else []
    if not rows:
        what = "to undo" if number is None else number
        raise NotFoundError(
            f"bin {bin_id} has no decision {what}; `bin decisions {bin_id}` lists what it has"
        )
    (row,) = rows
    if row.action == UNDO:
        raise InputError(f"decision {row.id} is an undo; make the earlier decision again")
    if row.undone_by:
        raise InputError(f"{_quoted(row)} has been undone already, by {row.undone_by}")
    its_bins = about(live_ids(db, [row.bin_id, row.other]))
    later = decision_rows(
        db, its_bins, STANDING, decisions.c.id > row.id, decisions.c.action != NOTE, limit=1
    )
    if later and row.action != NOTE:
        raise InputError(f"{_quoted(later[0])} came after it; undo that first")
    return row


def _changes(db: Connection, number: int) -> list[RowChange]:
    stored = db.execute(select(decisions.c.changes).where(decisions.c.id == number)).scalar_one()
    return [RowChange(Part(c["part"]), tuple(c["key"]), c["before"], c["after"]) for c in stored]


def _is_outdated(db: Connection, claim_id: int) -> bool:
    """Whether a study's claim would have ended by now: its result is gone, or its source has spoken again."""
    claim = db.execute(select(claims).where(claims.c.id == claim_id)).one()
    if claim.of_result is None:
        return False
    of_current = select(results.c.id).where(results.c.id == claim.of_result, results.c.current)
    ended_beside_it = select(claims.c.id).where(
        claims.c.of_study == claim.of_study,
        claims.c.library.is_not_distinct_from(claim.library),
        claims.c.id > claim.id,
        claims.c.withdrawn.is_(None),
        (claims.c.created != claim.created) | (claims.c.feature == claim.feature),
    )
    return not db.execute(of_current).first() or bool(db.execute(ended_beside_it.limit(1)).first())


def _obstacle(db: Connection, change: RowChange) -> str | None:
    """What has happened since that the undo would overwrite."""
    if change.before is None or change.after is None:
        return None
    now = change.now(db)
    if change.part == Part.STANDING and now != change.after:
        return f"bin {change.key[0]} has since been merged or rebuilt"
    if change.part == Part.FEATURE and now and now.get("bin_id") != change.after.get("bin_id"):
        return "its features have since moved to another bin"
    if change.part == Part.CLAIM and _is_outdated(db, change.key[0]):
        return f"the study of claim {change.key[0]} has since been annotated again, replaced or removed"
    return None


def _reverse(db: Connection, change: RowChange, why: str) -> None:
    if change.part == Part.SEPARATION and change.before:
        db.execute(insert(separations).values(id=change.key[0], **change.before))
    elif change.part == Part.SEPARATION:
        db.execute(delete(separations).where(*change.where))
    elif change.part == Part.CLAIM and change.before is None:
        withdraw(db, why, *change.where)
    elif change.before and (change.part != Part.PLACE or change.now(db) == change.after):
        change.restore(db)


def _lead_home(db: Connection, bin_ids: Sequence[int]) -> None:
    """Bins and features that came later lead to where their own bin leads now."""
    onward = bins.alias()
    target = select(onward.c.merged_into).where(onward.c.id == bins.c.merged_into).scalar_subquery()
    db.execute(update(bins).where(bins.c.merged_into.in_(bin_ids), target > 0).values(merged_into=target))
    led_to = select(func.coalesce(bins.c.merged_into, bins.c.id)).where(bins.c.id == assignments.c.home)
    theirs = assignments.c.bin_id.in_(bin_ids), assignments.c.home.in_(family_of(live_ids(db, bin_ids)))
    db.execute(update(assignments).where(*theirs).values(bin_id=led_to.scalar_subquery()))


def undo_decision(storage: Storage, db: Connection, row: Row[Any], reason: str) -> set[int]:
    """Returns the live bins that it bore on, whose names and compounds must be worked out anew."""
    changes, author = _changes(db, row.id), stamp()["author"]
    if obstacle := next(filter(None, (_obstacle(db, change) for change in changes)), None):
        raise InputError(f"{_quoted(row)} cannot be undone: {obstacle}")
    its_bins = sorted(live_ids(db, [row.bin_id, row.other]) | {row.bin_id, row.other} - {None})
    moved = [c.key[0] for c in changes if c.part == Part.PLACE and c.before and c.now(db) != c.after]
    for new in (c.key[0] for c in changes if c.part == Part.STANDING and c.before is None):
        if len(sides := live_ids(db, [new, row.bin_id])) > 1:  # the ID of a split's bin goes on working
            gone = live_ids(db, [new]).pop()
            redirect(db, [Merge(gone, (sides - {gone}).pop(), "the split was undone")], PROGRAM)
    for change in changes:
        _reverse(db, change, f"decision {row.id} was undone by {author}")
    _lead_home(db, its_bins)
    for bin_id in live_ids(db, moved):
        recentre(storage, db, bin_id, get_method(storage, bin_row(storage, bin_id).method))
    revived = claims.c.id.in_([c.key[0] for c in changes if c.part == Part.CLAIM and c.before])
    for library in db.execute(select(claims.c.library).where(revived, claims.c.record > 0)).scalars().all():
        follow_library(storage, library)
    db.execute(update(decisions).where(decisions.c.id == row.id).values(undone_by=author))
    live, words = live_ids(db, its_bins), f"decision {row.id}, {row.words}" + f": {reason}" * bool(reason)
    note(db, "undone", [(bin_id, words) for bin_id in sorted(live)])
    record_event(db, "bin decision undone", row.bin_id, detail=words)
    return live
