"""A curator's merges and splits. The program never reverses one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, bindparam, select, update

from mzlore.kb.bins.founding import insert_bins
from mzlore.kb.bins.members import Member, members_of, recentre, retention
from mzlore.kb.bins.merging import Merge, forget_separations, pin, redirect, restore, separate
from mzlore.kb.bins.registry import CURATOR, PROGRAM, Registry, note
from mzlore.kb.bins.signatures import Signatures
from mzlore.kb.errors import InputError
from mzlore.kb.methods.method import Method
from mzlore.kb.storage.models import assignments, bins
from mzlore.kb.storage.provenance import record_event
from mzlore.kb.storage.storage import Storage


def _with_reason(words: str, reason: str) -> str:
    return f"{words}: {reason}" if reason else words


def merge_bins(db: Connection, gone: Row[Any], kept: Row[Any], reason: str) -> None:
    """Both keep their place, so features go on matching either."""
    if gone.method_id != kept.method_id:
        raise InputError(
            f"bin {gone.id} belongs to {gone.method} and bin {kept.id} to {kept.method}; they cannot merge"
        )
    forget_separations(db, gone.id, kept.id)
    redirect(db, [Merge(gone.id, kept.id, reason)], CURATOR)
    pin(db, [kept.id])
    record_event(db, "bin merged", gone.id, detail=_with_reason(f"into bin {kept.id}", reason))


def keep_apart(db: Connection, one: Row[Any], other: Row[Any], reason: str) -> None:
    if one.id == other.id:
        raise InputError(f"those are one bin, {one.id}; use `bin merge --undo` or `bin split`")
    separate(db, one.id, other.id)
    both = (one.id, other.id), (other.id, one.id)
    note(db, "kept apart", ((this, _with_reason(f"from bin {that}", reason)) for this, that in both))
    record_event(db, "bin kept apart", one.id, detail=f"from bin {other.id}")


def _move(db: Connection, members: Sequence[Member], bin_id: int) -> None:
    named = (
        assignments.c.result_id == bindparam("of_result"),
        assignments.c.feature == bindparam("of_feature"),
    )
    change = (
        update(assignments).where(*named).values(bin_id=bin_id, home=bin_id, probability=None, rival=None)
    )
    if members:
        db.execute(change, [{"of_result": m.row.result_id, "of_feature": m.row.feature} for m in members])


def _distance(one: Signatures, other: Signatures, method: Method) -> float:
    """In the method's windows."""
    gap = abs(retention(one, method) - retention(other, method))
    mass = float(np.nan_to_num(abs(one.mz[0] - other.mz[0]) / method.ms1_tolerance.half_width(one.mz[0])))
    if method.kind == "gc":
        return gap / method.bins.ri_window + min(mass, 1) / 2
    return gap / method.bins.rt_tolerance_s + mass


def _take_back_nearer(storage: Storage, db: Connection, gone: int, kept: int, method: Method) -> None:
    """A merge in a store of format 0003 did not note where features came from, so each goes to the nearer bin."""
    ours, theirs = (Registry.load(db, bins.c.id == bin_id).signatures for bin_id in (gone, kept))
    nearer = [
        member
        for member in members_of(storage, db, kept)
        if member.row.home == kept
        and _distance(member.calibrated, ours, method) < _distance(member.calibrated, theirs, method)
    ]
    _move(db, nearer, gone)


def undo_merge(storage: Storage, db: Connection, bin_id: int, method: Method, reason: str) -> int:
    """Returns the bin that it had been merged into."""
    gone = db.execute(select(bins).where(bins.c.id == bin_id)).one()
    if not gone.merged_into:
        inside = (
            db.execute(select(bins.c.id).where(bins.c.merged_into == bin_id).order_by(bins.c.id))
            .scalars()
            .all()
        )
        hint = f"; give one of the bins that were merged into it: {', '.join(map(str, inside))}" * bool(
            inside
        )
        raise InputError(f"bin {bin_id} has not been merged into another{hint}")
    kept = int(gone.merged_into)
    restore(db, bin_id, kept)
    if gone.merged_with is None:
        _take_back_nearer(storage, db, bin_id, kept, method)
    if gone.merged_by == PROGRAM:
        recentre(storage, db, kept, method)
    separate(db, bin_id, kept)
    words = (bin_id, f"out of bin {kept}"), (kept, f"bin {bin_id} taken out")
    note(db, "merge undone", ((this, _with_reason(text, reason)) for this, text in words))
    record_event(db, "bin merge undone", bin_id, detail=f"out of bin {kept}")
    return kept


def _beyond_widest_gap(members: Sequence[Member], method: Method) -> list[Member]:
    """The side of the widest gap in retention that does not have the oldest feature."""
    places = np.array([retention(member.calibrated, method) for member in members])
    ordered = np.sort(places)
    later = places > ordered[np.argmax(np.diff(ordered))]
    return [member for member, is_later in zip(members, later, strict=True) if is_later != later[0]]


def _chosen(members: Sequence[Member], wanted: Sequence[tuple[str, int | None]], bin_id: int) -> list[Member]:
    def is_meant(member: Member, study: str, feature: int | None) -> bool:
        return member.result.row.study == study and feature in (None, member.row.feature)

    for study, feature in wanted:
        if not any(is_meant(member, study, feature) for member in members):
            what = f'feature {feature} of "{study}"' if feature else f'feature of a study "{study}"'
            raise InputError(f"bin {bin_id} has no {what}; `bin members {bin_id}` lists what it has")
    return [member for member in members if any(is_meant(member, *one) for one in wanted)]


def split_bin(
    storage: Storage,
    db: Connection,
    old: Row[Any],
    wanted: Sequence[tuple[str, int | None]],
    method: Method,
    reason: str,
) -> int:
    """Move some features, given as a study and perhaps a number, to a new bin. Returns its ID."""
    members = members_of(storage, db, old.id)
    if len(members) < 2:
        raise InputError(
            f"bin {old.id} has {'one' if members else 'no'} feature, so there is nothing to split"
        )
    leaving = _chosen(members, wanted, old.id) if wanted else _beyond_widest_gap(members, method)
    if not 0 < len(leaving) < len(members):
        raise InputError(
            f"choose some of the features of bin {old.id}, but not all; `bin members {old.id}` lists them"
        )
    copied = {
        name: getattr(old, name) for name in ("method_id", "frame", "level", "isotope", "adduct", "artefact")
    }
    (new,) = insert_bins(db, [leaving[0].calibrated.rows(method.kind)[0] | copied | {"support": 1}])
    _move(db, leaving, new)
    recentre(storage, db, new, method)
    if not db.execute(
        select(bins.c.id).where(bins.c.merged_into == old.id, bins.c.merged_by == CURATOR)
    ).first():
        recentre(storage, db, old.id, method)
    separate(db, old.id, new)
    moved = ", ".join(f"{member.result.row.study}:{member.row.feature}" for member in leaving)
    note(db, "founded", [(new, _with_reason(f"split from bin {old.id}, with {moved}", reason))])
    note(db, "split", [(old.id, _with_reason(f"{moved} moved to bin {new}", reason))])
    record_event(db, "bin split", old.id, detail=f"into bin {new}")
    return new
