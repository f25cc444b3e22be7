"""Merges as redirects. A feature remembers the bin that it matched, its home, so a merge can be undone."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, func, select, update

from mzlore.kb.bins.registry import PROGRAM, note
from mzlore.kb.storage.catalog import insert_row
from mzlore.kb.storage.models import assignments, bins, separations


class Merge(NamedTuple):
    """Two live bins, and the words for the history."""

    gone: int
    kept: int
    why: str = ""


def redirect(db: Connection, merges: Sequence[Merge], by: str) -> None:
    """No bin may be gone in one merge and kept in another."""
    if not merges:
        return
    pairs = [{"gone": merge.gone, "kept": merge.kept} for merge in merges]
    gone, kept = bindparam("gone"), bindparam("kept")  # type: ignore[var-annotated]
    db.execute(update(bins).where(bins.c.merged_into == gone).values(merged_into=kept), pairs)
    db.execute(
        update(bins).where(bins.c.id == gone).values(merged_into=kept, merged_with=kept, merged_by=by), pairs
    )
    db.execute(update(assignments).where(assignments.c.bin_id == gone).values(bin_id=kept), pairs)
    note(db, "merged", ((m.gone, f"into bin {m.kept}" + f": {m.why}" * bool(m.why)) for m in merges))


def anchors(db: Connection) -> dict[int, int]:
    """For each bin that the program merged, the first bin on its way that still takes features."""
    parent = dict(db.execute(select(bins.c.id, bins.c.merged_with).where(bins.c.merged_by == PROGRAM)).all())

    def anchor(bin_id: int) -> int:
        while bin_id in parent:
            bin_id = parent[bin_id]
        return bin_id

    return {bin_id: anchor(bin_id) for bin_id in parent}


def family(db: Connection, bin_id: int) -> list[int]:
    """A bin, those that were merged into it, and those that were merged into them."""
    members, newest = [bin_id], [bin_id]
    while newest := list(db.execute(select(bins.c.id).where(bins.c.merged_with.in_(newest))).scalars()):
        members += newest
    return members


def restore(db: Connection, gone: int, kept: int) -> None:
    """Take back one redirect. `kept` is the live bin that `gone` leads to."""
    members = family(db, gone)
    db.execute(update(bins).where(bins.c.id.in_(members[1:])).values(merged_into=gone))
    db.execute(
        update(bins).where(bins.c.id == gone).values(merged_into=None, merged_with=None, merged_by=None)
    )
    at_home = assignments.c.bin_id == kept, assignments.c.home.in_(members)
    db.execute(update(assignments).where(*at_home).values(bin_id=gone))


def pin(db: Connection, bin_ids: Iterable[int]) -> None:
    """A curator has judged these bins' features, so the program moves them no more."""
    db.execute(update(assignments).where(assignments.c.bin_id.in_(list(bin_ids))).values(pinned=True))


def _separations(db: Connection) -> list[tuple[int, frozenset[int]]]:
    one, other = bins.alias(), bins.alias()
    query = select(separations.c.id, *(func.coalesce(side.c.merged_into, side.c.id) for side in (one, other)))
    joined = separations.join(one, one.c.id == separations.c.bin_id).join(
        other, other.c.id == separations.c.other
    )
    return [(row[0], frozenset(row[1:])) for row in db.execute(query.select_from(joined))]


def separated(db: Connection) -> set[frozenset[int]]:
    """The pairs of live bins that a curator has told apart."""
    return {pair for _, pair in _separations(db)}


def separate(db: Connection, bin_id: int, other: int) -> None:
    if frozenset((bin_id, other)) not in separated(db):
        insert_row(db, separations, bin_id=bin_id, other=other)
    pin(db, (bin_id, other))


def forget_separations(db: Connection, bin_id: int, other: int) -> None:
    ids = [number for number, pair in _separations(db) if pair == {bin_id, other}]
    db.execute(delete(separations).where(separations.c.id.in_(ids)))
