"""The ions of a compound, with the evidence in words."""

from typing import Any

import pyarrow as pa
from sqlalchemy import Connection, Row, and_, func, select

from mzlore.kb.bins.ion_votes import stored_votes
from mzlore.kb.formats.columns import FLOAT, INT, TEXT, table_of
from mzlore.kb.storage.models import assignments, bins, feature_ions, results, studies


def _latest_evidence(db: Connection, bin_id: int, members: list[int]) -> str | None:
    leads = assignments.alias()
    of_result = feature_ions.c.result_id == assignments.c.result_id
    query = (
        select(studies.c.name, feature_ions.c.evidence)
        .select_from(assignments.join(results).join(studies))
        .join(feature_ions, and_(of_result, feature_ions.c.feature == assignments.c.feature))
        .join(
            leads, and_(leads.c.result_id == feature_ions.c.result_id, leads.c.feature == feature_ions.c.lead)
        )
        .where(assignments.c.bin_id == bin_id, results.c.current, leads.c.bin_id.in_(members))
        .where(feature_ions.c.evidence.is_not(None))
    )
    row = db.execute(query.order_by(results.c.id.desc()).limit(1)).first()
    return f"in {row.name}: {row.evidence}" if row else None


def _evidence(db: Connection, row: Row[Any], members: list[int]) -> str | None:
    if not row.compound:
        return "the leading ion" if len(members) > 1 else "no other ion is known"
    votes = stored_votes(db, [row.id])
    linked = sum(count for opinion, count in votes.items() if opinion.lead in members)
    if not linked:
        return None
    counted = (
        f"with the compound in {linked} of {votes.total()} {'study' if votes.total() == 1 else 'studies'}"
    )
    return "; ".join(filter(None, (counted, _latest_evidence(db, row.id, members))))


def compound_ions(db: Connection, of_bin: Row[Any]) -> pa.Table:
    """The leading bin first, and then by m/z."""
    leader = of_bin.compound or of_bin.id
    query = select(bins).where(
        func.coalesce(bins.c.compound, bins.c.id) == leader, bins.c.merged_into.is_(None)
    )
    members = sorted(db.execute(query), key=lambda row: (row.id != leader, row.position))
    ids = [row.id for row in members]
    rows = [
        row._asdict() | {"bin": row.id, "compound": leader, "evidence": _evidence(db, row, ids)}
        for row in members
    ]
    numbers = dict.fromkeys(("mz", "rt_s", "neutral_mass"), FLOAT)
    return table_of(
        rows, bin=INT, compound=INT, ion=TEXT, **numbers, name=TEXT, background=TEXT, evidence=TEXT
    )
