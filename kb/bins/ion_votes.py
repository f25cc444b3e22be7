"""What the studies say of each bin, as running counts, so that one more study need not read the others."""

from collections import Counter
from collections.abc import Collection, Iterable
from itertools import starmap
from typing import Any, NamedTuple

from sqlalchemy import Connection, and_, bindparam, delete, func, select, update

from mzlore.kb.storage.catalog import in_batches, insert_rows
from mzlore.kb.storage.models import assignments, bins, feature_ions, ion_votes, results

_LEADS = assignments.alias("leads")


class Opinion(NamedTuple):
    """One study's view of a bin. `lead` is 0 if it stood alone, and text is empty for none."""

    bin_id: int
    lead: int
    ion: str
    has_mass: bool
    background: str
    above_blanks: bool


Votes = Counter[Opinion]


def _of_feature(table: Any, feature: Any) -> Any:
    return and_(table.c.result_id == feature_ions.c.result_id, table.c.feature == feature)


def _select_opinions() -> Any:
    joined = feature_ions.join(assignments, _of_feature(assignments, feature_ions.c.feature))
    return (
        select(
            assignments.c.bin_id,
            func.coalesce(_LEADS.c.bin_id, 0),
            func.coalesce(feature_ions.c.ion, ""),
            feature_ions.c.neutral_mass.is_not(None),
            func.coalesce(feature_ions.c.background, ""),
            feature_ions.c.above_blanks,
        )
        .select_from(joined.outerjoin(_LEADS, _of_feature(_LEADS, feature_ions.c.lead)))
        .where(assignments.c.bin_id.is_not(None))
    )


def stored_votes(db: Connection, bin_ids: Collection[int], column: str = "bin_id") -> Votes:
    query = select(*(ion_votes.c[name] for name in Opinion._fields), ion_votes.c.studies)
    rows = (
        row
        for batch in in_batches(sorted(bin_ids))
        for row in db.execute(query.where(ion_votes.c[column].in_(batch))).all()
    )
    return Counter({Opinion(*row[:-1]): row[-1] for row in rows})


def _insert(db: Connection, votes: Iterable[tuple[Opinion, int]]) -> None:
    insert_rows(db, ion_votes, [opinion._asdict() | {"studies": count} for opinion, count in votes])


def count_result(db: Connection, result_id: int, sign: int = 1) -> set[int]:
    """Add a result's opinions, or with a `sign` of -1 withdraw them. Returns the bins that they are about."""
    query = _select_opinions().where(feature_ions.c.result_id == result_id)
    change = Counter(starmap(Opinion, db.execute(query).all()))
    touched = {opinion.bin_id for opinion in change}
    before = stored_votes(db, touched)
    after = {opinion: before[opinion] + sign * count for opinion, count in change.items()}
    _insert(db, ((opinion, count) for opinion, count in after.items() if count > 0 and opinion not in before))

    names = [f"of_{name}" for name in Opinion._fields]
    named = [
        ion_votes.c[field] == bindparam(name) for field, name in zip(Opinion._fields, names, strict=True)
    ]
    known = [(dict(zip(names, opinion, strict=True)), n) for opinion, n in after.items() if opinion in before]
    if changed := [key | {"studies": count} for key, count in known if count > 0]:
        db.execute(update(ion_votes).where(*named), changed)
    if emptied := [key for key, count in known if count <= 0]:
        db.execute(delete(ion_votes).where(*named), emptied)
    return touched


def _followers(db: Connection, bin_ids: Collection[int]) -> set[int]:
    """The bins with a feature that is led by a feature of these."""
    query = (
        select(assignments.c.bin_id)
        .select_from(_LEADS.join(feature_ions, _of_feature(_LEADS, feature_ions.c.lead)))
        .join(assignments, _of_feature(assignments, feature_ions.c.feature))
    )
    return {
        bin_id
        for batch in in_batches(sorted(bin_ids))
        for bin_id in db.execute(query.where(_LEADS.c.bin_id.in_(batch))).scalars()
        if bin_id
    }


def _merges(db: Connection, bin_ids: Collection[int]) -> set[int]:
    """The bins that were merged into these, and those that these were merged into."""
    query = select(bins.c.id, bins.c.merged_into).where(bins.c.merged_into.is_not(None))
    return {
        bin_id
        for batch in in_batches(sorted(bin_ids))
        for pair in db.execute(query.where(bins.c.merged_into.in_(batch) | bins.c.id.in_(batch)))
        for bin_id in pair
    }


def recount(db: Connection, bin_ids: Collection[int]) -> set[int]:
    """Count anew for bins that gained or lost features. Returns the bins whose standing may have changed."""
    regrouped = {*bin_ids, *_merges(db, bin_ids)}
    touched = (
        regrouped | _followers(db, regrouped) | {one.bin_id for one in stored_votes(db, regrouped, "lead")}
    )
    former_leads = {opinion.lead for opinion in stored_votes(db, touched)} - {0}
    current = (
        _select_opinions().join(results, results.c.id == feature_ions.c.result_id).where(results.c.current)
    )
    for batch in in_batches(sorted(touched)):
        db.execute(delete(ion_votes).where(ion_votes.c.bin_id.in_(batch)))
        rows = db.execute(current.where(assignments.c.bin_id.in_(batch))).all()
        _insert(db, Counter(starmap(Opinion, rows)).items())
    return touched | former_leads


def connected_votes(db: Connection, bin_ids: Collection[int]) -> dict[int, Votes]:
    """The votes on these bins, and on every bin that some study links to them, directly or not."""
    votes: dict[int, Votes] = {}
    newest = set(bin_ids)
    while newest:
        votes |= {bin_id: Counter() for bin_id in newest}
        linked = set()
        for opinion, count in stored_votes(db, newest).items():
            votes[opinion.bin_id][opinion] = count
            linked.add(opinion.lead)
        for batch in in_batches(sorted(newest)):
            linked.update(
                db.execute(select(ion_votes.c.bin_id).where(ion_votes.c.lead.in_(batch))).scalars().all()
            )
        newest = linked - votes.keys() - {0}
    return votes
